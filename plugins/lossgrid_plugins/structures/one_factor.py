"""One factor."""

from collections.abc import Sequence

import attrs

from lossgrid import Array, Copula, FactorStructure, Names, parameter
from lossgrid_plugins.structures import _links


@attrs.frozen
class OneFactor(FactorStructure):
    """Every name is linked to one common factor."""

    copula: Copula | None = parameter(default=None, doc="The link of each name that has none of its own.")

    def dimension(self, names: Names) -> int:
        _links.check(names, self.copula)
        return 1

    def conditional(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return _links.evaluate("h", names, self.copula, u, v[0])

    def density(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return _links.evaluate("density", names, self.copula, u, v[0])

    def inverse(self, q: Array, v: Sequence[Array], names: Names) -> Array:
        return _links.evaluate("h_inverse", names, self.copula, q, v[0])

    def breakpoints(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return _links.breakpoints(names, self.copula, u)
