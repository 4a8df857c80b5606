"""A copula's other functions, computed from its h alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lossgrid.core.accuracy import warn
from lossgrid.core.arrays import Array
from lossgrid.core.integrals import integrate
from lossgrid.interfaces.copula_methods.wrappers import SMALLEST

_BLOCK = 512


def h_inverse(copula: Any, q: Array, v: Array) -> Array:
    # Positive floats are ordered like their bits, so fixing one bit at a time is exact in any tail.
    below = np.zeros(np.broadcast(q, v).shape, dtype=np.int64)
    broken = np.zeros(below.shape, dtype=bool)
    for bit in range(61, -1, -1):
        trial = below | (1 << bit)
        reached = copula.h(np.minimum(trial.view(float), 1), v)
        broken |= np.isnan(reached)
        below = np.where(reached < q, trial, below)
    return np.where(broken, np.nan, (below + 1).view(float))


def density(copula: Any, u: Array, v: Array) -> Array:
    """Central differences at ever shorter steps, extrapolated; each point keeps its steadiest estimate."""
    u = u.clip(2.0**-990, 1 - 2.0**-30)  # Any nearer, floats leave no room for a step.
    step = 2.0 ** np.floor(np.log2(np.minimum(u, 1 - u)))
    best = np.zeros(np.broadcast(u, v).shape)
    least_error = np.full(best.shape, np.inf)
    previous: list[Array] = []
    for _ in range(20):
        step = step / 2
        above, below = copula.h(u + step, v), copula.h(u - step, v)
        row = [(above - below) / (2 * step)]
        for order, coarser in enumerate(previous[:3], start=1):
            row.append(row[-1] + (row[-1] - coarser) / (4**order - 1))
        if len(previous) == 4:
            error = np.abs(row[-1] - previous[-1]) + 1e-15 * above / step
            best = np.where((error < least_error) | np.isnan(error), row[-1], best)
            least_error = np.minimum(error, least_error)
        previous = row
    return np.maximum(best, 0)


def cdf(copula: Any, u: Array, v: Array) -> Array:
    shape = np.broadcast(u, v).shape
    u, v = np.broadcast_to(u, shape).ravel(), np.broadcast_to(v, shape).ravel()
    blocks = [_cdf_block(copula, u[i : i + _BLOCK], v[i : i + _BLOCK]) for i in range(0, len(u), _BLOCK)]
    return np.minimum(np.concatenate(blocks), np.minimum(u, v)).reshape(shape)


def _cdf_block(copula: Any, u: Array, v: Array) -> Array:
    """The integral of h over the factor's log-odds, in which both tails are smooth."""
    end, corner = _log_odds(v), _log_odds(np.minimum(u, v).clip(0, 0.5))
    start = corner - 36
    breaks = _log_odds(copula.breakpoints(u).clip(SMALLEST, 1 - 1e-16))
    edges = np.stack(np.broadcast_arrays(start, corner - 12, corner - 4, corner, -3, 0, 3, end, *breaks))

    def integrand(owner: Array, log_odds: Array) -> Array:
        odds = np.exp(log_odds)
        factor = odds / (1 + odds)
        return copula.h(u[owner], factor) * factor / (1 + odds)

    return _integrals(integrand, edges.clip(start, end), 1e-11, 1e-15 * np.minimum(u, v))


def kendall_tau(copula: Any) -> float:
    """4·E[C(U, V)] − 1, over the independent uniforms V and h(U, V): smooth at any strength of link."""

    def mean_given(_: Array, position: Array) -> Array:
        v, weight = (part.ravel() for part in _eased(position))

        def integrand(owner: Array, position: Array) -> Array:
            q, weight = _eased(position)
            return copula.cdf(copula.h_inverse(q, v[owner]), v[owner]) * weight

        edges = np.repeat([[0.0], [1.0]], len(v), axis=1)
        return (_integrals(integrand, edges, 0, 1e-8) * weight).reshape(position.shape)

    fixed = copula.breakpoints(np.array([0.5]))
    breaks = fixed if fixed.ndim == 1 else np.empty(0)
    edges = np.concatenate([[0, 1], np.arccos(1 - 2 * breaks) / np.pi])
    return float(np.clip(4 * _integrals(mean_given, edges[:, None], 0, 5e-8)[0] - 1, -1, 1))


def _eased(position: Array) -> tuple[Array, Array]:
    """A change of variable on [0, 1] that slows at both ends, and its slope."""
    return np.sin(np.pi / 2 * position) ** 2, np.pi / 2 * np.sin(np.pi * position)


def _log_odds(p: Array) -> Array:
    return np.log(p) - np.log1p(-p)


def _integrals(
    integrand: Callable[[Array, Array], Array], edges: Array, relative: float, absolute: Array | float
) -> Array:
    total, missed = integrate(integrand, edges, relative=relative, absolute=absolute)
    if missed.max() > 1e-7:
        warn(f"a copula's h is too rough to integrate: the result may be off by {missed.max():.1g}.")
    return total
