"""The normal distribution function and quantile, as loops without calls or branches so that they vectorise.

Coefficients run from the highest power down. The ratios were fitted in mpmath by least squares on the
relative error, linearised and reweighted four times, at 90 points that crowd towards both ends of the range.
"""

import math

import numpy as np

from lossgrid import Array, kernel

# fmt: off
# Φ(-x)·exp(x²/2) for x from 0 to 39, to 4e-15.
_TAIL_TOP = (
    8.193054131475428e-06, 0.00018714596218465888, 0.0020860535750737, 0.014566984375456197,
    0.06914637652641158, 0.2279348513089276, 0.5110771869071357, 0.719838683383768, 0.5,
)
_TAIL_BOTTOM = (
    2.053694114080057e-05, 0.00046910536043092034, 0.0052494978037160986, 0.036983120809127266,
    0.17851213212596623, 0.6069241477319565, 1.4441453374330957, 2.307470489650961, 2.2375619275708445, 1.0,
)
# -Φ⁻¹(p)/r, where r = √(-log p) - √(log 2), for every float p up to 1/2, to 1e-15.
_QUANTILE_TOP = (
    2.4872051004275173e-07, 3.786051200404758e-05, 0.001691744235350081, 0.03191878553032482,
    0.3046134769017442, 1.649563290083072, 5.400149958998598, 10.811882275882633, 12.775186121764486,
    8.077532933692, 2.0869049285023022,
)
_QUANTILE_BOTTOM = (
    1.7587155343863627e-07, 2.662530398120291e-05, 0.0011747065604352607, 0.021665798743494877,
    0.19999597965608262, 1.0395430782898214, 3.2491664481161493, 6.172342343196976, 6.88540456791613,
    4.102573625044217, 1.0,
)
# 2^x for x from -1/2 to 1/2, to 3e-16, by mpmath.chebyfit.
_POWER_OF_TWO = (
    7.072585949269223e-09, 1.0208690299958306e-07, 1.321544258792169e-06, 1.5252657260200837e-05,
    0.0001540353044173605, 0.0013333558230164974, 0.009618129107606888, 0.05550410866444772,
    0.24022650695910097, 0.69314718055995, 1.0,
)
# fmt: on
_HALF_LOG2_E = 0.5 / math.log(2)
_ROOT_LOG_2 = math.sqrt(math.log(2))
# Adding this rounds to a whole number, and leaves that number plus the exponent's bias in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
# Beyond this, Φ(-x) is below the smallest normal float.
_FARTHEST = 37.6


@kernel
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@kernel
def cdf_in_place(values: Array) -> None:
    for index in range(len(values)):
        x = values[index]
        size = abs(x)
        exponent = -_HALF_LOG2_E * size * size
        rounded = exponent + _ROUNDER
        whole_power = np.int64(np.float64(rounded).view(np.int64) << 52).view(np.float64)
        rest = _polynomial(_POWER_OF_TWO, exponent - (rounded - _ROUNDER))
        tail = _polynomial(_TAIL_TOP, size) / _polynomial(_TAIL_BOTTOM, size) * rest * whole_power
        tail = 0.0 if size > _FARTHEST else tail
        values[index] = 1 - tail if x > 0 else tail


@kernel
def quantile_in_place(log_tails: Array, p: Array, scale: float) -> None:
    """Turn log min(p, 1 - p) into scale·Φ⁻¹(p)."""
    for index in range(len(p)):
        r = math.sqrt(-log_tails[index]) - _ROOT_LOG_2
        size = scale * r * _polynomial(_QUANTILE_TOP, r) / _polynomial(_QUANTILE_BOTTOM, r)
        log_tails[index] = -size if p[index] < 0.5 else size
