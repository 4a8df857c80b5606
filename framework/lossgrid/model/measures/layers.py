"""Expected losses of layers at many dates in one pass, and each name's effect on them."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid.core import accuracy, limits
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown
from lossgrid.model.measures.checks import diagnose, estimate_law
from lossgrid.model.measures.grid_noise import rounding
from lossgrid.numerics import integration, simulation
from lossgrid.numerics.conditional.estimate import Average
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.conditional.totals import Effect
from lossgrid.numerics.quadrature.integrand import HEAD, MASS, MEAN
from lossgrid.numerics.quadrature.sobol import STANDARD_ERRORS

Layers = Sequence[tuple[float, float]]
# Noise this many deviations from a strike adds nothing that an error need count.
_NOISE_REACH = 5


@attrs.frozen(eq=False)
class Expected:
    """Expected losses ``[times, layers]`` as fractions of each layer, with their estimated errors.

    The errors cover the average over the factors, and any splitting of losses between grid points.
    """

    values: Array
    errors: Array
    #: Whether the errors are three standard errors of sampling.
    sampled: bool = False


def _checked(layers: Layers) -> tuple[tuple[float, float], ...]:
    try:
        checked = tuple((float(low), float(high)) for low, high in layers)
    except (TypeError, ValueError):
        checked = ()
    if not checked or not all(0 <= low < high < math.inf for low, high in checked):
        raise LossgridError(f"{shown(layers)} are not all layers. Give (low, high) with 0 ≤ low < high.", "layers")
    return checked


@functools.lru_cache(maxsize=8)  # A calibration asks for the same layers thousands of times.
def _payoffs(layers: tuple[tuple[float, float], ...], top: int, unit: float, use_mean: bool) -> Array:
    """Each layer's loss as a constant, a multiple of the total's mean, and a payoff that is 0 above a strike.

    By put-call parity the law is then needed only up to the highest strike inside its range. A layer that runs to
    the largest total is open-ended: with `use_mean`, it needs the law only up to its lower strike.
    """
    lows, highs = np.array(layers).T / unit
    widths, lows = highs - lows, np.minimum(lows, top)
    reachable = lows < top * (1 - 1e-13)
    open_ended = (highs >= top * (1 - 1e-13)) & use_mean & reachable
    capped = reachable & ~open_ended
    highs = np.minimum(highs, top)
    steps = np.arange(int(np.ceil(max(lows[open_ended].max(initial=0), highs[capped].max(initial=0)) - 1e-9)))
    limits.WORKING_NUMBERS.check(4 * len(lows) * len(steps))
    payoffs = np.zeros((len(lows), HEAD + len(steps)))
    payoffs[:, MASS] = capped * (highs - lows) - open_ended * lows
    payoffs[:, MEAN] = open_ended * top
    payoffs[:, HEAD:] = reachable[:, None] * np.maximum(lows[:, None] - steps, 0)
    payoffs[:, HEAD:] -= capped[:, None] * np.maximum(highs[:, None] - steps, 0)
    return payoffs / widths[:, None]


def _with_grid_errors(request: Request, layers: Layers, payoffs: Array) -> Array:
    """If losses were split, one more payoff for each layer, which bounds what that adds at its strikes."""
    if (noise := rounding(request)) is None:
        return payoffs
    unit, strikes = request.unit, np.array(layers)
    inside = (strikes > 0) & (strikes < request.top * unit)
    reach = (strikes + 2 * _NOISE_REACH * noise.deviation(strikes))[inside].max(initial=0)
    outcomes = np.arange(min(int(reach / unit), request.top) + 1) * unit
    both = np.zeros((2, len(layers), max(HEAD + len(outcomes), payoffs.shape[1])))
    both[0, :, : payoffs.shape[1]] = payoffs
    for layer, side in np.argwhere(inside):
        both[1, layer, HEAD : HEAD + len(outcomes)] += noise.excess_errors(outcomes, strikes[layer, side])
    both[1, :, MASS] = noise.bias * (strikes[:, 0] < request.top * unit)
    both[1] /= np.diff(strikes)
    return both.reshape(2 * len(layers), -1)


def known_amounts(request: Request) -> Array | None:
    """What a default in each group adds on average, unless that or its probability depends on the factors."""
    names = request.grouped.names
    if request.conditioned or (request.of != "count" and names.loss_depends_on_factor):
        return None
    if request.of == "count":
        return np.ones(len(names))
    return names.notionals * (names.lgds if request.of == "loss" else 1 - names.lgds)


def _whole_shares(request: Request, layers: Layers) -> Array | None:
    """Each layer's loss for each unit of the total, if all of them take either the whole total or none of it."""
    largest = request.grouped.largest(request.of) * (1 - 1e-13)
    if request.pools or any(0 < low < largest or high < largest for low, high in layers):
        return None
    return np.array([(low < largest) / (high - low) for low, high in layers])


