"""The normal distribution function and quantile, as loops without calls or branches so that they vectorise.

Coefficients run from the highest power down. The ratios were fitted in mpmath by least squares on the
relative error, linearised and reweighted four times, at 90 points that crowd towards both ends of the range.
"""

import math

import numpy as np

from lossgrid import Array, kernel

# fmt: off
# Φ(-x)·exp(x²/2)/c for x from 0 to 37.8, to 2e-13. With c ≈ 0.399 both lead with 1, which saves multiplies.
_TAIL_TOP = (
    1.0, 19.09200145405295, 176.91092513128777, 1010.4702767827856, 3813.014890935017, 9510.99832549515,
    14661.876395074067, 11098.975459979454,
)
_TAIL_BOTTOM = (
    1.0, 19.092001360429396, 177.91093076768436, 1029.5620486634687, 3987.93182742329, 10483.17343118671,
    18132.583005663208, 18764.312028745957, 8855.701155547675,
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
# c·2^x for x from -1/2 to 1/2, to 2e-14, by mpmath.chebyfit.
_POWER_OF_TWO = (
    4.071567177167677e-08, 5.289833108501292e-07, 6.0849361156270955e-06, 6.145080983474499e-05,
    0.0005319320111666581, 0.0038370783917869244, 0.02214293567057099, 0.09583651044718562,
    0.2765257167196213, 0.3989422801896688,
)
# fmt: on
_HALF_LOG2_E = 0.5 / math.log(2)
_ROOT_LOG_2 = math.sqrt(math.log(2))
# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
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
        rest = _polynomial(_POWER_OF_TWO, exponent - (rounded - _ROUNDER))
        # Multiply by the whole power of two by adding it to the exponent's bits.
        bits = np.float64(rest).view(np.int64) + (np.float64(rounded).view(np.int64) << 52)
        bell = np.int64(bits).view(np.float64)
        tail = _polynomial(_TAIL_TOP, size) / _polynomial(_TAIL_BOTTOM, size) * bell
        tail = 0.0 if size > _FARTHEST else tail
        values[index] = 1 - tail if x > 0 else tail


@kernel
def cdf_of_sums(shifts: Array, rows: Array, out: Array) -> None:
    """Φ of each shift plus its row, cycling through the rows, in blocks that stay in the fastest cache."""
    count, width = rows.shape
    done = 0
    for index in range(len(shifts)):
        shift, row, end = shifts[index], rows[index % count], (index + 1) * width
        target = out[end - width : end]
        for column in range(width):
            target[column] = shift + row[column]
        if end - done >= 2048:
            whole_vectors = end - end % 8
            cdf_in_place(out[done:whole_vectors])
            done = whole_vectors
    cdf_in_place(out[done:])


@kernel
def quantile_in_place(log_tails: Array, p: Array, scale: float) -> None:
    """Turn log min(p, 1 - p) into scale·Φ⁻¹(p)."""
    for index in range(len(p)):
        r = math.sqrt(-log_tails[index]) - _ROOT_LOG_2
        size = scale * r * _polynomial(_QUANTILE_TOP, r) / _polynomial(_QUANTILE_BOTTOM, r)
        log_tails[index] = -size if p[index] < 0.5 else size
