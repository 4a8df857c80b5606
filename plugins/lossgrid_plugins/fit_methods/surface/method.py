"""How the implied surface is fitted: a convex program, and then a bend to the real pool."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from lossgrid import Array, FitMethod, FitProblem, LossgridError, Product, Trial, report
from lossgrid_plugins.fit_methods.surface import figures, grid, quotes, states
from lossgrid_plugins.fit_methods.surface.approximation import Approximation
from lossgrid_plugins.fit_methods.surface.bending import MARGIN, Bending
from lossgrid_plugins.fit_methods.surface.conflicts import find_conflicts
from lossgrid_plugins.fit_methods.surface.pool import Pool, check_linear, check_pool, has_independent_losses
from lossgrid_plugins.fit_methods.surface.program import Program
from lossgrid_plugins.structures.one_factor import OneFactor

_KEY = "model.copula.table"
_LEVELS, _STATES, _MOST_DATES = 90, 128, 44
# What multiplies the misses beside the roughness, at the first attempt and at the second. At 1e4, a miss of a basis
# point costs about as much as a smooth fit's whole roughness. Where the program prices only an average of the pool,
# it is the bend that must come closer, and that gets furthest from a smooth start.
_FOR_EXACT_POOL, _FOR_AVERAGE_POOL = (1e4, 3e5), (1e3, 30.0)
# The lengths of the bends of each attempt, in turn.
_SMOOTH_BENDS, _ROUGH_BENDS = (1.0,), (1.0, 0.25, 0.08)
_BENDS_OF_ONE_LENGTH = 3
# A rougher table is kept only if it leaves less than this fraction of the misses.
_WORTH_ROUGHNESS = 0.97
# If the program prices the real pool and still misses by more than this in all, the quotes conflict.
_CONFLICT = 5e-4


@attrs.frozen
class SmoothestSurface(FitMethod):
    """The smoothest factor copula that meets the quotes, or that comes nearest to them in least squares."""

    is_global: ClassVar[bool] = True

    def first_guess(self, shares: int | None) -> list[list[float]]:
        return []

    def check(self, problem: FitProblem) -> None:
        model, key = problem.model_with({}), problem.keys[0]
        if key != _KEY or type(model.structure) is not OneFactor:
            raise LossgridError(
                "the implied surface can be fitted only as the copula of a one-factor model. "
                "Fit it there, and use the fitted table here.",
                key,
            )
        for other in (other for other in problem.coordinates if other != key):
            raise LossgridError(
                "the implied surface bends to the quotes at any value of this key, so they cannot decide it. "
                "Give it a value.",
                other,
            )
        if model.structure.copula is not None and model.structure.copula.rotation:
            raise LossgridError("a fitted table takes any shape without this key. Remove it.", "model.copula.rotation")
        if (model.names.link >= 0).any():
            raise LossgridError("the implied surface is fitted for all names. Remove their own copulas.", "portfolio")
        check_pool(model)
        for name, product in problem.products.items():
            check_linear(model, name, product)

    def solve(self, problem: FitProblem, earlier: Trial | None) -> tuple[Trial, bool]:
        search = _Search(problem)
        first_weight, second_weight = _FOR_EXACT_POOL if search.is_exact else _FOR_AVERAGE_POOL
        found = search.attempt(first_weight, _SMOOTH_BENDS)
        if found.missed > quotes.MET and not (search.is_exact and found.missed > _CONFLICT):
            rougher = search.attempt(second_weight, _ROUGH_BENDS)
            found = rougher if rougher.missed < _WORTH_ROUGHNESS * found.missed else found
        return found.trial, found.converged

    def findings(self, problem: FitProblem, best: Trial) -> Mapping[str, Any]:
        model, products = problem.model_with(best.parameters), problem.products
        return {
            **find_conflicts(model, products, best),
            "by_maturity": figures.by_maturity(model, products, best),
            "loss_laws": figures.loss_laws(model, products),
        }

    def report_tables(self, findings: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        return figures.tables(findings, products)


@attrs.frozen(eq=False)
class _Found:
    trial: Trial
    converged: bool
    #: The root of the sum of the squared, weighted misses.
    missed: float


class _Search:
    """What the attempts at one fit share."""

    def __init__(self, problem: FitProblem) -> None:
        model, products = problem.model_with({}), problem.products
        self._problem, self._pool = problem, Pool(model, products.values(), grid.levels(_LEVELS))
        self._program = Program(self._pool, products, _knots(self._pool), margin=MARGIN)
        self._approximation = Approximation(self._pool, [self._pool.error(each) for each in products.values()])
        self._weights = problem.trial_with({}).weights
        #: Whether the program prices the real pool, and not an average of it.
        self.is_exact = self._pool.is_uniform and has_independent_losses(model)

    def attempt(self, weight: float, lengths: Sequence[float]) -> _Found:
        """Solve the program, then bend its table at each length until the quotes are met."""
        table = states.table(self._program.smoothest(weight * self._weights), self._pool.levels, _STATES)
        found = self._bent(table, lengths[0])
        for length in lengths[1:]:
            for _ in range(_BENDS_OF_ONE_LENGTH if found.missed > quotes.MET else 0):
                rougher = self._bent(np.array(found.trial.parameters[_KEY]), length)
                if rougher.missed > _WORTH_ROUGHNESS * found.missed:
                    break
                if (found := rougher).missed < quotes.MET:
                    break
        return found

    def _bent(self, table: Array, length: float) -> _Found:
        trial, converged = Bending(self._problem, table, self._approximation, length).fitted()
        misses = quotes.outside(*quotes.excesses(self._problem.products, trial.prices))
        return _Found(trial, converged, float(np.linalg.norm(trial.weights * misses)))


def _knots(pool: Pool) -> Array:
    """The pool's default probability at each date, and higher ones, for riskier names and for wider spreads."""
    knots = grid.distinct_knots(pool.mean_probabilities)
    knots = knots[np.unique(np.linspace(len(knots) - 1, 0, _MOST_DATES).round().astype(int))]
    # In logs of the cumulative hazard, the steps start as small as those between dates. They end at about 93%.
    beyond = grid.log_hazard(knots[-1]) + np.minimum(0.06 * 1.6 ** np.arange(60), 0.6).cumsum()
    return grid.distinct_knots(np.r_[knots, grid.probability(beyond[: max(np.sum(beyond < 1), 2)])])