def _without_a_law(request: Request, layers: Layers) -> Array | float | None:
    """The result from the default curves alone, where those are enough."""
    if (shares := _whole_shares(request, layers)) is None:
        return None
    if not shares.any():
        return 0.0
    if (amounts := known_amounts(request)) is None:
        return None
    return np.einsum("g,gt->t", request.grouped.names.counts * amounts, request.u)[:, None] * shares


def expected(request: Request, layers: Layers) -> Expected:
    """The expected loss of each layer at each date."""
    layers, times, live = _checked(layers), request.times, slice(None)
    if times.size > 1 and times[0, 0] == 0 and request.evidence is None:
        # Nothing has happened by time 0, so it need not be integrated.
        request, live = attrs.evolve(request, times=times[:, 1:]), slice(1, None)
    if (known := _without_a_law(request, layers)) is not None:
        values, errors = np.zeros((2, times.shape[1], len(layers)))
        values[live] = known
        return Expected(values, errors)
    payoffs = _with_grid_errors(request, layers, _payoffs(layers, request.top, request.unit, True))
    values, errors = np.zeros((2, times.shape[1], len(payoffs)))
    estimate = estimate_law(request, payoffs.shape[1] - HEAD, payoffs)
    accuracy.report(diagnose(request, estimate))
    values[live], errors[live] = np.minimum(np.maximum(estimate.values, 0), 1), estimate.errors[:, None]
    if estimate.deviations is not None:
        errors[live] = _sampling_errors(request, estimate)
    if len(payoffs) > (count := len(layers)):
        values, errors = values[:, :count], errors[:, :count] + values[:, count:]
    return Expected(values, errors, sampled=estimate.deviations is not None)


def _sampling_errors(request: Request, estimate: Average) -> Array:
    assert estimate.deviations is not None
    errors = STANDARD_ERRORS * np.linalg.norm(estimate.deviations, axis=1)
    if estimate.effective_paths is None:
        return np.maximum(errors, min(request.engine.tolerance, estimate.errors.max()))
    return errors + simulation.few_events_error(estimate.effective_paths)


def effects(request: Request, layers: Layers, effect: Effect) -> Array:
    """The effect of one name of each group on each layer's expected loss, ``[groups, times, layers]``."""
    layers = _checked(layers)
    if effect not in ("slope", "paying_slope", "default"):
        raise LossgridError(f'{effect!r} is not an effect. Choose from: "slope", "paying_slope", "default".', "effect")
    amounts, shares = known_amounts(request), _whole_shares(request, layers)
    if amounts is not None and shares is not None and effect != "paying_slope":
        change = 1 - request.u if effect == "default" else np.ones(request.u.shape)
        return (amounts[:, None] * change)[:, :, None] * shares
    payoffs = _payoffs(layers, request.top, request.unit, not request.pools)
    used = np.abs(payoffs[:, HEAD:]).max(axis=1, initial=0) > 0
    per_step = payoffs[:, MEAN] / max(request.top, 1)
    found, estimate = integration.by_name(request, payoffs[used, HEAD:], effect)
    accuracy.report(diagnose(request, estimate, slack=integration.BY_NAME_SLACK))
    # The effect on the mean is taken from the same nodes, so that errors cancel in a senior layer.
    values = found[:, -1:] * per_step[:, None]
    values[:, used] += found[:, :-1]
    return values.transpose(2, 0, 1)


def by_name(request: Request) -> Array:
    """What one name of each group is expected to add to the total, ``[groups, times]``."""
    if (amounts := known_amounts(request)) is not None:
        return amounts[:, None] * request.u
    found, estimate = integration.by_name(request, np.empty((0, 0)), "contribution", slack=1)
    accuracy.report(attrs.evolve(diagnose(request, estimate), loss_unit=None))
    return found[:, 0].T * request.unit
