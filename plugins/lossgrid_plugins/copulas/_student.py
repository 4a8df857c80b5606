"""Student's t law in the coordinate w, where x = √(dof/(dof + 1))·sinh w. No quantile overflows in w."""

import functools
import math

import numpy as np
from scipy.special import poch, stdtr

from lossgrid import Array
from lossgrid_plugins.copulas._curve import Curve

# Outside these degrees of freedom, the law's limit is reached to within the table's accuracy.
FEWEST, NORMAL = 1e-12, 1e22


def damped_sinh(w: Array) -> Array:
    """sinh(w)·exp(-|w|)."""
    return np.copysign(np.expm1(-2 * np.abs(w)) / 2, w)


def log_cosh(w: Array) -> Array:
    return np.logaddexp(w, -w) - math.log(2)


def log_density(dof: float, w: Array) -> Array:
    """The log of the density of x/√dof, at w."""
    with np.errstate(divide="ignore"):
        log_square = 2 * (np.abs(w) + np.log(np.abs(damped_sinh(w)))) - math.log1p(dof)
    return _log_peak(dof) - (dof + 1) / 2 * np.logaddexp(0, log_square)


def _log_peak(dof: float) -> float:
    return math.log(poch(dof / 2, 0.5) / math.sqrt(math.pi))


@functools.lru_cache(maxsize=64)  # Names with different loadings mostly share their degrees of freedom.
def student_curve(dof: float) -> Curve:
    log_root = math.log1p(dof) / 2
    power_law_from = 20 + log_root

    def log_odds(w: Array) -> Array:
        size = np.abs(w)
        near = size < power_law_from
        log_tail = _log_peak(dof) - math.log(dof) - dof * (size - math.log(2) - log_root)
        log_tail[near] = np.log(stdtr(dof, -math.sqrt(dof / (dof + 1)) * np.sinh(size[near])))
        return np.copysign(np.log1p(-np.exp(log_tail)) - log_tail, w)

    # The table ends where (1 + x²/dof)^(-dof/2), and so nearly the tail, is the smallest normal float.
    reach = 703 / dof
    if reach > 20:
        end = reach + math.log(2) + log_root
    else:
        end = math.asinh(math.sqrt(math.expm1(2 * reach) * (dof + 1)))
    return Curve(log_odds, -end, end, 2e-13)
