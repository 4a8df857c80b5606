"""Each measure of risk for a book of products: by a product's own short cut, or by repricing."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.model.model import Model
from lossgrid.pricing.price import Price
from lossgrid.pricing.sensitivities.moves import SpreadMoves, with_default, with_row_of
from lossgrid.pricing.sensitivities.parameters import Bump, bumps, model_bumps

MEASURES = ("spread", "jump_to_default", "parallel_spread", "index_delta", "rates", "parameters")

_BASIS_POINT = 1e-4
# Repricing needs a step well above the noise of integration; curves alone can take a much smaller one.
_REPRICED_STEP, _CURVE_STEP = 0.2e-4, 1e-6
_SAMPLED_STRETCH = 10
_JUST_AFTER_TODAY = 1e-12

# Products by name. Their class is defined in the layer above this one.
Book = Mapping[str, Any]


@attrs.frozen(eq=False)
class Risk:
    """Arrays have a first axis over the products."""

    products: Book
    model: Model
    price: Callable[[Book, Model], Mapping[str, Price]]
    index_type: type

    def measured(self, measures: Sequence[str] | None) -> dict[str, dict[str, Any]]:
        found = {measure: getattr(self, f"_{measure}")() for measure in self._chosen(measures)}
        if {"spread", "parallel_spread"} <= found.keys():
            self._compare(found["spread"], found["parallel_spread"])
        figures: dict[str, dict[str, Any]] = {}
        for index, (name, product) in enumerate(self.products.items()):
            own = {measure: values[index] for measure, values in found.items()}
            figures[name] = self._labelled(own, 1.0)
            if product.notional is not None:
                figures[name]["in_currency"] = self._labelled(own, product._position(self._prices[name].outstanding))
        return figures

    def _chosen(self, measures: Sequence[str] | None) -> list[str]:
        given = self.model.given
        # What is given about a name's survival contradicts its default today.
        contradicted = given is not None and bool(given.defaults or given.others_alive_at)
        if measures is None:
            return [each for each in MEASURES if not (contradicted and each == "jump_to_default")]
        for each in measures:
            if each not in MEASURES:
                raise LossgridError(f"{shown(each)} is not a measure. {suggestion(each, MEASURES)}", "measures")
        if contradicted and "jump_to_default" in measures:
            raise LossgridError("a default today contradicts `given`. Leave out jump_to_default.", "measures")
        return [each for each in MEASURES if each in measures]

    def _labelled(self, own: Mapping[str, Any], scale: float) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        for measure, values in own.items():
            if isinstance(values, dict):
                figures[measure] = {path: scale * float(value) for path, value in values.items()}
            elif values.ndim:
                figures[measure] = dict(zip(self.model.names.labels, (scale * values).tolist(), strict=True))
            else:
                figures[measure] = scale * float(values)
        return figures

    def _spread(self) -> Array:
        effects = self._short_cuts(self._moves.widened(_CURVE_STEP)) * (_BASIS_POINT / _CURVE_STEP)
        # The slope at a default probability of 0 lies all in the factor's last quantile, where no node is.
        effects[:, self.model.curves.rates[:, 0] == 0] = np.nan
        widened = functools.cache(self._moves.widened)

        def repriced(book: Book, row: int) -> Array:
            slopes = self._slopes(book, lambda amount: with_row_of(self.model, widened(amount), row))
            return slopes * (_BASIS_POINT / self.model.names.counts[row])

        return self._filled(effects, repriced)

    def _jump_to_default(self) -> Array:
        on_grid = functools.cache(self._priced_on_grid)

        def repriced(book: Book, row: int) -> Array:
            after = with_default(self.model, row)
            sooner = [_paid_today(product, after) if on_grid(name) else 0.0 for name, product in book.items()]
            return self._upfronts(book, after) + sooner - self._base(book)

        return self._filled(self._short_cuts(None), repriced)

    def _parallel_spread(self) -> Array:
        return self._slopes(self.products, self._moves.widened) * _BASIS_POINT

    def _index_delta(self) -> Array:
        quotes, moved = self.model.portfolio.index, functools.cache(self._moves.index_widened)
        coupon = None if quotes is None else quotes.coupon
        hedges = {
            name: self.index_type(maturity=product.maturity, coupon=product.coupon if coupon is None else coupon)
            for name, product in self.products.items()
        }
        own, hedge = self._slopes(self.products, moved), attrs.evolve(self, products=hedges)._slopes(hedges, moved)
        return np.divide(own, hedge, out=np.full(len(own), np.nan), where=hedge != 0)

    def _rates(self) -> Array:
        model = self.model
        bump = Bump("rates", _BASIS_POINT, lambda amount: model.replace(market=model.market.shifted(amount)))
        return self._turned(bump, self.products, functools.partial(self._upfronts, self.products)) * _BASIS_POINT

    def _parameters(self) -> list[dict[str, float]]:
        upfronts = functools.partial(self._upfronts, self.products)
        shared = {bump.path: self._turned(bump, self.products, upfronts) for bump in model_bumps(self.model)}
        return [
            {path: slopes[index] for path, slopes in shared.items()} | self._own_parameters(name)
            for index, name in enumerate(self.products)
        ]

    def _own_parameters(self, name: str) -> dict[str, float]:
        product = self.products[name]
        return {
            bump.path: self._turned(bump, {name: product}, lambda moved: self._upfronts({name: moved}, self.model))[0]
            for bump in bumps(product, product.risk_keys)
        }

    def _short_cuts(self, moved: Model | None) -> Array:
        """What each class can give for all names at once, and NaN for the rest."""
        products = list(self.products.values())
        effects = np.full((len(products), len(self.model.names)), np.nan)
        # A curve also sets the likelihood of what is given, which no short cut follows. A subclass may be
        # priced quite differently from its parent.
        classes: list[Any] = list(dict.fromkeys(map(type, products)))
        for cls in classes if self.model.given is None else ():
            if "name_effects" in vars(cls):
                places = [index for index, each in enumerate(products) if type(each) is cls]
                # A link with no density has no slopes. Any other refusal comes again from repricing.
                with contextlib.suppress(LossgridError):
                    if (found := cls.name_effects([products[at] for at in places], self.model, moved)) is not None:
                        effects[places] = found
        return effects

    def _filled(self, effects: Array, repriced: Callable[[Book, int], Array]) -> Array:
        for row in np.flatnonzero(np.isnan(effects).any(axis=0)):
            missing = np.isnan(effects[:, row])
            book = dict(item for item, wanted in zip(self.products.items(), missing, strict=True) if wanted)
            effects[missing, row] = repriced(book, int(row))
        return effects

    def _compare(self, by_name: Array, parallel: Array) -> None:
        counts = self.model.names.counts
        sums, sizes = by_name @ counts, np.abs(by_name) @ counts
        for (name, price), total, size, whole in zip(self._prices.items(), sums, sizes, parallel, strict=True):
            if not abs(total - whole) <= 0.01 * size + 10 * price.error + 1e-9:
                accuracy.warn(
                    f"The spread sensitivities of {name} add up to {total:.4g}, but a parallel move gives "
                    f"{whole:.4g}. Lower engine.tolerance, and check for spreads near 0 or loadings near 1."
                )

    def _slopes(self, book: Book, moved: Callable[[float], Model]) -> Array:
        return self._difference(book, lambda amount: self._upfronts(book, moved(amount)), _REPRICED_STEP)

    def _turned(self, bump: Bump, book: Book, upfronts: Callable[[Any], Array]) -> Array:
        for step in (bump.step, -bump.step):
            try:
                return self._difference(book, lambda amount: upfronts(bump.moved(amount)), step)
            except LossgridError as error:
                refusal = error
        accuracy.warn(f"There is no sensitivity to {bump.path}, which can move neither way: {refusal}")
        return np.full(len(book), np.nan)

    def _difference(self, book: Book, upfronts: Callable[[float], Array], step: float) -> Array:
        """A derivative of second order from one side, as a spread or a parameter may sit at the end of its range."""
        if any(self._prices[name].standard_error is not None for name in book):
            accuracy.warn("Sensitivities found by repricing carry the noise of sampling. Compare two engine.seed.")
            step *= _SAMPLED_STRETCH
        base = self._base(book)
        return (4 * (upfronts(step) - base) - (upfronts(2 * step) - base)) / (2 * step)

    def _priced_on_grid(self, name: str) -> bool:
        product, price, market = self.products[name], self._prices[name], self.model.market
        if price.protection_leg is None:
            return False
        profile = product.profile(self.model, product.schedule(market).times)
        return abs(product.price_of(profile, market).upfront - price.upfront) <= 1e-13 + price.error

    def _upfronts(self, book: Book, model: Model) -> Array:
        return np.array([price.upfront for price in self.price(book, model).values()])

    def _base(self, book: Book) -> Array:
        return np.array([self._prices[name].upfront for name in book])

    @functools.cached_property
    def _prices(self) -> Mapping[str, Price]:
        return self.price(self.products, self.model)

    @functools.cached_property
    def _moves(self) -> SpreadMoves:
        return SpreadMoves(self.model)


def _paid_today(product: Any, model: Model) -> float:
    """What is gained by settling today a default that the grid spreads over its first step."""
    schedule, at_once = product.schedule(model.market), product.profile(model, np.array([0, _JUST_AFTER_TODAY]))
    coupons = product.coupon * schedule.annuity_weights[0] * at_once.written_down[-1]
    return (1 + schedule.protection_weights[0]) * at_once.loss[-1] + coupons
