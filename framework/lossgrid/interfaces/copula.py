"""The link between a name and a factor."""

import abc
import functools
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from lossgrid.arrays import Array
from lossgrid.interfaces import copula_fallbacks, copula_tau
from lossgrid.interfaces.copula_wrappers import wrap_methods
from lossgrid.terms import Terms, parameter


@attrs.frozen(kw_only=True)
class Copula(Terms):
    """The joint law of a name's uniform U and a factor's uniform V. Low v is the bad state.

    A family defines `h`, and may replace any of the numerical fallbacks. It writes its formulas unrotated,
    for float arrays that lie strictly inside (0, 1): conversion, the edges and `rotation` are added for it.
    A family with one real parameter also takes Kendall's `tau` in its place.
    """

    hook: ClassVar[str] = "lossgrid_copulas"

    rotation: Literal[0, 90, 180, 270] = parameter(
        default=0, doc="Degrees: 90 reflects the name's uniform, 270 the factor's, and 180 both."
    )

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        wrap_methods(cls)

    @abc.abstractmethod
    def h(self, u: Array, v: Array) -> Array:
        """P(U ≤ u given V = v), on broadcastable arrays."""

    def h_inverse(self, q: Array, v: Array) -> Array:
        """The u at which ``h(u, v)`` reaches q."""
        return copula_fallbacks.h_inverse(self, q, v)

    def density(self, u: Array, v: Array) -> Array:
        """The joint density, which is the slope of `h` in u."""
        return copula_fallbacks.density(self, u, v)

    def cdf(self, u: Array, v: Array) -> Array:
        """P(U ≤ u and V ≤ v)."""
        return copula_fallbacks.cdf(self, u, v)

    def kendall_tau(self) -> float:
        """Kendall's rank correlation between U and V."""
        return copula_fallbacks.kendall_tau(self)

    def sample(self, size: int | tuple[int, ...], rng: np.random.Generator) -> tuple[Array, Array]:
        """Random pairs, as the arrays ``(u, v)``."""
        v = rng.random(size)
        return self.h_inverse(rng.random(size), v), v

    def breakpoints(self, u: Array) -> Array:
        """The v at which ``h(u, ·)`` jumps or kinks, in no set order.

        The shape is ``(k, *u.shape)`` if they depend on u, and ``(k,)`` if not.
        """
        return np.empty(0)

    @classmethod
    def extra_keys(cls) -> tuple[str, ...]:
        return ("tau",) if copula_tau.sole_parameter(cls) else ()

    @classmethod
    def resolve_extra_keys(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        return copula_tau.without_tau(cls, arguments)

    @functools.cached_property
    def _upright(self) -> "Copula":
        return attrs.evolve(self, rotation=0)


wrap_methods(Copula)
