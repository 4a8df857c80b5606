"""Sums and differences of exponentials that neither overflow nor cancel."""

import numpy as np

from lossgrid import Array

# A theta this near independence is independence to double precision, in any tail.
NEGLIGIBLE = 1e-22
_SMALLEST = float(np.finfo(float).tiny)


def softplus(x: Array, sharpness: float = 1.0) -> Array:
    """log(1 + exp(sharpness·x))/sharpness, in a new array."""
    result = np.abs(x)
    with np.errstate(over="ignore"):
        result *= -sharpness
    np.log1p(np.exp(result, out=result), out=result)
    result /= sharpness
    result += np.maximum(x, 0)
    return result


def one_minus_exp(x: Array, rate: float = 1.0) -> Array:
    """1 - exp(-rate·x)."""
    with np.errstate(over="ignore"):
        return -np.expm1(-rate * x)


def log_one_minus_exp(x: Array, rate: float = 1.0) -> Array:
    """log(1 - exp(-rate·x)) for positive x, even if the product underflows."""
    gap = one_minus_exp(x, rate)
    return np.where(gap < _SMALLEST, np.log(x) + np.log(rate), np.log(np.maximum(gap, _SMALLEST)))


def log_odds(p: Array) -> Array:
    return np.log(p / (1 - p))


def probability_in_place(log_odds: Array) -> Array:
    """The inverse of `log_odds`; several times faster than scipy.special.expit."""
    with np.errstate(over="ignore"):
        np.exp(np.negative(log_odds, out=log_odds), out=log_odds)
    log_odds += 1
    return np.divide(1, log_odds, out=log_odds)
