"""Scrambled Sobol points for expected payoffs at many dates, and the errors of any sampled estimate.

The points are turned and stretched toward the one direction in which losses grow fastest, which moves smoothly with
the model, as fits and sensitivities need. Whole laws, whose far tails matter, are left to `numerics.sampling`.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
from scipy import special

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.numerics.execution.workers import Mapper, report_progress
from lossgrid.numerics.quadrature.integrand import HEAD, MASS, Integrals, Integrand, Nodes, Sums, pieces

REPLICATES = 16
STANDARD_ERRORS = 3
_FIRST_POINTS = 128
_DRAWS_AT_A_TIME = 2**24
_NUDGE = 0.01
_MOST_UNEVEN = 0.35
# A smaller value, such as a senior tranche's expected loss, is held to the error that this one would be.
_SMALL_VALUE = 0.03
# The proposal along that direction. It is wider than the normal on both sides, so weights stay bounded.
_SHIFT, _STRETCH = -0.8, 1.8


def worst_direction(exposure: Callable[[Array], Array], dimension: int) -> Array:
    """The unit vector along which `exposure`, a function of scores ``[dimension, points]``, falls in the tail."""
    direction = np.zeros(dimension)
    nudges = 0.25 * np.hstack([np.eye(dimension), -np.eye(dimension)])
    for _ in range(3):
        values = exposure(-2 * direction[:, None] + nudges)
        slope = values[dimension:] - values[:dimension]
        if not np.linalg.norm(slope) > 0:
            break
        direction = slope / np.linalg.norm(slope)
    return direction if direction.any() else np.full(dimension, dimension**-0.5)


def likeliest(log_likelihood: Callable[[Array], Array], dimension: int) -> Array:
    """The scores at which the factors' density peaks, given evidence."""
    from scipy import optimize

    nudges = _NUDGE * np.hstack([np.eye(dimension), -np.eye(dimension)])

    def cost(scores: Array) -> tuple[float, Array]:
        above, below = log_likelihood(scores[:, None] + nudges).reshape(2, -1)
        return scores @ scores / 2 - (above + below).mean() / 2, scores - (above - below) / (2 * _NUDGE)

    bounds = [(-20, 6)] * dimension
    found = optimize.minimize(cost, np.zeros(dimension), jac=True, bounds=bounds, options={"maxfun": 30, "gtol": 0.01})
    return found.x


def scrambled(dimension: int, seed: int | tuple[int, ...]) -> list[Any]:
    """An independently scrambled Sobol sequence for each replicate."""
    from scipy.stats import qmc

    seeds = np.random.SeedSequence(seed).spawn(REPLICATES)
    return [qmc.Sobol(dimension, rng=np.random.default_rng(child)) for child in seeds]


def reflected(scores: Array, direction: Array) -> Array:
    """The scores in the mirror that takes the first axis, where Sobol points are most even, to the direction."""
    mirror = np.eye(1, len(direction))[0] - direction
    mirror /= np.linalg.norm(mirror) or 1.0
    return scores - np.multiply.outer(2 * mirror, np.einsum("f,f...->...", mirror, scores))


def points(centre: Array, direction: Array, seed: int) -> Iterator[tuple[Array, Array]]:
    """Ever more factors ``[dimension, replicates, points]`` with their weights.

    Each round doubles the number so far. It comes in several equal parts if it would take too much memory.
    """
    samplers = scrambled(len(direction), seed)
    most = 2 ** int(np.log2(_DRAWS_AT_A_TIME / (REPLICATES * len(direction))))
    count = total = _FIRST_POINTS
    while True:
        draws = [sampler.random(count) for sampler in samplers]
        # Neighbours then have alike laws, which the engines work on together.
        ordered = np.stack([draw[np.argsort(draw[:, 0])].T for draw in draws], axis=1)
        scores = special.ndtri(ordered + 2.0**-31)
        along = _SHIFT + _STRETCH * scores[0]
        weights = _STRETCH * np.exp((scores[0] ** 2 - along**2) / 2)
        scores[0] = along
        scores = reflected(scores, direction)
        weights *= np.exp(-np.tensordot(centre, scores, 1) - centre @ centre / 2)
        yield special.ndtr(np.minimum(scores + centre[:, None, None], 8)), weights
        count = min(total, most)
        total += count


@attrs.frozen(eq=False)
class _Piece:
    dates: Array
    v: Array
    weights: Array


def _evaluate(integrand: Integrand, piece: _Piece) -> Sums:
    rows, width = len(piece.dates), len(piece.weights)
    v = tuple(np.repeat(each[None, None, :], rows, axis=1) for each in piece.v)
    return integrand.sums(Nodes(piece.dates, v, width), np.tile(piece.weights, (rows, 1, 1)), piece.dates)


