"""The laws of a linear model's factor and noise, as a spec or SciPy states them."""

import functools
import math
from typing import Any, Literal

import attrs
import numpy as np
from scipy.special import k1e

from lossgrid import Array, LossgridError, Number, Terms, parameter
from lossgrid_plugins.copulas._laws import TabulatedLaw, from_density
from lossgrid_plugins.copulas._student import NORMAL, student_curve

_KEYS = {"normal": (), "t": ("dof",), "nig": ("alpha", "beta")}


@attrs.frozen(kw_only=True)
class StandardLaw(Terms):
    """A law with mean 0 and variance 1: normal, Student t or normal-inverse-Gaussian."""

    type: Literal["normal", "t", "nig"] = parameter(default="normal", doc="The family of the law.")
    dof: Number | None = parameter(2, exclusive="low", default=None, doc="For t: the degrees of freedom.")
    alpha: Number | None = parameter(
        0, exclusive="low", default=None, doc="For nig: the steepness of the tails; smaller is fatter."
    )
    beta: Number | None = parameter(default=None, doc="For nig: the skew, smaller in size than alpha; 0 if left out.")

    def __attrs_post_init__(self) -> None:
        for name in ("dof", "alpha", "beta"):
            given, taken = getattr(self, name) is not None, name in _KEYS[self.type]
            if given and not taken:
                raise LossgridError(f"a {self.type} law has no {name}. Remove it, or change `type`.", name)
            if taken and not given and name != "beta":
                raise LossgridError(f"this key is missing. A {self.type} law needs it.", name)
        if self.alpha and self.beta and abs(self.beta) >= self.alpha:
            raise LossgridError(f"{self.beta:g} must be smaller in size than alpha = {self.alpha:g}.", "beta")


def check_law(law: Any, key: str) -> None:
    if not isinstance(law, StandardLaw) and not (hasattr(law, "dist") and hasattr(law.dist, "logpdf")):
        raise LossgridError(
            f'{law!r:.80} is not a continuous law. Give a table like {{ type = "t", dof = 5 }} or, '
            "from Python, a frozen SciPy law like scipy.stats.logistic().",
            key,
        )


@functools.lru_cache(maxsize=32)  # Calibration and per-name loadings reuse the same laws.
def tabulated(law: Any) -> TabulatedLaw:
    if not isinstance(law, StandardLaw):
        return _from_scipy(law)
    if law.alpha:
        return _normal_inverse_gaussian(law.alpha, law.beta or 0.0)
    dof = min(law.dof or NORMAL, NORMAL)
    return TabulatedLaw(student_curve(dof), math.sqrt((dof - 2) / (dof + 1)))


def _normal_inverse_gaussian(alpha: float, beta: float) -> TabulatedLaw:
    gamma = math.sqrt(alpha - beta) * math.sqrt(alpha + beta)
    delta = gamma * (gamma / alpha) ** 2  # This makes the variance 1.
    width = min(delta, 1)  # With fat tails, the peak is far narrower than the deviation.
    if delta * gamma > 1e40:
        return tabulated(StandardLaw())
    skew = beta / gamma
    centre = skew if delta * gamma > 1 else 0.0  # The bulk is at the mean, or else at the narrow peak.

    def log_density(x: Array) -> Array:
        # With x = δ sinh(angle), the exponent's three large terms merge into one that does not cancel.
        shift = x * width / delta
        place = centre + shift
        stretch = np.hypot(1, place)
        turn = np.arcsinh(place) - math.asinh(skew)
        if centre:  # The same difference of angles, in a form that stays accurate when it is small.
            sine = shift * (centre + place) / (place * math.hypot(1, centre) + centre * stretch)
            turn = np.where(np.abs(shift) < abs(centre), np.arcsinh(sine), turn)
        exponent = -2 * delta * gamma * np.sinh(turn / 2) ** 2
        return np.log(alpha * width / math.pi * k1e(alpha * delta * stretch) / stretch) + exponent

    return from_density(log_density, (-math.inf, math.inf)).times(width)


def _from_scipy(law: Any) -> TabulatedLaw:
    """A shift does not change the copula, so the law is centred on its median."""
    lower, median, upper = quartiles = law.ppf([0.25, 0.5, 0.75])
    if not (np.isfinite(quartiles).all() and lower < upper):
        raise LossgridError("this SciPy law has no quartiles. Check its parameters.")
    width, deviation = upper - lower, float(law.std())
    low, high = (np.array(law.support()) - median) / width
    table = from_density(lambda x: law.logpdf(median + width * x) + math.log(width), (low, high))
    return table.times(width / deviation if math.isfinite(deviation) else width)
