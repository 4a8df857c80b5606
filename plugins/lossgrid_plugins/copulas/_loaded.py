"""What the families that are set by a loading on the factor share."""

import abc
import math
from typing import Any, Self

import attrs
import numpy as np

from lossgrid import Array, Copula, LossgridError, Number, Terms, parameter

# With less noise than this, h is so near a step that quadrature is told where it starts and ends.
_STEEP = 1e-2
_SHOULDERS = np.array([-8.0, -2.0, 0.0, 2.0, 8.0])


@attrs.frozen(kw_only=True)
class Loaded(Copula):
    """A family whose link is a step at a loading of ±1."""

    loading: Number | None = parameter(-1, 1, default=None, doc="Correlation between a name and the factor.")
    correlation: Number | None = parameter(
        0, 1, default=None, doc="Correlation between two names: the loading squared."
    )

    def __attrs_post_init__(self) -> None:
        self.one_of("loading", "correlation", required=False)

    def check_complete(self) -> None:
        if self.loading is None and self.correlation is None:
            raise LossgridError("a key is missing. Give loading or correlation, here or to every name.")

    @property
    def factor_weight(self) -> float:
        """The loading, whichever key gave it."""
        self.check_complete()
        return math.sqrt(self.correlation or 0) if self.loading is None else self.loading

    @property
    def noise_weight(self) -> float:
        """√(1 − loading²)."""
        self.check_complete()
        if self.loading is None:
            return math.sqrt(1 - (self.correlation or 0))
        return math.sqrt((1 - self.loading) * (1 + self.loading))

    def noiseless_uniform(self, v: Array) -> Array:
        """The name's uniform given the factor's, or the reverse, when there is no noise."""
        return v if self.factor_weight > 0 else 1 - v

    def noiseless_h(self, u: Array, v: Array) -> Array:
        return (self.noiseless_uniform(v) <= u).astype(float)

    def require_density(self) -> None:
        if not self.noise_weight:
            raise LossgridError("a copula with a loading of 1 or -1 has no density. Use a weaker loading.")

    @abc.abstractmethod
    def factor_at(self, u: Array, noise: Array) -> Array:
        """The v at which this much noise puts a name on its default barrier."""

    def breakpoints(self, u: Array) -> Array:
        if not self.noise_weight:
            return self.noiseless_uniform(u)[None].copy()
        if self.noise_weight < _STEEP:
            return self.factor_at(u, _SHOULDERS.reshape(-1, *[1] * u.ndim))
        return np.empty(0)


@attrs.frozen(kw_only=True)
class Elliptical(Loaded):
    """A family whose Kendall's tau depends on the loading alone."""

    def kendall_tau(self) -> float:
        return 2 / math.pi * math.atan2(self.factor_weight, self.noise_weight)

    def reflected_loading(self) -> Self:
        """This copula without its rotation. The law is symmetric, so each reflection only turns the loading's sign."""
        if self.rotation in (0, 180):
            return attrs.evolve(self, rotation=0)
        return attrs.evolve(self, rotation=0, loading=-self.factor_weight, correlation=None)

    @classmethod
    def extra_keys(cls) -> tuple[str, ...]:
        return ("tau",)

    @classmethod
    def resolve_extra_keys(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        arguments = dict(arguments)
        if (tau := arguments.pop("tau", None)) is None:
            return arguments
        for name in ("loading", "correlation"):
            if arguments.get(name) is not None:
                raise LossgridError(f"{name} and tau are alternatives. Give only one of them.")
        if cls.kendall_tau is not Elliptical.kendall_tau:
            return arguments | {"loading": _loading_at_tau(cls, arguments, _Tau(tau=tau).tau)}
        sign = -1 if arguments.get("rotation") in (90, 270) else 1
        return arguments | {"loading": math.sin(sign * math.pi / 2 * _Tau(tau=tau).tau)}


def _loading_at_tau(cls: Any, arguments: dict[str, Any], tau: float) -> float:
    """For a subclass with a `kendall_tau` of its own, which the sine formula does not invert."""
    from scipy import optimize

    def miss(loading: float) -> float:
        return cls(**arguments | {"loading": loading}).kendall_tau() - tau

    if miss(-1) * miss(1) > 0:
        raise LossgridError(f"{tau:g} is out of this family's reach. Give a weaker one.", "tau")
    return optimize.brentq(miss, -1, 1, xtol=1e-14)


@attrs.frozen(kw_only=True)
class _Tau(Terms):
    """Reads and checks a tau like any declared key."""

    tau: Number = parameter(-1, 1, doc="Kendall's tau between a name and the factor.")
