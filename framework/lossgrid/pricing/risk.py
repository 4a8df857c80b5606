"""The prices, risk and P&L of several products under one model."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.model.model import Model
from lossgrid.pricing.contract import Contract, Contracts, position
from lossgrid.pricing.explain import Explainer
from lossgrid.pricing.price import Price
from lossgrid.pricing.pricer import check_products, price_products
from lossgrid.pricing.sensitivities.measures import Measures
from lossgrid.pricing.sensitivities.moves import SpreadMoves
from lossgrid.pricing.sensitivities.parameters import bumps, model_bumps
from lossgrid.pricing.sensitivities.refitting import refitted
from lossgrid.pricing.sensitivities.repricing import Repricer
from lossgrid.pricing.sensitivities.sensitivity import Sensitivity, nested

USUAL_MEASURES = ("spread", "jump_to_default", "parallel_spread", "index_delta", "rates", "parameters")
MEASURES = (*USUAL_MEASURES, "spread_by_tenor", "spread_gamma", "recovery", "theta", "carry")
_REFITTED = ("spread", "spread_by_tenor", "parallel_spread", "index_delta", "rates")


class Risk:
    """Products under one model, which share their passes. Figures are changes in upfront, unless said otherwise.

    Whatever a product or the model implies from quotes, such as a volatility, is held fixed in every bump.
    """

    def __init__(self, products: Contracts, model: Model) -> None:
        check_products(products, model)
        self._products, self._model = products, model

    @functools.cached_property
    def prices(self) -> dict[str, Price]:
        """The price of each product."""
        with _reported_once():
            return price_products(self._products, self._model)

    @property
    def positions(self) -> dict[str, float | None]:
        """What turns each product's figures into currency: its outstanding notional, negative for a seller."""
        products = self._products.items()
        return {name: each.notional and position(each, self.prices[name].outstanding) for name, each in products}

    def measure(self, measure: str) -> Sensitivity:
        """One measure for all products, as arrays with their errors. A product that has ended has no risk."""
        self._check(measure)
        # The prices' warnings and refusals hold for their risk too. One pass can give "spread" without them.
        if measure != "spread" or not self._live.all():
            _ = self.prices
        if not self._live.any():
            return self._nothing(measure)
        with _reported_once():
            return self._with_ended(getattr(self._measures, measure))

    def slope(self, move: Callable[[float], Model], step: float) -> Sensitivity:
        """The derivative along `move`, a function that gives the model with an amount added to something."""
        return self._with_ended(self._measures.repricer.slope(move, step))

    def widened(self, amount: float) -> Model:
        """The model with `amount` added to every name's spreads, as in the measure "parallel_spread"."""
        return self._spread_moves.widened(amount)

    def explain(self, later: Model, *, by_name: bool = True, keep_basis: bool = False) -> dict[str, Sensitivity]:
        """The P&L from this model to a later one of the same pool, by cause, for the buyer of one original unit.

        The causes add up to "change" in cash value plus "cash". With `keep_basis`, the later names are scaled by
        today's index matching factors rather than matched to their index.
        """
        with _reported_once():
            return Explainer(self._held_products, self._held_model, later, keep_basis).causes(by_name)

    def figures(self, measures: Sequence[str] | None = None, refit: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
        """Each product's measures, with their `errors`, and the same `in_currency` if it has a notional.

        `refit` lists dotted keys of the model that move so as to keep the quoted products' prices.
        """
        self.check(measures, refit)
        chosen = self._chosen(measures)
        found = {measure: self.measure(measure) for measure in chosen}
        if {"spread", "parallel_spread"} <= found.keys() and self._live.any():
            self._measures.check_spreads_add_up()
        if refit:
            found |= self._refitted([each for each in chosen if each in _REFITTED], refit)
        figures = {}
        for index, (name, held) in enumerate(self.positions.items()):
            figures[name] = self._labelled(found, index, 1.0)
            if held is not None:
                figures[name]["in_currency"] = self._labelled(found, index, held)
        return figures

    def check(self, measures: Sequence[str] | None = None, refit: Sequence[str] = ()) -> None:
        """Refuse, without pricing, arguments that `figures` cannot serve."""
        chosen = self._chosen(measures)
        if not refit:
            return
        if not set(chosen) & set(_REFITTED):
            raise LossgridError(f"it changes only {', '.join(_REFITTED)}. Ask for one, or remove it.", "refit")
        if not any(each.quote for each in self._products.values()):
            raise LossgridError("there is nothing to refit to. Give some products a `quote`.", "refit")
        for key in (key for key in refit if not any(_is_under(path, [key]) for path in self._model_paths)):
            message = f"{shown(key)} holds no parameter of the model. {suggestion(key, sorted(self._model_paths))}"
            raise LossgridError(message, "refit")

    def _chosen(self, measures: Sequence[str] | None) -> list[str]:
        if measures is None:
            return [each for each in USUAL_MEASURES if each != "jump_to_default" or not self._survival_is_given]
        for measure in measures:
            self._check(measure)
        return [each for each in MEASURES if each in measures]

    def _check(self, measure: str) -> None:
        if measure not in MEASURES:
            raise LossgridError(f"{shown(measure)} is not a measure. {suggestion(measure, MEASURES)}", "measures")
        if measure == "jump_to_default" and self._survival_is_given:
            raise LossgridError("a default today contradicts `given`. Leave out jump_to_default.", "measures")
        if measure in ("theta", "carry") and self._model.market.date is None:
            raise LossgridError(f"{measure} is over one day, so it needs `market.date`. Set it.", "measures")

    @property
    def _survival_is_given(self) -> bool:
        given = self._model.given
        return given is not None and bool(given.defaults or given.others_alive_at)

    def _labelled(self, found: dict[str, Sensitivity], index: int, scale: float) -> dict[str, Any]:
        """One product's figures as dicts, without the parameters of other products."""
        values = {key: nested(scale * each.values[index], each.labels) for key, each in found.items()}
        errors = {key: nested(abs(scale) * each.errors[index], each.labels) for key, each in found.items()}
        if "parameters" in found:
            product: Any = list(self._held_products.values())[index]
            own = self._model_paths | {bump.path for bump in bumps(product, product.risk_keys)}
            for figures in (values, errors):
                figures["parameters"] = {path: each for path, each in figures["parameters"].items() if path in own}
        return values | {"errors": errors}

    def _refitted(self, measures: Sequence[str], keys: Sequence[str]) -> dict[str, Sensitivity]:
        live = {name: each for name, each in self._measures.repricer.products.items() if each.quote is not None}
        if not live:
            raise LossgridError("no quote depends on the model's parameters. Quote a tranche or a basket.", "refit")
        # The quoted contracts come last, under names that no product can have.
        quoted = {f"{name}\0": _as_quoted(each) for name, each in live.items()}
        both = Risk(self._held_products | quoted, self._model)
        both._held_model = self._model  # A refit works out afresh whatever the structure derives from the pool.
        parameters = both.measure("parameters")
        free = [_is_under(path, keys) for path in parameters.labels[0]]
        parameters = Sensitivity(parameters.values[:, free], parameters.errors[:, free])
        return {measure: both._kept_on_quotes(measure, parameters, len(live)) for measure in measures}

    def _kept_on_quotes(self, measure: str, parameters: Sensitivity, quoted: int) -> Sensitivity:
        if measure != "index_delta":
            return refitted(self.measure(measure), parameters, quoted)
        # Each delta is against an index of its own maturity, so it is the changes in upfront that are refitted.
        own, hedges = (
            self._with_ended(each, fill) for each, fill in zip(self._measures.index_slopes, (0, 1), strict=True)
        )
        return refitted(own, parameters, quoted) / hedges[:-quoted]

    def _with_ended(self, live: Sensitivity, fill: float = 0.0) -> Sensitivity:
        """The live products' figures, with rows put in for those that have ended."""
        values, errors = np.zeros((2, len(self._live), *live.values.shape[1:]))
        values[~self._live] = fill
        values[self._live], errors[self._live] = live.values, live.errors
        return Sensitivity(values, errors, live.labels)

    def _nothing(self, measure: str) -> Sensitivity:
        """Zeros in the measure's shape, for when every product has ended."""
        names = list(self._model.names.labels)
        labels = {"spread": [names], "jump_to_default": [names], "spread_by_tenor": [names, []], "parameters": [[]]}
        axes = labels.get(measure, [])
        shape = (len(self._live), *map(len, axes))
        return Sensitivity(np.zeros(shape), np.zeros(shape), axes)

    @functools.cached_property
    def _live(self) -> Array:
        return np.array([not each.why_ended(self._model) for each in self._products.values()], bool)

    @functools.cached_property
    def _spread_moves(self) -> SpreadMoves:
        return SpreadMoves(self._held_model)

    @functools.cached_property
    def _model_paths(self) -> set[str]:
        with accuracy.collecting():
            return {bump.path for bump in model_bumps(self._model)}

    @functools.cached_property
    def _held_model(self) -> Model:
        """The model with whatever it derives from the pool, such as base correlations, fixed against bumps."""
        structure = self._model.structure.held_for_risk(self._model)
        return self._model if structure is self._model.structure else self._model.replace(structure=structure)

    @functools.cached_property
    def _held_products(self) -> dict[str, Contract]:
        products = zip(self._products.items(), self._live, strict=True)
        return {name: each.with_implied_keys(self._model) if live else each for (name, each), live in products}

    @functools.cached_property
    def _measures(self) -> Measures:
        live = dict(itertools.compress(self._held_products.items(), self._live))
        unchanged = all(each is self._products[name] for name, each in live.items())
        repricer = Repricer(live, self._held_model, (lambda: self.prices) if unchanged else None)
        return Measures(repricer, self._spread_moves)


def _as_quoted(product: Any) -> Contract:
    """The contract whose upfront its quote fixes: a quoted spread is an upfront of 0 at that coupon."""
    return product if product.quote.spread is None else attrs.evolve(product, coupon=product.quote.spread)


def _is_under(path: str, keys: Sequence[str]) -> bool:
    return any(f"{path}.".startswith(f"{key}.") for key in keys)


@contextmanager
def _reported_once() -> Iterator[None]:
    """Merge the diagnostics of many pricings, so that each warning is issued once."""
    with accuracy.collecting() as found:
        yield
    accuracy.report(accuracy.merged(found))
