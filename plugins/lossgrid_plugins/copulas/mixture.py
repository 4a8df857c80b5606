"""Mixtures of copulas."""

import math
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from lossgrid import Array, Copula, LossgridError, Number, parameter


@attrs.frozen(kw_only=True)
class Mixture(Copula):
    """A weighted average of copulas: each name draws its link by itself, as in stochastic correlation."""

    weights: Sequence[Number] = parameter(
        0, 1, shares="components", doc="The probability of each component. They sum to 1."
    )
    components: Sequence[Copula] = parameter(doc="The copulas to mix, of any families.")

    def h(self, u: Array, v: Array) -> Array:
        average = self._average("h", u, v)
        return average.clip(0, 1, out=average)

    def density(self, u: Array, v: Array) -> Array:
        return self._average("density", u, v)

    def cdf(self, u: Array, v: Array) -> Array:
        return self._average("cdf", u, v)

    def breakpoints(self, u: Array) -> Array:
        parts = [component.breakpoints(u) for _, component in self._present()]
        if all(part.ndim == 1 for part in parts):
            return np.unique(np.concatenate(parts))
        columns = [part if part.ndim > 1 else part.reshape(len(part), *[1] * u.ndim) for part in parts]
        return np.concatenate([np.broadcast_to(part, (len(part), *u.shape)) for part in columns])

    def without_rotation(self) -> Self | None:
        if type(self) is not Mixture:  # A subclass may have changed the formulas.
            return None
        turned = [attrs.evolve(each, rotation=_composed(self.rotation, each.rotation)) for each in self.components]
        return attrs.evolve(self, rotation=0, components=turned)

    def check_complete(self) -> None:
        for place, component in enumerate(self.components):
            try:
                component.check_complete()
            except LossgridError as error:
                raise error.under(f"components.{place}") from None

    def _present(self) -> list[tuple[float, Copula]]:
        total = math.fsum(self.weights)
        pairs = zip(self.weights, self.components, strict=True)
        return [(weight / total, component) for weight, component in pairs if weight]

    def _average(self, method: str, u: Array, v: Array) -> Array:
        (weight, first), *others = self._present()
        total = getattr(first, method)(u, v)
        total *= weight
        for weight, component in others:
            part = getattr(component, method)(u, v)
            part *= weight
            total += part
        return total


def _composed(first: int, second: int) -> Any:
    """The rotation that two make together. Each reflects the name's uniform, the factor's, or both."""
    by_reflections = [0, 90, 270, 180]
    return by_reflections[by_reflections.index(first) ^ by_reflections.index(second)]
