"""What a fitted surface reports, with its tables and plots."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from lossgrid import Model, Product, Trial, report
from lossgrid_plugins.fit_methods.surface.conflicts import unit_of

# The losses, as fractions of the original pool, at which the laws are given and at which a reader sees them.
_LOSSES = np.arange(200) / 200
_SHOWN_LOSSES = (0.01, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5)
_LEAST_DRAWN = 1e-5


def _maturities(model: Model, products: Mapping[str, Product]) -> dict[str, list[str]]:
    """The products of each maturity, with the earliest maturity and the lowest strikes first."""

    def order(name: str) -> tuple[float, float]:
        return products[name].schedule(model.market).times[-1], sum(products[name].strike_range() or (1, 1))

    found: dict[str, list[str]] = {}
    for name in sorted(products, key=order):
        found.setdefault(report.formatted(products[name].maturity, "time"), []).append(name)
    return found


def by_maturity(model: Model, products: Mapping[str, Product], best: Trial) -> dict[str, dict[str, Any]]:
    """Each maturity's error, and its products' par spreads. The market's is its quote at the model's annuity."""
    errors, found = dict(zip(products, best.errors.tolist(), strict=True)), {}
    for maturity, names in _maturities(model, products).items():
        spreads = np.array([best.prices[name].par_spread for name in names], float)
        annuities = np.array([best.prices[name].annuity or None for name in names], float)
        own = np.array([errors[name] for name in names])
        found[maturity] = {
            "rmse": float(np.sqrt(np.mean(own**2))),
            "products": names,
            "model_spreads": spreads,
            "market_spreads": spreads - own / annuities,
        }
    return found


def loss_laws(model: Model, products: Mapping[str, Product]) -> dict[str, Any]:
    """At each quoted maturity, the probability that the pool's further loss exceeds each fraction of it."""
    beyond = {}
    for maturity, (first, *_) in _maturities(model, products).items():
        law = model.loss_distribution(float(products[first].schedule(model.market).times[-1]))
        places = np.searchsorted(law.losses, (_LOSSES + 1e-12) * model.portfolio.total_notional, side="right")
        beyond[maturity] = np.r_[law.pmf[::-1].cumsum()[::-1], 0][places]
    return {"losses": _LOSSES.copy(), "probability_beyond": beyond}


def tables(found: Mapping[str, Any], products: Mapping[str, Product]) -> list[report.Table]:
    conflicts, proven = found["conflicts"], found["conflicts_proven"]
    return [
        _maturity_table(found["by_maturity"], products),
        *([_conflict_table(conflicts, proven)] if conflicts else []),
        _law_table(found["loss_laws"]),
    ]


def _maturity_table(fits: Mapping[str, Mapping[str, Any]], products: Mapping[str, Product]) -> report.Table:
    labels = {name: products[name].report_label() or name for fit in fits.values() for name in fit["products"]}
    strikes = {label: sum(products[name].strike_range() or (1, 1)) for name, label in labels.items()}
    order = sorted(strikes, key=strikes.__getitem__)
    places = {maturity: [order.index(labels[name]) for name in fit["products"]] for maturity, fit in fits.items()}
    return report.Table(
        name="by_maturity",
        title="the fit by maturity",
        columns=[
            report.Series("maturity", list(fits), "text", "Maturity"),
            report.Series("quotes", [len(fit["products"]) for fit in fits.values()], "number", "Quotes"),
            report.Series("rmse", [fit["rmse"] for fit in fits.values()], "bp", "RMSE"),
        ],
        draw=functools.partial(_draw_fits, fits, order, places),
    )


def _draw_fits(fits: Mapping[str, Any], labels: list[str], places: Mapping[str, list[int]], ax: Any) -> None:
    # Curves are drawn in percent, along both axes.
    lines = {maturity: (np.divide(places[maturity], 100), fit["model_spreads"]) for maturity, fit in fits.items()}
    report.curves(lines, ("Lines are the model, and rings the market", "Par spread (%)"), log=True)(ax)
    for line, (maturity, fit) in zip(list(ax.lines), fits.items(), strict=False):
        ax.plot(places[maturity], 100 * fit["market_spreads"], "o", color=line.get_color(), fillstyle="none", ms=9)
    ax.set_xticks(range(len(labels)), [label.replace("$", r"\$") for label in labels])


def _conflict_table(conflicts: Mapping[str, Mapping[str, Any]], proven: bool) -> report.Table:
    def column(key: str) -> list[Any]:
        return [row[key] for row in conflicts.values()]

    units = [unit_of(kind) for kind in column("quoted_as")]
    if proven:
        note = (
            "No factor copula meets these quotes together. The changes are the least in total that end the conflict. "
            "Protection bought in the positions shown, or sold where they are negative, is worth more under every "
            "factor copula than it costs at the quotes."
        )
    else:
        note = "The fit misses these quotes. For this pool the search is not exhaustive, so a closer copula may exist."
    return report.Table(
        name="conflicts",
        title="quotes that conflict" if proven else "quotes that are not met",
        columns=[
            report.Series("product", list(conflicts), "text", "Product"),
            report.Series("quoted_as", column("quoted_as"), "text", shown=False),
            report.Series("quote", column("quote"), units, "Quote"),
            report.Series("nearest", column("nearest"), units, "Nearest"),
            report.Series("change", column("change"), "bp", "Upfront change"),
            report.Series("position", column("position"), "amount", "Position"),
        ],
        notes=[note],
    )


def _law_table(laws: Mapping[str, Any]) -> report.Table:
    losses, beyond = laws["losses"], laws["probability_beyond"]
    lines = {key: (losses[each > _LEAST_DRAWN], each[each > _LEAST_DRAWN]) for key, each in beyond.items()}
    return report.Table(
        name="loss_laws",
        title="the implied probability of a larger loss",
        columns=[
            report.Series("loss", losses, "level", "Loss"),
            *(report.Series(maturity, each, "percent") for maturity, each in beyond.items()),
        ],
        pick=np.searchsorted(losses, _SHOWN_LOSSES),
        picked="the usual strikes",
        draw=report.curves(lines, ("Loss (% of the pool)", "Probability of a larger loss (%)"), log=True),
    )
