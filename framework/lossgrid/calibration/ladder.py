"""The smoothest ladder of weights that fits, by damped Gauss-Newton steps that keep weights non-negative."""

import numpy as np

from lossgrid.arrays import Array
from lossgrid.calibration.problem import Objective, Trial
from lossgrid.calibration.search import Found

# What roughness costs beside the errors. It falls by stages, so that the weights bend only as far as they must.
_PENALTIES = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
# A stage ends when a step gains less than this fraction, and must cut the error to this fraction to count.
_FIRST_GAIN, _LEAST_GAIN, _WORTH_BENDING = 0.5, 0.02, 0.95
_STEP = 1e-7
_SUM_WEIGHT = 1e3


def descend_ladder(objective: Objective, start: Array, steps: int, *, warm: bool = False) -> Found:
    """A `warm` start is already smooth, and skips the first stages."""
    trial, damping = objective.at(start), 1.0
    if not trial.prices:
        raise objective.refusals[-1]
    bends = _second_differences(objective.problem.space.ladders, len(start))
    smoother = None
    for penalty in _PENALTIES[2 if warm else 0 :]:
        gain = 1.0
        while gain > (_LEAST_GAIN if smoother else _FIRST_GAIN):
            if (steps := steps - 1) < 0:
                return Found(trial, False)
            moved, damping = _improved(objective, trial, penalty * bends, damping)
            gain, trial = 1 - _merit(moved, penalty * bends) / _merit(trial, penalty * bends), moved
        if np.abs(trial.residuals).max() < objective.tolerance:
            break
        if smoother and trial.cost > _WORTH_BENDING * smoother.cost and penalty < _PENALTIES[2]:
            # No weights meet these quotes, and rougher ones come hardly closer.
            return Found(smoother, True)
        smoother = trial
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
    # Prices bend most in the weights that move them most, so those are damped most.
    reach = np.linalg.norm(slopes, axis=0)
    brake = damping * (reach / (reach.mean() or 1) + 0.1)
    rows = np.vstack([_SUM_WEIGHT * others, _SUM_WEIGHT * sums, slopes, bends, np.diag(brake)])
    wanted = [np.full(len(others) + len(sums), _SUM_WEIGHT), slopes @ point - residuals, np.zeros(len(bends))]
    slack = _SUM_WEIGHT * np.eye(len(rows), len(others))
    found = optimize.nnls(np.hstack([rows, slack]), np.concatenate([*wanted, brake * point]), maxiter=100 * len(rows))
    return found[0][: len(point)]
