"""The loss distribution that meets some expected base losses and is otherwise nearest to a given one.

Nearest means least relative entropy, as in Avellaneda's calibration by minimum relative entropy (1998).
"""

import numpy as np

from lossgrid import Array

_MOST_STEPS, _PRECISION = 100, 1e-11


def nearest_law(losses: Array, prior: Array, strikes: Array, expected: Array) -> Array | None:
    """The probabilities under which E min(loss, strike) is as `expected`, or None if no law gives that."""
    misses = np.minimum(losses, strikes[:, None]) / expected[:, None] - 1
    with np.errstate(divide="ignore"):
        logs = np.log(prior)

    def tilted(multipliers: Array) -> tuple[Array, float]:
        exponents = logs + multipliers @ misses
        weights = np.exp(exponents - exponents.max())
        return weights / weights.sum(), float(exponents.max() + np.log(weights.sum()))

    # Newton's method on the dual problem, which is convex and has one multiplier for each strike.
    multipliers = np.zeros(len(strikes))
    pmf, dual = tilted(multipliers)
    for _ in range(_MOST_STEPS):
        gradient = misses @ pmf
        if np.abs(gradient).max() < _PRECISION:
            return pmf
        centred = misses - gradient[:, None]
        step = -np.linalg.lstsq((centred * pmf) @ centred.T, gradient, rcond=1e-14)[0]
        while (trial := tilted(multipliers + step))[1] > dual + 1e-14 and np.abs(step).max() > 1e-12:
            step /= 2
        multipliers, (pmf, dual) = multipliers + step, trial
    return None
