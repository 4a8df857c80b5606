"""How the implied copula's weights are fitted: damped Gauss-Newton steps, with a penalty on their roughness."""

import attrs
import numpy as np

from lossgrid import Array, FitMethod, FitProblem, Trial

# The price of roughness beside the errors. It falls by stages, so that the weights bend only as far as they must.
_PENALTIES = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
# A stage ends when a step gains less than this fraction. The first two stages only prepare the rest.
_EARLY_GAIN, _LEAST_GAIN = 0.5, 0.02
# A smoother stage is kept if its error is within this factor of the last one's.
_NEARLY = 1.05
_CORRECTIONS, _LEAST_DAMPING, _DIFFERENCE_STEP = 10, 1e-6, 1e-7
# Sums are held at 1 by rows of the least-squares problem that weigh this much.
_SUM_WEIGHT = 1e3


@attrs.frozen
class SmoothWeights(FitMethod):
    """The smoothest weights that fit, for a list of ordered states in which neighbours should weigh alike.

    Any other free keys are fitted in the same steps. The search is local.
    """

    def first_guess(self, shares: int | None) -> list[float]:
        """A bell over the lower middle of the states."""
        bell = np.exp(-0.5 * ((np.linspace(0, 1, shares or 1) - 0.35) / 0.1) ** 2)
        return (bell / bell.sum()).tolist()

    def solve(self, problem: FitProblem, earlier: Trial | None) -> tuple[Trial, bool]:
        trial = problem.trial_with({}) if earlier is None else earlier
        if trial.refusal is not None:
            raise trial.refusal
        identity, tolerance = np.eye(len(trial.point)), problem.model_with({}).engine.tolerance
        lists = [identity[problem.coordinates[key]] for key in problem.keys]
        second_differences = np.vstack([np.diff(each, 2, axis=0) for each in lists])
        sums = np.array([each.sum(axis=0) for each in lists])
        steps, damping, ends = problem.max_steps, 1.0, []
        # Earlier weights are smooth already, and skip the first stages.
        for penalty in _PENALTIES[0 if earlier is None else 2 :]:
            stage, gain = _Stage(problem, penalty * second_differences, sums), 1.0
            while gain > (_EARLY_GAIN if penalty > _PENALTIES[2] else _LEAST_GAIN):
                if (steps := steps - 1) < 0:
                    return trial, False
                moved, damping = stage.improved(trial, damping)
                gain, trial = 1 - stage.merit(moved) / stage.merit(trial), moved
            ends.append(trial)
            if np.abs(trial.residuals).max() < tolerance:
                break
        # Where no weights meet the quotes, the last stages roughen them and come hardly closer.
        return next(each for each in ends if each.cost <= _NEARLY * trial.cost), True


@attrs.frozen(eq=False)
class _Stage:
    """The problem at one price of roughness."""

    problem: FitProblem
    #: Its product with a point is the weights' second differences, times their price.
    roughness: Array
    #: Its product with a point is the sum of each list of weights.
    sums: Array

    def merit(self, trial: Trial) -> float:
        return float(np.sum(trial.residuals**2) + np.sum((self.roughness @ trial.point) ** 2))

    def improved(self, trial: Trial, damping: float) -> tuple[Trial, float]:
        """One step and its damping. Slopes cost far more than trials, so several dampings are tried on them."""
        slopes = self.problem.slopes(trial.point, _DIFFERENCE_STEP)
        best, chosen = trial, damping
        for candidate in damping * 4.0 ** np.arange(-3, 10):
            if self.merit(moved := self._corrected_step(trial, slopes, candidate)) < self.merit(best):
                best, chosen = moved, candidate
            elif best is not trial and candidate >= damping:
                break
        return best, max(chosen, _LEAST_DAMPING)

    def _corrected_step(self, trial: Trial, slopes: Array, damping: float) -> Trial:
        """Prices are not linear along a long step, so shorter steps on the same slopes follow it."""
        moved = self._step(trial, slopes, damping)
        for _ in range(_CORRECTIONS if moved.prices else 0):
            corrected = self._step(moved, slopes, 10 * damping)
            if self.merit(corrected) >= self.merit(moved):
                break
            moved = corrected
        return moved

    def _step(self, trial: Trial, slopes: Array, damping: float) -> Trial:
        """The best point of the linearised problem, by non-negative least squares.

        A coordinate that is not a weight is kept below 1 by summing to 1 with a slack variable of its own.
        """
        from scipy import optimize

        point = trial.point
        others = np.eye(len(point))[self.sums.sum(axis=0) == 0]
        # Prices bend most in the weights that move them most, so those are damped most.
        influence = np.linalg.norm(slopes, axis=0)
        dampings = damping * (influence / (influence.mean() or 1) + 0.1)
        rows = np.vstack([_SUM_WEIGHT * others, _SUM_WEIGHT * self.sums, slopes, self.roughness, np.diag(dampings)])
        wanted = np.concatenate(
            [
                np.full(len(others) + len(self.sums), _SUM_WEIGHT),
                slopes @ point - trial.residuals,
                np.zeros(len(self.roughness)),
                dampings * point,
            ]
        )
        slack = _SUM_WEIGHT * np.eye(len(rows), len(others))
        found = optimize.nnls(np.hstack([rows, slack]), wanted, maxiter=100 * len(rows))[0]
        return self.problem.trial_at(found[: len(point)])
