"""The smoothest ladder of weights that fits, by damped Gauss-Newton steps that keep weights non-negative."""

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.studies.calibration.problem import Objective, Trial
from lossgrid.studies.calibration.search import Found

# What roughness costs beside the errors. It falls by stages, so that the weights bend only as far as they must.
_PENALTIES = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
# A stage ends when a step gains less than this fraction. The first two only prepare the rest.
_EARLY_GAIN, _LEAST_GAIN = 0.5, 0.02
_NEARLY, _MENDS, _LEAST_DAMPING = 1.05, 10, 1e-6
_STEP = 1e-7
_SUM_WEIGHT = 1e3


def descend_ladder(objective: Objective, start: Array, steps: int, *, warm: bool = False) -> Found:
    """A `warm` start is already smooth, and skips the first stages."""
    trial, damping = objective.at(start), 1.0
    if not trial.prices:
        raise objective.refusals[-1]
    bends = _second_differences(objective.problem.space.ladders, len(start))
    stages: list[Trial] = []
    for penalty in _PENALTIES[2 if warm else 0 :]:
        gain = 1.0
        while gain > (_EARLY_GAIN if penalty > _PENALTIES[2] else _LEAST_GAIN):
            if (steps := steps - 1) < 0:
                return Found(trial, False)
            moved, damping = _improved(objective, trial, penalty * bends, damping)
            gain, trial = 1 - _merit(moved, penalty * bends) / _merit(trial, penalty * bends), moved
        stages.append(trial)
        if np.abs(trial.residuals).max() < objective.tolerance:
            break
    # Where no weights meet the quotes, the last stages roughen them and come hardly closer.
    return Found(next(each for each in stages if each.cost <= _NEARLY * trial.cost), True)


def _second_differences(ladders: list[slice], size: int) -> Array:
    return np.vstack([np.diff(np.eye(size)[part], 2, axis=0) for part in ladders])


def _merit(trial: Trial, bends: Array) -> float:
    return float(np.sum(trial.residuals**2) + np.sum((bends @ trial.point) ** 2))


def _improved(objective: Objective, trial: Trial, bends: Array, damping: float) -> tuple[Trial, float]:
    """One step and its damping. Slopes cost far more than trials, so several dampings are tried on them."""
    slopes, ladders = objective.slopes(trial.point, _STEP), objective.problem.space.ladders

    def merit(each: Trial) -> float:
        return _merit(each, bends)

    def stepped(damping: float) -> Trial:
        moved = objective.at(_step(trial.point, trial.residuals, slopes, bends, damping, ladders))
        # Curvature spoils the fit along a long step. Shorter ones mend it.
        for _ in range(_MENDS if moved.prices else 0):
            mended = objective.at(_step(moved.point, moved.residuals, slopes, bends, 10 * damping, ladders))
            if merit(mended) >= merit(moved):
                break
            moved = mended
        return moved

    best, chosen = trial, damping
    for candidate in damping * 4.0 ** np.arange(-3, 10):
        if merit(moved := stepped(candidate)) < merit(best):
            best, chosen = moved, candidate
        elif best is not trial and candidate >= damping:
            break
    return best, max(chosen, _LEAST_DAMPING)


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
