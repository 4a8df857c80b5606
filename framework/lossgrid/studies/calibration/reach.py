"""Quotes that no value of the free keys can match, even one at a time."""

import math
from contextlib import suppress

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.interfaces.fit_method import Trial
from lossgrid.pricing.price import Price
from lossgrid.pricing.quote import Quote
from lossgrid.studies.calibration.problem import Objective

# An upfront error below a tenth of a basis point counts as a match.
MATCHED = 1e-5
_STEPS = 15


class _Reached(Exception):
    """Prices have been seen on both sides of the quote."""


def unreachable(rough: Objective, exact: Objective, best: Trial) -> dict[str, list[float]]:
    """The least and the most that each such product can be worth, in its quote's own terms."""
    found = {}
    exact.trials.setdefault(best.point.tobytes(), best)
    for index, (name, quote) in enumerate(exact.quotes.items()):
        with suppress(_Reached):
            _stop_if_reached(index, rough, exact)
            # The end that lies towards the quote comes first, since it may settle the matter.
            towards = 1 if _in_terms(quote, best.prices[name]) < quote.mid else -1
            ends = [exact.trial_at(_furthest(index, sign, rough, exact)) for sign in (towards, -towards)]
            _stop_if_reached(index, rough, exact)
            values = [_in_terms(quote, trial.prices[name]) for trial in (*ends, best) if trial.prices]
            found[name] = [min(values), max(values)]
    return found


def _stop_if_reached(index: int, *objectives: Objective) -> None:
    errors = [trial.errors[index] for each in objectives for trial in each.trials.values() if trial.prices]
    if min(errors) <= MATCHED and max(errors) >= -MATCHED:
        raise _Reached


def _furthest(index: int, sign: int, rough: Objective, exact: Objective) -> Array:
    """Where one product's value is highest, or lowest for a `sign` of -1."""
    from scipy import optimize

    name, quote = list(rough.quotes.items())[index]
    size = rough.problem.space.size

    def depth(trial: Trial) -> float:
        return -sign * _in_terms(quote, trial.prices[name]) if trial.prices else math.inf

    def watch(point: Array) -> None:
        _stop_if_reached(index, rough, exact)

    for corner in (np.zeros(size), np.ones(size), *np.eye(size), *(1 - np.eye(size))):
        rough.trial_at(corner)
    start = min([*rough.trials.values(), *exact.trials.values()], key=depth)
    watch(start.point)
    scale = abs(depth(start)) + 1e-4
    optimize.minimize(
        lambda point: min(depth(rough.trial_at(point)) / scale, 1e6),
        start.point,
        method="L-BFGS-B",
        bounds=[(0, 1)] * size,
        callback=watch,
        options={"maxiter": _STEPS, "maxfun": 3 * _STEPS * (size + 1), "eps": rough.step, "ftol": 1e-6},
    )
    return min([start, *rough.trials.values()], key=depth).point


def _in_terms(quote: Quote, price: Price) -> float:
    """A spread is undefined only where no annuity is left, which is beyond any finite spread."""
    value = quote.in_terms(price)
    return math.inf if math.isnan(value) else value
