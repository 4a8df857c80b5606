"""The base correlations that tranche quotes imply, solved upward from the equity tranche."""

import functools
from collections.abc import Mapping
from typing import Any

import attrs

from lossgrid import LossgridError, Model, Product, Profile, Quote, warn
from lossgrid_plugins.correlation._roots import falling_root
from lossgrid_plugins.products._layered import whole_slice
from lossgrid_plugins.products._overrides import overrides
from lossgrid_plugins.products._slices import DatedSlice, Slice, gaussian, profiles
from lossgrid_plugins.products.tranche import Tranche

_FIRST_GUESS, _STEP = 0.35, 0.005


def live_tranches(products: Mapping[str, Product], model: Model) -> dict[str, Tranche]:
    """Those that have not ended. A conventional spread becomes its upfront, which no correlation changes."""
    found = {name: each for name, each in products.items() if isinstance(each, Tranche) and not each.why_ended(model)}
    for name, each in found.items():
        if each.quote is not None and each.quote.conventional_spread is not None:
            price = each.price(gaussian(model, 0.0))
            found[name] = attrs.evolve(each, quote=Quote(upfront=price.upfront - each.quote.error(price)))
    return found


def by_maturity(model: Model, tranches: Mapping[str, Tranche]) -> dict[str, dict[str, Tranche]]:
    """The tranches of each maturity, earliest first, by its date or years as text."""
    found: dict[str, dict[str, Tranche]] = {}
    for name, tranche in sorted(tranches.items(), key=lambda item: model.market.maturity(item[1].maturity)):
        found.setdefault(str(model.market.maturity(tranche.maturity)).removesuffix(".0"), {})[name] = tranche
    return found


def base_correlations(model: Model, tranches: Mapping[str, Tranche]) -> dict[str, float]:
    """The correlation at the detachment of each quoted tranche of one maturity, where it can be solved."""
    found: dict[str, float] = {}
    curve: dict[float, float] = {}
    for name, tranche in sorted(tranches.items(), key=lambda item: item[1].detachment):
        attachment = round(tranche.attachment, 12)
        if tranche.quote is None or tranche.detachment == 1:
            continue
        if overrides(tranche, Tranche, "profile"):
            # A base correlation is that of a plain tranche's loss, which this subclass has redefined.
            warn(f"{name} defines its own profile, so its quote implies no base correlation.")
        elif attachment not in curve and Slice(0, attachment, False).left(model):
            warn(f"{name} has no base correlation, since none is known at its attachment. Quote the tranche below.")
        elif (solved := _solved(model, tranche, curve.get(attachment, _FIRST_GUESS))) is None:
            warn(f"No base correlation from 0 to 1 matches the quote of {name}.")
        else:
            found[name] = solved
            if abs(curve.setdefault(round(tranche.detachment, 12), solved) - solved) > 1e-6:
                warn(f"{name} and an earlier tranche imply different base correlations at one strike. Remove one.")
    return found


def base_errors(model: Model, tranches: Mapping[str, Tranche], correlations: Mapping[str, float]) -> dict[str, float]:
    """How far each may be off: the errors of the quoted prices up to its strike, over its base tranche's slope."""
    errors, carried = {}, 0.0
    for name, correlation in correlations.items():
        base = attrs.evolve(tranches[name], attachment=0.0, quote=None)
        step = _STEP if correlation < 0.5 else -_STEP
        price, moved = (base.price(gaussian(model, correlation + each)) for each in (0, step))
        # Two base tranches enter each quote, so an error counts again in the next.
        own = price.errors()["upfront"] * base.detachment
        slope = abs(moved.upfront - price.upfront) / _STEP * base.detachment
        errors[name], carried = (own + carried) / max(slope, 1e-300), carried + 2 * own
    return errors


def curve_of(tranches: Mapping[str, Tranche], correlations: Mapping[str, float]) -> dict[str, Any]:
    """Base correlations by tranche, as `strikes` and `correlations`."""
    points = dict(sorted((tranches[name].detachment, each) for name, each in correlations.items()))
    return {"strikes": list(points), "correlations": list(points.values())}


def implied_curves(model: Model, products: Mapping[str, Product]) -> dict[str, dict[str, Any]]:
    """A curve for each maturity at which some quote can be solved."""
    maturities = by_maturity(model, live_tranches(products, model))
    curves = {when: curve_of(tranches, base_correlations(model, tranches)) for when, tranches in maturities.items()}
    if solved := {when: curve for when, curve in curves.items() if curve["strikes"]}:
        return solved
    raise LossgridError("no quote implies a base correlation. Quote an equity tranche, and check its unit and coupon.")


def _solved(model: Model, tranche: Tranche, at_attachment: float) -> float | None:
    """The correlation at its detachment that meets its quote. The base tranche below it is computed only once."""
    times, quote = tranche.schedule(model.market).times, tranche.quote
    assert quote is not None

    @functools.cache
    def base(part: Slice) -> Profile:
        request = DatedSlice(attrs.evolve(part, correlation=None), None, times)
        return profiles(gaussian(model, part.correlation or 0.0), [request])[0]

    def error(correlation: float) -> float:
        terms = whole_slice(tranche).terms(model, (at_attachment, correlation))
        loss = sum((weight * base(part).loss for weight, part in terms), 0 * times)
        written_down = sum((weight * base(part).written_down for weight, part in terms), 0 * times)
        return quote.error(tranche.price_of(Profile(loss=loss, written_down=written_down), model.market))

    # Above the largest possible loss, a strike is as good as 100%.
    if abs(error(0.0) - error(0.99)) <= 10 * model.engine.tolerance:
        return None
    return falling_root(error, at_attachment)
