"""Which quotes conflict, and by how much."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lossgrid import Array, Model, Price, Product, Trial, report, warn
from lossgrid_plugins.fit_methods.surface import grid, quotes
from lossgrid_plugins.fit_methods.surface.pool import Pool, has_independent_losses
from lossgrid_plugins.fit_methods.surface.program import Program

_LEVELS, _FEW_LEVELS = 90, 30
# A smaller position in the arbitrage is the solver's round-off.
_LEAST_POSITION = 1e-3
_MOST_NAMED = 6


def find_conflicts(model: Model, products: Mapping[str, Product], best: Trial) -> dict[str, Any]:
    """The findings `conflicts`, `conflicts_proven` and `unreachable` of a fit, with a warning if there are any."""
    misses = quotes.outside(*quotes.excesses(products, best.prices))
    if np.abs(misses).max() < quotes.MET:
        return {"conflicts": {}, "conflicts_proven": None}
    if has_independent_losses(model):
        pool = Pool(model, products.values(), grid.levels(_LEVELS))
        program = Program(pool, products)
        nearest = program.nearest(best.weights)
        if _explains(nearest.misses * best.weights, misses * best.weights, pool.is_uniform):
            prices = {name: program.price(each, nearest.exceedances) for name, each in products.items()}
            rows = _rows(products, prices, nearest.misses, nearest.positions)
            warn(
                f"No factor copula meets all the quotes. The smallest changes that end the conflict are: "
                f"{_listed(rows)}. Check those quotes, the pool's spreads and its recovery, or add bids and asks."
            )
            moved = {name: products[name] for name, row in rows.items() if row["change"]}
            ranges = {name: found for name, each in moved.items() if (found := _range_if_beyond(model, name, each))}
            return {"conflicts": rows, "conflicts_proven": True, "unreachable": ranges}
    rows = _rows(products, best.prices, misses, None)
    warn(
        "No copula was found that meets all the quotes, though one may exist. It would meet them with these changes: "
        f"{_listed(rows)}. Check the pool's spreads and its recovery, or add bids and asks."
    )
    return {"conflicts": rows, "conflicts_proven": False}


def _explains(least: Array, of_fit: Array, is_exact: bool) -> bool:
    """Whether the least misses of any copula are the reason for the fit's.

    If the fit has come nearer, the program was held back by its grid of levels. For distinct names the program allows
    more than a copula can do, so it may account for only a small part of the fit's misses.
    """
    total, fit_total = np.abs(least).sum(), np.abs(of_fit).sum()
    if np.abs(least).max() < quotes.MET or total > fit_total + quotes.MET:
        return False
    return is_exact or np.linalg.norm(least) > np.linalg.norm(of_fit) / 2


def _rows(
    products: Mapping[str, Product], prices: Mapping[str, Price], misses: Array, positions: Array | None
) -> dict[str, dict[str, Any]]:
    """The quotes that take part, with those that must move furthest first."""
    rows = {}
    for place in np.argsort(-np.abs(misses).round(6), kind="stable"):
        name, moves = list(products)[place], abs(misses[place]) >= quotes.MET
        quote = quotes.quote_of(products[name])
        if moves or (positions is not None and abs(positions[place]) >= _LEAST_POSITION):
            rows[name] = {
                "quoted_as": quote.kind,
                "quote": quote.mid,
                "nearest": quote.in_terms(prices[name]) if moves else None,
                "change": float(misses[place]) if moves else 0.0,
                "position": None if positions is None else float(positions[place]),
            }
    return rows


def unit_of(kind: str) -> report.Unit:
    """How a kind of quote is shown."""
    return "percent" if kind == "upfront" else "amount" if kind == "price" else "bp"


def _listed(rows: Mapping[str, Mapping[str, Any]]) -> str:
    moved = [
        f"{name} from {report.formatted(row['quote'], unit_of(row['quoted_as']))} "
        f"to {report.formatted(row['nearest'], unit_of(row['quoted_as']))} ({1e4 * row['change']:+,.1f}bp of upfront)"
        for name, row in rows.items()
        if row["change"]
    ]
    more = f"; and {len(moved) - _MOST_NAMED} smaller ones" if len(moved) > _MOST_NAMED else ""
    return "; ".join(moved[:_MOST_NAMED]) + more


def _range_if_beyond(model: Model, name: str, product: Product) -> list[float] | None:
    """The lowest and highest value that copulas give a product, in its quote's terms, if the quote lies beyond them."""
    # Most quotes are within reach even of a coarse grid, which is quick to show.
    for count in (_FEW_LEVELS, _LEVELS):
        pool = Pool(model, [product], grid.levels(count))
        if abs(Program(pool, {name: product}).nearest(np.ones(1)).misses[0]) < quotes.MET:
            return None
    free, quote = Program(pool, {}), quotes.quote_of(product)
    return sorted(quote.in_terms(free.price(product, free.extreme(pool.error(product), sign))) for sign in (-1, 1))