@attrs.frozen(kw_only=True)
class Stop:
    """When to stop adding points. Three standard errors must meet both aims; an infinite one is none."""

    absolute: float
    #: As a fraction of each value's largest size over the dates.
    relative: float
    least_points: int
    most_points: int

    def is_met(self, integrals: Integrals, cumulative: bool) -> bool:
        mass = np.maximum(integrals.values[:, MASS], 1e-300)
        errors = integrals.errors / mass
        if self.relative == np.inf or integrals.values.shape[1] == HEAD or cumulative:
            return bool((errors <= min(self.absolute, self.relative)).all())
        values = integrals.values / mass[:, None]
        own = STANDARD_ERRORS * np.linalg.norm(deviations(integrals, values)[:, :, HEAD:], axis=1)
        sizes = np.maximum(np.abs(values[:, HEAD:]).max(axis=0), _SMALL_VALUE)
        return bool((errors <= self.absolute).all() and (own <= self.relative * sizes).all())


def integrate(
    integrand: Integrand,
    dates: int,
    centre: Array,
    direction: Array,
    *,
    stop: Stop,
    seed: int,
    mapper: Mapper,
) -> Integrals:
    """Double the points until three standard errors meet the aim, or there would be too many."""
    check_room(dates * REPLICATES * integrand.size)
    integrals = Integrals.zeros(dates, integrand.size)
    sums = np.zeros((dates, REPLICATES, HEAD + integrand.size))
    used = 0
    for v, weights in points(centre, direction, seed):
        report_progress("factor samples", used * REPLICATES, (used + v.shape[2]) * REPLICATES)
        cuts = [(r, i, j) for r in range(REPLICATES) for i, j in pieces(dates, v.shape[2], integrand.batch)]
        work = [_Piece(np.arange(dates)[i], v[:, r, j], weights[r, j]) for r, i, j in cuts]
        for (r, i, _), saved in zip(cuts, mapper(functools.partial(_evaluate, integrand), work), strict=True):
            integrals.count(Sums(*saved).add_to(sums[i, r : r + 1]))  # A saved piece comes back as a list.
        used += v.shape[2]
        if used.bit_count() > 1:  # Only a power of two of the points is evenly spread.
            continue
        integrals.points = used * REPLICATES
        summarise(integrals, sums / used, integrand.cumulative)
        enough = 2 * integrals.points > stop.least_points and stop.is_met(integrals, integrand.cumulative)
        if (enough and is_spread(sums[:, :, MASS])) or 2 * integrals.points > stop.most_points:
            break
    report_progress("factor samples", integrals.points, integrals.points)
    if integrand.size:  # A likelihood alone states its own error, however large.
        require_spread(sums[:, :, MASS])
    return integrals


def is_spread(masses: Array) -> bool:
    """Whether the replicates' total weights agree well enough for their errors to mean something.

    Evidence can leave nearly all the weight on a few points, whose ratios then look certain.
    """
    relative = masses / np.maximum(masses.mean(axis=-1, keepdims=True), 1e-300)
    return bool((relative.std(axis=-1, ddof=1) <= _MOST_UNEVEN).all())


def require_spread(masses: Array) -> None:
    if not is_spread(masses):
        raise LossgridError(
            "these events pin the factors down so narrowly that only a few sampled points fit them. Raise "
            "engine.max_nodes, give fewer events, or use weaker links.",
            "given",
        )


def check_room(numbers: int) -> None:
    """Refuse replicates of this many numbers, if the few copies that summarising them takes would not fit."""
    limits.WORKING_NUMBERS.check(3 * numbers)


def summarise(integrals: Integrals, replicates: Array, cumulative: bool) -> None:
    """Set the totals to the mean of independent estimates, with three standard errors."""
    integrals.replicates, integrals.values = replicates, replicates.mean(axis=1)
    if replicates.shape[2] == HEAD:
        # Nothing is asked for but the likelihood of the evidence.
        integrals.errors = mass_errors(replicates)
        return
    spread = deviations(integrals, integrals.values / np.maximum(integrals.values[:, MASS, None], 1e-300))[:, :, HEAD:]
    spread = spread.cumsum(axis=2, out=spread) if cumulative else spread
    largest = np.sqrt(np.einsum("crk,crk->ck", spread, spread).max(axis=1))
    integrals.errors = STANDARD_ERRORS * largest * integrals.values[:, MASS]


def mass_errors(replicates: Array) -> Array:
    """Three standard errors of each date's mass."""
    mass = np.maximum(replicates[:, :, MASS].mean(axis=1), 1e-300)  # Its own square may underflow.
    spread = (replicates[:, :, MASS] / mass[:, None]).std(axis=1, ddof=1)
    return STANDARD_ERRORS * mass * spread / np.sqrt(replicates.shape[1])


def deviations(integrals: Integrals, ratios: Array) -> Array:
    """Rows whose root sum of squares, after any linear map, is the standard error of `ratios`: values over mass."""
    assert integrals.replicates is not None
    count = integrals.replicates.shape[1]
    mass = np.maximum(integrals.values[:, None, MASS, None], 1e-300)
    residuals = integrals.replicates[:, :, MASS, None] * -ratios[:, None]
    residuals += integrals.replicates
    residuals -= residuals.mean(axis=1, keepdims=True)  # The ratios may be those of a mixture of branches.
    residuals /= mass * np.sqrt(count * (count - 1))
    return residuals
