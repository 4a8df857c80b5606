"""Finite differences of prices, with estimates of their errors."""

import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.model.model import Model
from lossgrid.pricing.contract import Contracts
from lossgrid.pricing.price import Price
from lossgrid.pricing.pricer import price_products
from lossgrid.pricing.sensitivities.sensitivity import Sensitivity

#: An upfront's error from averaging over the factors is taken to be at most this many times the engine's.
LEVERAGE = 10
# Sampling noise calls for longer steps.
_SAMPLED_STRETCH = 10
_FINEST_TOLERANCE = 1e-12

#: The model with something moved by an amount.
Move = Callable[[float], Model]


@attrs.frozen
class _Rule:
    """Weights on prices at 0, 1, 2... steps: one-sided, as a spread or a parameter may sit at the end of its range."""

    order: int
    weights: tuple[float, ...]
    #: A rule of first order in the step. The distance to it bounds the error of `weights`, which are of second.
    rougher: tuple[float, ...]


_SLOPE = _Rule(1, (-1.5, 2, -0.5), (-1, 1, 0))
_CURVATURE = _Rule(2, (2, -5, 4, -1), (1, -2, 1, 0))


@attrs.frozen(eq=False)
class Valuation:
    """Upfronts, with their errors in two parts."""

    upfronts: Array
    #: From averaging over the factors. It may differ wholly between two nearby models.
    noise: Array
    #: From the loss grid. It moves smoothly with the model, so it largely cancels in a difference.
    bias: Array

    def change_to(self, other: "Valuation") -> Sensitivity:
        """The change over a large move, in which the errors need not cancel."""
        return Sensitivity(other.upfronts - self.upfronts, self.noise + self.bias + other.noise + other.bias)


def _noise(price: Price) -> float:
    if price.standard_error is not None:
        return price.error
    return min(price.error, LEVERAGE * price.diagnostics.error)


@contextmanager
def quietly() -> Iterator[None]:
    """Drop the warnings of a bumped model: they repeat the base case's, and its errors go into those stated."""
    with accuracy.collecting() as found:
        yield
    accuracy.report(attrs.evolve(accuracy.merged(found), warnings=()))


@attrs.frozen(eq=False)
class Repricer:
    """Some products, their prices under a model, and how those change when it moves."""

    products: Contracts
    model: Model
    #: Gives their prices, perhaps among others, where that saves pricing them twice.
    priced: Callable[[], Mapping[str, Price]] | None = None
    _tighter: dict[float, "Repricer"] = attrs.field(factory=dict, init=False)

    @functools.cached_property
    def prices(self) -> dict[str, Price]:
        if self.priced is not None:
            found = self.priced()
            return {name: found[name] for name in self.products}
        with quietly():
            return price_products(self.products, self.model)

    @functools.cached_property
    def base(self) -> Valuation:
        figures = [(price.upfront, price.error, _noise(price)) for price in self.prices.values()]
        upfronts, errors, noise = np.reshape(figures, (-1, 3)).T
        return Valuation(upfronts, noise, errors - noise)

    def only(self, chosen: Array) -> "Repricer":
        """The same for the products that a mask picks."""
        if chosen.all():
            return self
        names = [name for name, wanted in zip(self.products, chosen, strict=True) if wanted]
        return Repricer({name: self.products[name] for name in names}, self.model, lambda: self.prices)

    def under(self, model: Model, products: Contracts | None = None) -> Valuation:
        """The valuation under another model, of these products or of copies with other terms."""
        return Repricer(products or self.products, model).base

    def slope(self, move: Move, step: float, smallness: float = 1.0) -> Sensitivity:
        """The derivative along a move. `smallness` is how much shorter the step is than an ordinary one."""
        return self._along(move, step, smallness, _SLOPE)

    def curvature(self, move: Move, step: float, smallness: float) -> Sensitivity:
        """The second derivative along a move, which magnifies noise far more than the first."""
        return self._along(move, step, smallness**2 / 100, _CURVATURE)

    def _along(self, move: Move, step: float, smallness: float, rule: _Rule) -> Sensitivity:
        if smallness > 0.1 or self._sampled:
            return self.derivative(lambda amount: self.under(move(amount)), step, rule)
        # A short step magnifies the noise of integration, so the tolerance falls with it.
        tolerance = max(self.model.engine.tolerance * 10 ** np.ceil(np.log10(smallness)), _FINEST_TOLERANCE)
        engine = attrs.evolve(self.model.engine, tolerance=tolerance)
        if tolerance not in self._tighter:
            self._tighter[tolerance] = Repricer(self.products, self.model.replace(engine=engine))
        return self._tighter[tolerance]._along(lambda amount: move(amount).replace(engine=engine), step, 1.0, rule)

    def derivative(self, valued: Callable[[float], Valuation], step: float, rule: _Rule = _SLOPE) -> Sensitivity:
        """The derivative at 0 of any valuation that starts from the base case."""
        weights = rule.weights
        if self._sampled:
            accuracy.warn("Sensitivities found by repricing carry the noise of sampling. Compare two engine.seed.")
            step *= _SAMPLED_STRETCH
        points = [self.base, *(valued(step * multiple) for multiple in range(1, len(weights)))]
        changes = np.array([point.upfronts - self.base.upfronts for point in points])
        noise, bias = np.array([point.noise for point in points]), np.array([point.bias for point in points])
        values = np.dot(weights, changes)
        errors = (
            np.abs(values - np.dot(rule.rougher, changes)) + np.abs(weights) @ noise + 2 * np.abs(np.dot(weights, bias))
        )
        # Round-off, and what the bootstrap leaves of each quote.
        errors += 1e-14 * np.abs(weights).sum() * (changes != 0).any(axis=0)
        return Sensitivity(values, errors) * (1 / step**rule.order)

    @property
    def _sampled(self) -> bool:
        return any(price.standard_error is not None for price in self.prices.values())
