"""The Gaussian correlations that tranche quotes imply."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid import Analysis, LossgridError, Model, Price, Product, report, warn
from lossgrid_plugins.analyses.trades import _correlation_tables
from lossgrid_plugins.analyses.trades._roots import CORRELATIONS, all_roots, root
from lossgrid_plugins.products._base_tranches import BaseTranches, Point, arbitrage, check_links, gaussian, is_wiped_out
from lossgrid_plugins.products.base_correlation import BaseCorrelationTranche
from lossgrid_plugins.products.tranche import Tranche

# The curve is searched for arbitrage on this many slices between each two of its strikes.
_SLICES = 3


@attrs.frozen(kw_only=True)
class ImpliedCorrelation(Analysis):
    """Compound and base correlations of the quoted tranches. Those with no quote are priced from the base curve."""

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        check_links(model)
        if not any(isinstance(each, Tranche) and each.quote for each in products.values()):
            raise LossgridError('no tranche has a quote. Give one, like quote = { upfront = "28%" }.')

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        self.check(model, products)
        tranches = {name: each for name, each in products.items() if isinstance(each, Tranche)}
        quoted = {name: each for name, each in tranches.items() if each.quote}
        figures: dict[str, Any] = {"compound": _compound(model, quoted), "base": dict.fromkeys(quoted)}
        figures |= {"curves": {}, "prices": {}, "arbitrage": []}
        for maturity, ladder in _by_maturity(model, tranches).items():
            base = _base(model, {name: each for name, each in ladder.items() if name in quoted})
            figures["base"] |= base
            if not (curve := dict(sorted((ladder[name].detachment, each) for name, each in base.items()))):
                continue
            points: dict[str, Any] = {"strikes": list(curve), "correlations": list(curve.values())}
            figures["curves"][maturity] = points
            figures["arbitrage"] += [f"At maturity {maturity}, {text}." for text in _arbitrage(model, ladder, curve)]
            for name in (name for name in ladder if name not in quoted):
                terms = {key: getattr(ladder[name], key) for key in attrs.fields_dict(Tranche)}
                figures["prices"][name] = BaseCorrelationTranche(**terms | points).price(model).to_dict()
        for name in (name for name in tranches if name not in quoted and name not in figures["prices"]):
            warn(f"There is no base correlation curve at the maturity of {name}, so it has no price from one.")
        if figures["arbitrage"]:
            warn("Interpolated linearly, the base correlations imply arbitrage; `arbitrage` lists where.")
        return figures

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        return _correlation_tables.tables(figures, products)


def _error(tranche: Tranche, price: Price) -> float:
    assert tranche.quote is not None
    return tranche.quote.error(price)


def _compound(model: Model, tranches: Mapping[str, Tranche]) -> dict[str, list[float]]:
    def error(tranche: Tranche, correlation: float) -> float:
        return _error(tranche, *Tranche.price_all([tranche], gaussian(model, correlation)))

    scan = [Tranche.price_all(list(tranches.values()), gaussian(model, each)) for each in CORRELATIONS]
    found: dict[str, list[float]] = {}
    for (name, tranche), prices in zip(tranches.items(), zip(*scan, strict=True), strict=True):
        errors = np.array([_error(tranche, price) for price in prices])
        if np.ptp(errors) <= 2 * max(price.error for price in prices) + 1e-12:
            warn(f"The price of {name} does not depend on correlation, so its quote implies none.")
            found[name] = []
        else:
            found[name] = all_roots(functools.partial(error, tranche), errors)
    return found


def _by_maturity(model: Model, tranches: Mapping[str, Tranche]) -> dict[str, dict[str, Tranche]]:
    ladders: dict[str, dict[str, Tranche]] = {}
    for name, tranche in tranches.items():
        ladders.setdefault(str(model.market.maturity(tranche.maturity)).removesuffix(".0"), {})[name] = tranche
    return ladders


def _base(model: Model, tranches: Mapping[str, Tranche]) -> dict[str, float]:
    """Those that can be solved, upward from the equity tranche."""
    found: dict[str, float] = {}
    curve: dict[float, float] = {}
    for name, tranche in sorted(tranches.items(), key=lambda item: item[1].detachment):
        attachment = round(tranche.attachment, 12)
        if tranche.detachment == 1:
            continue
        if attachment not in curve and not is_wiped_out(model, attachment):
            warn(f"{name} has no base correlation, since none is known at its attachment. Quote the tranche below.")
        elif (solved := _solve(model, tranche, (tranche.attachment, curve.get(attachment, 0.0)))) is None:
            warn(f"No base correlation from 0 to 1 matches the quote of {name}.")
        else:
            found[name] = solved
            if abs(curve.setdefault(round(tranche.detachment, 12), solved) - solved) > 1e-6:
                warn(f"{name} and an earlier tranche imply different base correlations at one strike. Remove one.")
    return found


def _solve(model: Model, tranche: Tranche, low: Point) -> float | None:
    bases = BaseTranches(model, tranche.schedule(model.market).times, tranche.amortize)

    def error(correlation: float) -> float:
        return _error(tranche, tranche.price_of(bases.between(low, (tranche.detachment, correlation)), model.market))

    # Above the largest possible loss, a strike is as good as 100%.
    return root(error) if abs(error(0) - error(1)) > 10 * model.engine.tolerance else None


def _arbitrage(model: Model, ladder: Mapping[str, Tranche], curve: Mapping[float, float]) -> list[str]:
    knots = list(curve)
    inner = np.interp(np.arange(_SLICES * (len(knots) - 1) + 1) / _SLICES, range(len(knots)), knots)
    strikes = [0.0, *inner.round(12).tolist(), 1.0]
    points = list(zip(strikes, np.interp(strikes, knots, list(curve.values())).tolist(), strict=True))
    return list(arbitrage(model, next(iter(ladder.values())).schedule(model.market).times[-1], points))
