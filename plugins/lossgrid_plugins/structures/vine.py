"""Independent factors, stacked."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid import Array, Copula, FactorStructure, LossgridError, Names, parameter
from lossgrid_plugins.structures import _links

Layers = list[tuple[Copula, Array]]


@attrs.frozen
class Vine(FactorStructure):
    """Each factor conditions the default probability that the factors before it left.

    A name's own list of copulas replaces the whole stack; it is independent of the factors past its end.
    """

    copulas: Sequence[Copula] = parameter(default=(), doc="One for each factor; the first is applied first.")

    def _stacks(self, names: Names) -> Iterator[tuple[Any, Sequence[Copula]]]:
        for rows, link in names.by_link:
            yield rows, self.copulas if link is None else link if isinstance(link, tuple) else (link,)

    def dimension(self, names: Names) -> int:
        if names.has_loadings:
            raise LossgridError("a name's own loading does not say which factor it is on. Give it a list of copulas.")
        depths = [len(stack) for _, stack in self._stacks(names)]
        if not min(depths):
            raise LossgridError("some names have no link. Give a list with one copula for each factor.", "copulas")
        for rows, stack in self._stacks(names):
            for place, copula in enumerate(stack):
                shared = stack is self.copulas
                _links.require_complete(
                    copula, f"copulas.{place}" if shared else "", None if shared else names.labels[rows][0]
                )
        return max(depths)

    def _each(self, through: Callable[[Array, Layers], Array], u: Array, v: Sequence[Array], names: Names) -> Array:
        found = [(rows, through(u[rows], list(zip(stack, v, strict=False)))) for rows, stack in self._stacks(names)]
        if len(found) == 1:
            return found[0][1]
        out = np.empty(np.broadcast_shapes(u.shape, *(each.shape for each in v)))
        for rows, values in found:
            out[rows] = values
        return out

    def conditional(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return self._each(_conditional, u, v, names)

    def density(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return self._each(_density, u, v, names)

    def inverse(self, q: Array, v: Sequence[Array], names: Names) -> Array:
        return self._each(_inverse, q, v, names)

    def breakpoints(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        found, rows_of_v = [], max([u.shape[1], *(each.shape[1] for each in v)])
        for rows, stack in self._stacks(names):
            if len(stack) > len(v) and stack[len(v)].breakpoints(np.array([0.5])).size:
                left = _conditional(u[rows], list(zip(stack, v, strict=False)))
                found.append(stack[len(v)].breakpoints(np.broadcast_to(left, (len(left), rows_of_v, 1))))
        return _links.stacked(found, rows_of_v)


def _conditional(u: Array, layers: Layers) -> Array:
    for copula, v in layers:
        u = copula.h(u, v)
    return u


def _density(u: Array, layers: Layers) -> Array:
    density = np.ones(1)
    for copula, v in layers:
        density, u = density * copula.density(u, v), copula.h(u, v)
    return density


def _inverse(q: Array, layers: Layers) -> Array:
    for copula, v in reversed(layers):
        q = copula.h_inverse(q, v)
    return q
