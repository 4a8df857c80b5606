"""The tables of implied correlations."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid import Product, report
from lossgrid_plugins.analyses.trades._sensitivity_tables import error_note
from lossgrid_plugins.correlation.surface import arbitrage_tables, curves_plot


def tables(figures: Mapping[str, Any], products: Mapping[str, Product]) -> list[report.Table]:
    compound, base, curves = figures["compound"], figures["base"], figures["curves"]
    columns = [
        report.Series("product", list(compound), "text", "Product"),
        report.Series("contract", [products[each].report_label() for each in compound], "text", "Contract"),
        report.Series("base", [report.field([base], each)[0] for each in compound], "percent", "Base"),
        report.Series(
            "compound", [roots[0] if roots else np.nan for roots in compound.values()], "percent", "Compound"
        ),
    ]
    for place in range(1, max(map(len, compound.values()))):
        values = [roots[place] if place < len(roots) else None for roots in compound.values()]
        columns.append(report.Series(f"compound_{place + 1}", values, "percent", f"Root {place + 1}"))
    missed = figures["base_error"]
    columns.append(report.Series("base_error", [missed.get(each) for each in compound], "error", shown=False))
    notes = [f"Largest error of a base correlation: {error_note(list(missed.values()), 'percent')}."] * bool(missed)
    found = [report.Table(columns=columns, notes=notes, draw=curves_plot(curves))]
    deltas, errors = figures["index_delta"], figures["index_delta_error"]
    if deltas:
        columns = [
            report.Series("product", list(deltas), "text", "Product"),
            report.Series("index_delta", list(deltas.values()), "amount", "Index delta"),
            report.Series("error", list(errors.values()), "error", "Error"),
        ]
        found.append(report.Table(name="index_delta", title="index deltas on the base curve", columns=columns))
    found += [attrs.evolve(table.under("curves", ""), pick=()) for table in report.tables_of(curves)]
    for table in report.price_tables(figures["prices"], products):
        part = table.name.replace("products", "prices", 1)
        found.append(attrs.evolve(table, name=part, title=f"{part} from the base curve"))
    return found + arbitrage_tables(figures["arbitrage"])
