"""The Gaussian correlations that tranche quotes imply."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid import Analysis, LossgridError, Model, Price, Product, Risk, report, warn
from lossgrid_plugins.analyses.trades import _correlation_tables
from lossgrid_plugins.copulas import Gaussian
from lossgrid_plugins.correlation import implying
from lossgrid_plugins.correlation._roots import CORRELATIONS, all_roots
from lossgrid_plugins.correlation.surface import BaseCorrelation, surface_arbitrage
from lossgrid_plugins.products._overrides import overrides
from lossgrid_plugins.products._slices import check_links, gaussian
from lossgrid_plugins.products.base_correlation import BaseCorrelationTranche
from lossgrid_plugins.products.tranche import Tranche


@attrs.frozen(kw_only=True)
class ImpliedCorrelation(Analysis):
    """Compound and base correlations of the quoted tranches, with index deltas and other prices from the base curve."""

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        check_links(model)
        if not any(
            isinstance(each, Tranche) and each.quote and not each.why_ended(model) for each in products.values()
        ):
            raise LossgridError('no tranche has a quote. Give one, like quote = { upfront = "28%" }.')

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        self.check(model, products)
        tranches = implying.live_tranches(products, model)
        quoted = {name: each for name, each in tranches.items() if each.quote}
        figures: dict[str, Any] = {"compound": _compound(model, quoted), "base": dict.fromkeys(quoted)}
        figures |= {"curves": {}, "prices": {}, "arbitrage": []}
        figures |= {key: {} for key in ("base_error", "index_delta", "index_delta_error")}
        for maturity, own in implying.by_maturity(model, tranches).items():
            if base := implying.base_correlations(model, own):
                figures["base"] |= base
                figures["curves"][maturity] = curve = implying.curve_of(own, base)
                figures["base_error"] |= implying.base_errors(model, own, base)
                usable = {
                    name: each for name, each in own.items() if not (each.quote and overrides(each, Tranche, "profile"))
                }
                _add_figures_on_curve(figures, model, usable, maturity, curve)
        for name in (name for name in tranches if name not in quoted and name not in figures["prices"]):
            warn(f"There is no base correlation curve at the maturity of {name}, so it has no price from one.")
        if figures["arbitrage"]:
            warn("Interpolated linearly, the base correlations imply arbitrage; `arbitrage` lists where.")
        return figures

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        return _correlation_tables.tables(figures, products)

    def scenario_figures(self, figures: Mapping[str, Any]) -> Sequence[report.Figure]:
        base, errors = figures["base"], figures["base_error"]
        return [report.Figure(f"base {name}", base[name], "percent", error=error) for name, error in errors.items()]


def _add_figures_on_curve(
    figures: dict[str, Any], model: Model, tranches: Mapping[str, Tranche], maturity: str, curve: Mapping[str, Any]
) -> None:
    """Arbitrage, deltas and the unquoted tranches' prices, at one maturity."""
    # Where losses depend on the factor, the names' curves need a copula of the model's own.
    link = Gaussian(correlation=curve["correlations"][0])
    surface = BaseCorrelation(curves={maturity: curve}, copula=link)  # type: ignore[dict-item]
    figures["arbitrage"] += surface_arbitrage(surface.skew(model))
    deltas = Risk(tranches, model.replace(structure=surface)).measure("index_delta")
    figures["index_delta"] |= zip(tranches, deltas.values.tolist(), strict=True)
    figures["index_delta_error"] |= zip(tranches, deltas.errors.tolist(), strict=True)
    for name in (name for name, each in tranches.items() if not each.quote):
        if type(tranches[name]) is not Tranche:
            figures["prices"][name] = tranches[name].price(model.replace(structure=surface)).to_dict()
            continue
        terms = {key: getattr(tranches[name], key) for key in attrs.fields_dict(Tranche)}
        figures["prices"][name] = BaseCorrelationTranche(**terms, **curve).price(model).to_dict()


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
