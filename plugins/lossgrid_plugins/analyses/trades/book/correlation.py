"""A book's surfaces, its risk to each of their points, and what the choice of mapping is worth."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, get_args

import attrs
import numpy as np

from lossgrid import Array, LossgridError, Model, Quote, Risk, calibrate, report, warn
from lossgrid_plugins.analyses.trades.book.day import Day, Part
from lossgrid_plugins.analyses.trades.book.sums import Ledger, in_currency
from lossgrid_plugins.copulas import ImpliedSurface
from lossgrid_plugins.correlation.skew import Rule, ShiftedSkew, Skew
from lossgrid_plugins.correlation.surface import surface_arbitrage
from lossgrid_plugins.products import Tranche
from lossgrid_plugins.structures import OneFactor

_POINT, _STEP = 0.01, 5e-4


def surfaces(day: Day) -> dict[str, dict[str, Any]]:
    """Each index's curves as they are used, where they imply arbitrage, and how far they are from its quotes."""
    found = {}
    for pool in (pool for pool in day.pools if day.surface_of(pool) == pool):
        skew, quoted = day.index_skew(pool), day.quotes[pool].tranches
        prices = Risk(quoted, day.model_for(pool, on_surface=True)).prices
        found[pool] = {
            "curves": {
                str(when): {"strikes": strikes.tolist(), "correlations": correlations.tolist()}
                for when, (strikes, correlations) in skew.curves.items()
            },
            "arbitrage": surface_arbitrage(skew),
            "quote_errors": {
                name: each.quote.error(prices[name])
                for name, each in quoted.items()
                if each.quote and not prices[name].ended
            },
        }
        if found[pool]["arbitrage"]:
            warn(f"The base correlations of {pool} imply arbitrage; its surface's `arbitrage` lists where.")
    return found


def point_risk(day: Day, parts: Sequence[Part], by_trade: Ledger) -> dict[str, dict[str, dict[str, Any]]]:
    """The change in value for one point of correlation at each strike and maturity, by index.

    A tranche sees the surface only through the correlations at its two strikes, so two bumps and the chain rule serve
    every point.
    """
    found: dict[str, dict[str, dict[str, Any]]] = {}
    for part in (part for part in parts if part.on_surface):
        index, skew = day.index_of(part.pool), day.skew(part.pool)
        values, errors = _slopes_at_strikes(day, part, skew) * _POINT
        surface, now = day.index_skew(index), _at_strikes(part, skew)
        for when, (strikes, correlations) in surface.curves.items():
            zeros = {key: np.zeros(len(strikes)) for key in ("correlation", "correlation_error")}
            curve = found.setdefault(index, {}).setdefault(str(when), {"strikes": strikes.tolist(), **zeros})
            for place, correlation in enumerate(correlations):
                step = _STEP / 10 * (1 if correlation < 0.5 else -1)
                once, twice = (
                    _at_strikes(part, day.skew(part.pool, surface.shifted(each * step, (when, place)))) - now
                    for each in (1, 2)
                )
                # How fast each trade's two correlations follow this point, and the error of that.
                follows, bend = (4 * once - twice) / (2 * step), np.abs(twice - 2 * once) / abs(2 * step)
                amounts = np.array([values * follows, errors * np.abs(follows) + np.abs(values) * bend]).sum(axis=2)
                by_trade.add("correlation", part.rows, amounts)
                curve["correlation"][place] += amounts[0].sum()
                curve["correlation_error"][place] += amounts[1].sum()
    return found


def _slopes_at_strikes(day: Day, part: Part, skew: Skew) -> Array:
    """Each position's derivative in the correlation at its attachment and at its detachment, ``[2, trades, 2]``."""
    step = _STEP if _at_strikes(part, skew).max() < 0.99 else -_STEP

    def moved(side: Array, amount: float) -> Model:
        return day.priced_on(part.pool, ShiftedSkew(skew, amount * side))

    slopes = [part.risk.slope(functools.partial(moved, side), step) for side in np.eye(2)]
    return np.stack([in_currency(each, part.positions) for each in slopes], axis=2)


def _at_strikes(part: Part, skew: Skew) -> Array:
    """The correlations at each tranche's two strikes; 0 for one that has ended."""
    found = np.zeros((len(part.products), 2))
    for maturity, (rows, strikes) in _strikes_by_maturity(part).items():
        found[rows] = skew.at(maturity, strikes)
    return found


def _strikes_by_maturity(part: Part) -> dict[Any, tuple[list[int], Array]]:
    rows: dict[Any, list[int]] = {}
    for row, (name, each) in enumerate(part.products.items()):
        if not part.risk.prices[name].ended:
            rows.setdefault(each.maturity, []).append(row)
    strikes = np.array([each.strike_range() for each in part.products.values()], float)
    return {maturity: (own, strikes[own]) for maturity, own in rows.items()}


