"""Tables of what data imply: correlations from quotes, and a loss law from recoveries."""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid.product import Product
from lossgrid.report import generic, plots, prices
from lossgrid.report.table import Column, Table, evenly, field
from lossgrid.report.units import Unit

_RECOVERIES: dict[str, Unit] = {"mean_recovery": "percent", "observed_mean_recovery": "percent"}


def correlations(name: str, title: str, figures: dict[str, Any], products: Mapping[str, Product]) -> list[Table]:
    compound, base, curves = figures.pop("compound"), figures.pop("base"), figures.pop("curves")
    columns = [
        Column("product", list(compound), "text", "Product"),
        Column("contract", [prices.contract(products[each]) for each in compound], "text", "Contract"),
        Column("base", [field([base], each)[0] for each in compound], "percent", "Base"),
        Column("compound", [roots[0] if roots else np.nan for roots in compound.values()], "percent", "Compound"),
    ]
    for place in range(1, max(map(len, compound.values()))):
        values = [roots[place] if place < len(roots) else None for roots in compound.values()]
        columns.append(Column(f"compound_{place + 1}", values, "percent", f"Root {place + 1}"))
    lines = {f"Maturity {maturity}": (each["strikes"], each["correlations"]) for maturity, each in curves.items()}
    draw = functools.partial(plots.curves, lines, ("Detachment (%)", "Base correlation (%)")) if lines else None
    found = [Table(name=name, title=title, columns=columns, draw=draw)]
    found += [attrs.evolve(table, pick=()) for table in generic.tables(f"{name}.curves", title, curves)]
    for table in prices.tables(figures.pop("prices"), products):
        part = table.name.replace("products", "prices", 1)
        found.append(attrs.evolve(table, name=f"{name}.{part}", title=f"{title}: {part} from the base curve"))
    if faults := figures.pop("arbitrage"):
        columns = [Column("entry", range(len(faults)), "text", ""), Column("arbitrage", faults, "text", "")]
        found.append(Table(name=f"{name}.arbitrage", title=f"{title}: arbitrage", columns=columns))
    return found


def recoveries(name: str, title: str, figures: dict[str, Any]) -> list[Table]:
    losses, pmf, observed = figures.pop("losses"), figures.pop("pmf"), figures.pop("observed")
    lines = {"Fitted": (losses, pmf), "Observed": (losses, observed)}
    law = Table(
        name=f"{name}.pmf",
        title=f"{title}: the law of the loss",
        columns=[
            Column("loss", losses, "level", "Loss"),
            Column("probability", pmf, "percent", "Fitted"),
            Column("observed", observed, "percent", "Observed"),
        ],
        pick=evenly(len(losses), 21),
        picked="evenly spaced",
        draw=functools.partial(plots.curves, lines, ("Loss (% of notional)", "Probability (%)")),
    )
    rest = {key: figures.pop(key) for key in list(figures)}
    return [*generic.tables(name, title, rest, _RECOVERIES), law]
