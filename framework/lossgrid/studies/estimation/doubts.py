"""What should give pause about an estimate."""

from collections.abc import Iterator

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import shown
from lossgrid.studies.estimation.fitting import Maximum
from lossgrid.studies.estimation.intervals import Interval

_FEWEST_PERIODS = 5
# The errors that earn a warning: of the log-likelihood, and of an interval's ends as a fraction of its width.
_LARGEST_ERROR, _LARGEST_END_ERROR = 0.25, 0.05
# A normal score. Beyond it, the rules no longer reach the factors that a period points to.
_FURTHEST_FACTOR = 6.0
# A period is all but impossible if its log-likelihood is this far below that of its own default rates.
_WORST_MISFIT = 25
_MOST_NAMED = 5


def warnings(found: Maximum) -> Iterator[str]:
    yield from _of_the_history(found)
    yield from _of_the_search(found)
    bounded, unknown = found.at_bound, found.unidentified
    for path in found.parameters:
        if path in unknown:
            yield _unidentified(path, found.intervals[path])
        elif path in bounded:
            yield f"The fitted {path} is at an end of its range, so the history bounds it on one side at most."
        elif path in found.intervals:
            yield from _of_an_interval(path, found.intervals[path])
            yield from _of_other_peaks(path, found)


def of_a_rival(found: Maximum) -> Iterator[str]:
    """Only what bears on its place in a ranking."""
    yield from _of_the_search(found)
    for path in (path for path in found.at_bound if path.startswith("model.")):
        yield f"The fitted {path} is at an end of its range."


def _of_the_search(found: Maximum) -> Iterator[str]:
    if not found.converged:
        yield (
            f"The search for the likeliest values did not converge in {found.problem.settings.max_steps} steps. "
            "Raise `calibration.max_steps`, or fit fewer keys."
        )
    if found.refusal:
        yield f"The fit passed over trial points that the model refuses, such as: {found.refusal}"
    if found.likelihood.error > _LARGEST_ERROR:
        yield (
            f"The log-likelihood is known only to within {found.likelihood.error:.2g}, so the estimates and any "
            "ranking by AIC are rough. A model with fewer factors is integrated more exactly."
        )
    if far := _periods(found, np.abs(found.likelihood.modes) > _FURTHEST_FACTOR):
        yield (
            f"The defaults of {far} put the factor over six deviations out, where the likelihood may be understated by "
            "more than its stated error. Check those rows, or fit more keys."
        )


def _periods(found: Maximum, marked: Array) -> str:
    periods = np.array(found.problem.counts.periods)[marked]
    return ", ".join(periods[:_MOST_NAMED]) + (" and others" if len(periods) > _MOST_NAMED else "")


def _of_the_history(found: Maximum) -> Iterator[str]:
    counts = found.problem.counts
    misfits = counts.best_log_likelihoods - found.likelihood.by_period
    if impossible := _periods(found, misfits > _WORST_MISFIT + 3 * (counts.firms > 0).sum(axis=1)):
        yield (
            f"The model finds the defaults of {impossible} all but impossible. Check those rows, or change the model. "
            "If a default probability of 0 or a loading of 1 rules them out, the log-likelihood stands for minus "
            "infinity."
        )
    if not found.parameters:
        return
    if found.intervals and len(counts.periods) < _FEWEST_PERIODS:
        yield (
            f"The history has only {len(counts.periods)} period{'s' * (len(counts.periods) > 1)}. Dependence shows "
            "in how default rates vary between periods, so its estimate means little, and the intervals are too narrow."
        )
    empty = np.flatnonzero(~counts.defaults.any(axis=0) & _has_fitted_pd(found))
    for column in empty[:_MOST_NAMED]:
        more = f" Nor have {len(empty) - _MOST_NAMED:,} more." if column == empty[:_MOST_NAMED][-1] != empty[-1] else ""
        yield (
            f"The class {shown(counts.classes[column])} has no default among {counts.firms[:, column].sum():,.0f} "
            f"firms over all periods.{more} The history cannot identify its default probability, only bound it from "
            "above, and says nothing of its dependence. Merge it with a neighbour, or give its keys values."
        )


def _has_fitted_pd(found: Maximum) -> Array:
    """Which classes' default probabilities move with the free keys."""
    problem = found.problem
    nudged = found.point + np.where(found.point < 0.5, 1e-4, -1e-4)
    if all(path.startswith("model.") for path in found.parameters):
        return np.zeros(len(problem.rows), bool)
    return problem.branches_at(nudged)[0].pds != problem.branches_at(found.point)[0].pds


def _unidentified(path: str, intervals: list[Interval]) -> str:
    if any(all(each.open) for each in intervals):
        cause = "its interval is its whole range"
    else:
        cause = "other values are as likely, since the other keys can make up for it"
    return f"The history cannot identify {path}: {cause}. Its estimate means little, so give it a value."


def _of_an_interval(path: str, intervals: list[Interval]) -> Iterator[str]:
    for each in intervals:
        # No range can reach below a probability or a weight of 0, or above a weight of 1.
        cut = [end for end, is_open in zip(each.ends, each.open, strict=True) if is_open and end not in (0, 1)]
        if cut:
            yield (
                f"The interval of {path} stops at {cut[0]:g} only because its range does: "
                "the history does not bound it on that side. Widen the range to see how far it goes."
            )
        if each.error > _LARGEST_END_ERROR * (each.ends[1] - each.ends[0]):
            yield f"The ends of the interval of {path} are known only to within {each.error:.2g}."


def _of_other_peaks(path: str, found: Maximum) -> Iterator[str]:
    ends = np.array([each.ends for each in found.intervals[path]])
    for point in found.other_peaks:
        value = np.ravel(found.problem.space.parameters(point)[path])
        if ((value < ends[:, 0]) | (value > ends[:, 1])).any():
            yield (
                f"The likelihood has a second peak, with {path} near {', '.join(f'{each:.3g}' for each in value)}, "
                "that the history does not rule out. The interval covers only the first. Narrow the range to one."
            )
            return
