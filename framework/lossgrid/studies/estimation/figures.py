"""A fit to a default history as the plain figures under ``calibration``."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.studies import paths
from lossgrid.studies.estimation.bands import LEVELS, bands
from lossgrid.studies.estimation.fitting import Maximum
from lossgrid.studies.estimation.intervals import Interval


def figures(found: Maximum) -> dict[str, Any]:
    return {
        "parameters": found.parameters,
        "parameter_names": dict(_names(found)),
        "intervals": _by_path(found, lambda interval: list(interval.ends)),
        "interval_errors": _by_path(found, lambda interval: interval.error),
        "log_likelihood": found.likelihood.total,
        "log_likelihood_error": found.likelihood.error,
        "aic": found.aic,
        "converged": found.converged,
        "at_bound": found.at_bound,
        "unidentified": found.unidentified,
        "evaluations": found.evaluations,
        **_history(found),
    }


def ranking(fits: Mapping[str, Maximum]) -> list[dict[str, Any]]:
    """The models in order of AIC, the best first."""
    best = min(each.aic for each in fits.values())
    return [
        {
            "model": name,
            "free_parameters": len(each.point),
            "log_likelihood": each.likelihood.total,
            "log_likelihood_error": each.likelihood.error,
            "aic": each.aic,
            "aic_gap": each.aic - best,
            "parameters": each.parameters,
            "converged": each.converged,
        }
        for name, each in sorted(fits.items(), key=lambda entry: entry[1].aic)
    ]


def _names(found: Maximum) -> Iterator[tuple[str, str]]:
    """The name of the row that each key belongs to, where its path gives only the row's position."""
    space = found.problem.space
    for key, each in space.unknowns.items():
        name = paths.value_at(space.tree, (*each.path[:3], "name")) if each.path[:2] == ("portfolio", "names") else None
        if name is not None and str(name) != paths.parse(key)[2]:
            yield key, str(name)


def _by_path(found: Maximum, figure: Callable[[Interval], Any]) -> dict[str, Any]:
    """A list of weights, which has at least two, gets a list."""
    return {
        path: [figure(each) for each in intervals] if len(intervals) > 1 else figure(intervals[0])
        for path, intervals in found.intervals.items()
    }


def _history(found: Maximum) -> dict[str, Any]:
    problem, counts, modes = found.problem, found.problem.counts, found.likelihood.modes
    branches = problem.branches_at(found.point)
    limits, pds = bands(branches, counts, problem.settings.seed), branches[0].pds
    periods = {
        "period": list(counts.periods),
        **_counted(counts.firms.sum(axis=1), counts.defaults.sum(axis=1), counts.firms @ pds, limits.total),
        "factor": special.ndtr(modes),
        "factor_score": modes,
    }
    if len(branches) > 1:
        periods["regime"] = found.likelihood.regimes
    classes = {}
    if limits.by_class is not None:
        for place, name in enumerate(counts.classes):
            firms, band = counts.firms[:, place], limits.by_class[:, :, place]
            classes[name] = _counted(firms, counts.defaults[:, place], firms * pds[place], band)
    return {"periods": periods, "classes": classes, "band_levels": list(LEVELS), "band_error": limits.error}


def _counted(firms: Array, defaults: Array, expected: Array, band: Array) -> dict[str, Array]:
    return {
        "firms": firms.astype(np.int64),
        "defaults": defaults.astype(np.int64),
        "expected": expected,
        "low": band[0],
        "high": band[1],
    }