def warn_of_unmapped_pools(day: Day) -> None:
    """In a book that has surfaces, tranches that are priced on none have probably been forgotten."""
    traded = dict.fromkeys(trade.pool for trade in day.inputs.trades if isinstance(trade.product, Tranche))
    if any(map(day.surface_of, day.pools)) and (bare := [pool for pool in traded if not day.surface_of(pool)]):
        warn(
            f"The tranches of {', '.join(bare)} are priced under [model], and show no risk to base correlations. "
            "To use an index's surface, set the pool's `mapped_to`."
        )


def warn_of_extrapolation(day: Day, parts: Sequence[Part]) -> None:
    """Name the trades that read a surface where linear interpolation holds it flat."""
    beyond = []
    for part in (part for part in parts if part.on_surface and day.terms.interpolation == "linear"):
        surface, names = day.index_skew(day.index_of(part.pool)), list(part.products)
        for maturity, (rows, strikes) in _strikes_by_maturity(part).items():
            knots, read = surface.curve(maturity)[0], day.skew(part.pool).equivalent_strikes(maturity, strikes.ravel())
            matters = (day.pools[part.pool].left(strikes) > 0) & (strikes < 1)
            outside = ((read < knots[0] - 1e-9) | (read > knots[-1] + 1e-9)).reshape(strikes.shape) & matters
            beyond += [names[row] for row, own in zip(rows, outside, strict=True) if own.any()]
    if beyond:
        listed = ", ".join(beyond[:8]) + (f" and {len(beyond) - 8} more" if len(beyond) > 8 else "")
        warn(f'The surfaces are extended flat to a strike of {listed}. Consider interpolation = "expected_loss".')


def mappings(day: Day, parts: Sequence[Part]) -> dict[str, Any]:
    """Each bespoke tranche's upfront by every rule and under a copula fitted to the index; and the range of values."""
    fits: dict[str, Any] = {}
    trades: dict[str, dict[str, Any]] = {}
    for part in parts:
        if not part.on_surface or (index := day.inputs.pools[part.pool].mapped_to) is None:
            continue
        if index not in fits:
            fits[index] = _fitted_copula(day, index)
        models = {rule: day.priced_on(part.pool, day.skew(part.pool, rule=rule)) for rule in get_args(Rule)}
        if fits[index] is not None:
            models["fitted_copula"] = part.model.replace(structure=fits[index].model.structure)
        live = {name: each for name, each in part.products.items() if not part.risk.prices[name].ended}
        prices = {key: Risk(live, model).prices for key, model in models.items()}
        for name in live:
            upfronts = {key: own[name].upfront for key, own in prices.items()}
            spread = max(upfronts.values()) - min(upfronts.values())
            trades[name] = {"fitted_copula": None} | upfronts
            trades[name] |= {"range": spread, "value_range": spread * abs(part.risk.positions[name] or 0.0)}
            trades[name]["error"] = max(own[name].errors()["upfront"] for own in prices.values())
    return {"trades": trades, "fit_rmse": {index: fit and fit.rmse for index, fit in fits.items()}} if trades else {}


def _fitted_copula(day: Day, index: str) -> Any:
    """`implied_surface`, fitted to the index's tranche quotes or else to its surface's own prices."""
    model = day.pools[index].model
    quoted: Mapping[str, Tranche] = day.quotes[index].tranches or _quotes_of_surface(day, index)
    live = {f"{index} {name}": each for name, each in quoted.items() if not each.why_ended(model)}
    try:
        return calibrate(
            model.replace(structure=OneFactor(ImpliedSurface(table=[]))), live, {"model.copula.table": "fit"}
        )
    except LossgridError as error:
        warn(f"No copula was fitted to {index}, so the mappings have no price from one: {error}")
        return None


def _quotes_of_surface(day: Day, index: str) -> dict[str, Tranche]:
    tranches = {}
    for when, (strikes, _) in day.index_skew(index).curves.items():
        for low, high in zip([0.0, *strikes], strikes, strict=False):
            tranche = Tranche(attachment=low, detachment=high, maturity=when, coupon=0.01)
            tranches[f"{tranche.report_label()} {report.formatted(when, 'time')}"] = tranche
    model = day.model_for(index, on_surface=True)
    live = {name: each for name, each in tranches.items() if not each.why_ended(model)}
    return {
        name: attrs.evolve(live[name], quote=Quote(upfront=price.upfront))
        for name, price in Risk(live, model).prices.items()
    }
