"""How the implied surface is fitted: a convex program, and then a bend to the real pool."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from lossgrid import Array, FitMethod, FitProblem, LossgridError, Model, Product, Trial, report
from lossgrid_plugins.fit_methods.surface import figures, grid, quotes, states
from lossgrid_plugins.fit_methods.surface.approximation import Approximation
from lossgrid_plugins.fit_methods.surface.bending import MARGIN, Bending
from lossgrid_plugins.fit_methods.surface.conflicts import find_conflicts
from lossgrid_plugins.fit_methods.surface.pool import Pool, check_linear, check_pool, exact_levels
from lossgrid_plugins.fit_methods.surface.program import Program
from lossgrid_plugins.structures.one_factor import OneFactor

_KEY = "model.copula.table"
_LEVELS, _STATES, _MOST_DATES = 90, 128, 44
# What multiplies the misses beside the roughness. At 1e4, a miss of a basis point costs as much as the whole roughness
# of a smooth fit. Where the program only approximates the pool, a smooth start for the bend matters more.
_EXACT_POOL, _APPROXIMATE_POOL = 1e4, 1e3
# A fit that misses by less than this in all may only be too smooth, and is tried again with this many times the weight.
_NEARLY, _HARDER = 5e-4, 30.0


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
        model, products = problem.model_with({}), problem.products
        pool = Pool(model, products.values(), grid.levels(_LEVELS))
        program = Program(pool, products, _knots(pool), margin=MARGIN)
        approximation = Approximation(pool, [pool.error(each) for each in products.values()])
        weights = problem.trial_with({}).weights * (_EXACT_POOL if _is_exact(model, pool) else _APPROXIMATE_POOL)

        def fitted(weights: Array) -> tuple[Trial, bool]:
            table = states.table(program.smoothest(weights), pool.levels, _STATES)
            return Bending(problem, table, approximation).fitted()

        def missed(trial: Trial) -> float:
            return float(np.linalg.norm(trial.weights * quotes.outside(*quotes.excesses(products, trial.prices))))

        found = fitted(weights)
        if quotes.MET < missed(found[0]) < _NEARLY:
            harder = fitted(_HARDER * weights)
            return harder if missed(harder[0]) < missed(found[0]) / 2 else found
        return found

    def findings(self, problem: FitProblem, best: Trial) -> Mapping[str, Any]:
        model, products = problem.model_with(best.parameters), problem.products
        return {
            **find_conflicts(model, products, best),
            "by_maturity": figures.by_maturity(model, products, best),
            "loss_laws": figures.loss_laws(model, products),
        }

    def report_tables(self, findings: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        return figures.tables(findings, products)


def _is_exact(model: Model, pool: Pool) -> bool:
    """Whether the program prices the real pool, and not an average of it."""
    return pool.is_uniform and exact_levels(model)


def _knots(pool: Pool) -> Array:
    """The pool's default probability at each date, and higher ones, for riskier names and for wider spreads."""
    knots = grid.distinct_knots(pool.mean_probabilities)
    knots = knots[np.unique(np.linspace(len(knots) - 1, 0, _MOST_DATES).round().astype(int))]
    # In logs of the cumulative hazard, the steps start as small as those between dates. They end at about 93%.
    beyond = grid.log_hazard(knots[-1]) + np.minimum(0.06 * 1.6 ** np.arange(60), 0.6).cumsum()
    return grid.distinct_knots(np.r_[knots, grid.probability(beyond[: max(np.sum(beyond < 1), 2)])])
