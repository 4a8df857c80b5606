"""The smoothest ladder of weights that fits, by damped Gauss-Newton steps that keep weights non-negative."""

import numpy as np

from lossgrid.arrays import Array
from lossgrid.calibration.problem import Objective, Trial
from lossgrid.calibration.search import Found

# What roughness costs beside the errors. It falls by stages, so that the weights bend only as far as they must.
_PENALTIES = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
_STEP = 1e-7
_SUM_WEIGHT = 1e3


def descend_ladder(objective: Objective, start: Array, steps: int, *, warm: bool = False) -> Found:
    """A `warm` start is already smooth, and skips the first stages."""
    trial, damping = objective.at(start), 1.0
    if not trial.prices:
        raise objective.refusals[-1]
    bends = _second_differences(objective.problem.space.ladders, len(start))
    for penalty in _PENALTIES[2 if warm else 0 :]:
        gain = 1.0
        while gain > 0.05:
            if (steps := steps - 1) < 0:
                return Found(trial, False)
            before = _merit(trial, penalty * bends)
            trial, damping = _improved(objective, trial, penalty * bends, damping)
            gain = 1 - _merit(trial, penalty * bends) / before
        if np.abs(trial.residuals).max() < objective.tolerance:
            break
    return Found(trial, True)


def _second_differences(ladders: list[slice], size: int) -> Array:
    return np.vstack([np.diff(np.eye(size)[part], 2, axis=0) for part in ladders])


def _merit(trial: Trial, bends: Array) -> float:
    return float(np.sum(trial.residuals**2) + np.sum((bends @ trial.point) ** 2))


def _improved(objective: Objective, trial: Trial, bends: Array, damping: float) -> tuple[Trial, float]:
    """One step, damped until it helps, and the damping for the next."""
    slopes, ladders = objective.slopes(trial.point, _STEP), objective.problem.space.ladders
    for _ in range(12):
        moved = objective.at(_step(trial.point, trial.residuals, slopes, bends, damping, ladders))
        if moved.prices:
            # Curvature spoils the fit along a long step. A short second one, on the same slopes, mends it.
            mended = objective.at(_step(moved.point, moved.residuals, slopes, bends, 10 * damping, ladders))
            moved = min(moved, mended, key=lambda each: _merit(each, bends))
        if _merit(moved, bends) < _merit(trial, bends):
            return moved, damping / 5
        damping *= 4
    return trial, damping / 4**12


def _step(point: Array, residuals: Array, slopes: Array, bends: Array, damping: float, ladders: list[slice]) -> Array:
    """The best point of the linearised problem. Any other coordinate sums to 1 with a slack of its own."""
    from scipy import optimize

    identity = np.eye(len(point))
    sums = np.array([identity[part].sum(axis=0) for part in ladders])
    others = identity[sums.sum(axis=0) == 0]
    rows = np.vstack([_SUM_WEIGHT * others, _SUM_WEIGHT * sums, slopes, bends, damping * identity])
    wanted = [np.full(len(others) + len(sums), _SUM_WEIGHT), slopes @ point - residuals, np.zeros(len(bends))]
    slack = _SUM_WEIGHT * np.eye(len(rows), len(others))
    found = optimize.nnls(np.hstack([rows, slack]), np.concatenate([*wanted, damping * point]), maxiter=100 * len(rows))
    return found[0][: len(point)]
