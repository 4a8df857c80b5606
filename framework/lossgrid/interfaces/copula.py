"""The link between a name and a factor."""

import abc
import functools
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, Self

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters import Number, Terms, parameter
from lossgrid.core.parameters.convert import keys_of
from lossgrid.interfaces.copula_methods import fallbacks, tau
from lossgrid.interfaces.copula_methods.wrappers import wrap_methods

if TYPE_CHECKING:

    @attrs.frozen(kw_only=True)
    class _TakesTau(Terms):
        """Tells type checkers of `tau`, which is an argument of the constructor but is not kept."""

        tau: Number | None = None
else:
    _TakesTau = Terms


class Links(Protocol):
    """A copula's functions for many names at once, where the first axis of `u` runs over the names."""

    def h(self, u: Array, v: Array) -> Array: ...
    def h_inverse(self, q: Array, v: Array) -> Array: ...
    def density(self, u: Array, v: Array) -> Array: ...
    def breakpoints(self, u: Array) -> Array: ...


@attrs.frozen(kw_only=True)
class Copula(_TakesTau):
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
        return fallbacks.h_inverse(self, q, v)

    def density(self, u: Array, v: Array) -> Array:
        """The joint density, which is the slope of `h` in u."""
        return fallbacks.density(self, u, v)

    def cdf(self, u: Array, v: Array) -> Array:
        """P(U ≤ u and V ≤ v)."""
        return fallbacks.cdf(self, u, v)

    def kendall_tau(self) -> float:
        """Kendall's rank correlation between U and V."""
        return fallbacks.kendall_tau(self)

    def sample(self, size: int | tuple[int, ...], rng: np.random.Generator) -> tuple[Array, Array]:
        """Random pairs, as the arrays ``(u, v)``."""
        v = rng.random(size)
        return self.h_inverse(rng.random(size), v), v

    def breakpoints(self, u: Array) -> Array:
        """The v at which ``h(u, ·)`` jumps or kinks, in no set order.

        The shape is ``(k, *u.shape)`` if they depend on u, and ``(k,)`` if not.
        """
        return np.empty(0)

    def with_loading(self, loading: float) -> "Copula":
        """This copula for a name that has its own `loading`.

        By default it replaces the key `loading`. Override it if the family's loading has another name.
        """
        keys = keys_of(type(self))
        if "loading" not in keys:
            raise LossgridError(
                f"some names have their own loading, but a {type(self).__name__} copula has none. "
                "Use a family with a loading, such as gaussian or t, or list the column in `portfolio.ignore`."
            )
        others = {key for keys in self.alternative_keys() if "loading" in keys for key in keys} & keys.keys()
        changes: dict[str, Any] = dict.fromkeys(others) | {"loading": loading}
        return attrs.evolve(self, **changes)

    def with_loadings(self, loadings: Array) -> Links | None:
        """An optional fast path: the links of many names at once, for `loadings` shaped ``[names, 1, 1]``.

        With None, `with_loading` makes a copula for each distinct loading.
        """
        return None

    def without_rotation(self) -> Self | None:
        """An equal copula of this family whose `rotation` is 0, if there is one.

        It is optional. Rotating works on 1 − v, which loses a v below 1e-16, and this form does not.
        """
        return None

    def check_complete(self) -> None:
        """Refuse a copula that lacks a key, such as a loading that was left for the names to give."""

    @classmethod
    def extra_keys(cls) -> tuple[str, ...]:
        return ("tau",) if tau.sole_parameter(cls) else ()

    @classmethod
    def alternative_keys(cls) -> tuple[tuple[str, ...], ...]:
        if "tau" not in cls.extra_keys():  # A key of the family's own may be called tau.
            return super().alternative_keys()
        sole = tau.sole_parameter(cls)
        return (("loading", "correlation", "tau"), *([(sole.name, "tau")] if sole else []))

    @classmethod
    def resolve_extra_keys(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        return tau.without_tau(cls, arguments)

    @property
    def upright_form(self) -> tuple["Copula", int]:
        """An unrotated copula of this family, and the rotation that turns it into this one.

        :meta private:
        """
        return self._upright_form if self.rotation else (self, 0)

    @functools.cached_property
    def _upright_form(self) -> tuple["Copula", int]:
        equal = self.without_rotation()
        return (attrs.evolve(self, rotation=0), self.rotation) if equal is None else (equal, 0)


wrap_methods(Copula)
