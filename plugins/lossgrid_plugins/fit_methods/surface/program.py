"""The convex programs over exceedances, which Clarabel solves."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid import Array, LossgridError, Price, Product
from lossgrid_plugins.fit_methods.surface import quotes
from lossgrid_plugins.fit_methods.surface.grid import Grid, distinct_knots
from lossgrid_plugins.fit_methods.surface.pool import LinearPrice, Pool
from lossgrid_plugins.fit_methods.surface.roughness import roughness

# The solver sees upfronts in percent, which keeps them near the size of the exceedances.
_PERCENT = 100.0
# In the search for a price's bound, missing a quote costs this many times what moving the price gains.
_PRICE_OF_A_MISS = 1e4
# The levels above which the mean excess of a pool of distinct names is capped.
_CAPPED_ABOVE = (0.05, 0.12, 0.25, 0.4, 0.6, 0.8)


@attrs.frozen(eq=False)
class Nearest:
    """The copula that misses the quotes by the least in total."""

    exceedances: Array
    #: By quote, how far the upfront lies beyond it.
    misses: Array
    #: By quote, the protection to buy, from −1 to 1, in a portfolio that every copula values above its cost.
    positions: Array


class Program:
    """All factor copulas on a pool, with a *miss* for each quote: by how much the upfront lies beyond it.

    By default there is a knot at each date. `allowance` widens every quote by that much upfront each way, and
    `margin` narrows a bid and an ask by that fraction of their distance from the mid.
    """

    def __init__(
        self,
        pool: Pool,
        quoted: Mapping[str, Product],
        knots: Array | None = None,
        *,
        allowance: float = 0.0,
        margin: float = 0.0,
    ) -> None:
        self._pool, self._capped = pool, knots is None and not pool.is_uniform
        self.grid = Grid(distinct_knots(pool.mean_probabilities) if knots is None else knots, pool.levels)
        self._mixing = self.grid.mixing(pool.mean_probabilities)
        ends = [[pool.error(each, at) for at in quotes.ends(each, margin)] for each in quoted.values()]
        self._has_band = np.array([allowance > 0 or lower is not upper for lower, upper in ends], bool)
        # The model's upfront less that at the quote's lower end, and less that at its upper end.
        self._over_lower, self._over_upper = (self._rows([each[end] for each in ends]) for end in (0, 1))
        self._over_lower[:, -1] += allowance
        self._over_upper[:, -1] -= allowance

    def smoothest(self, weights: Array) -> Array:
        """The exceedances with the least sum of their roughness and the squares of the weighted misses."""
        from scipy import sparse

        quadratic = 2 * sparse.block_diag([roughness(self.grid), sparse.diags((weights / _PERCENT) ** 2)])
        return self._solve(np.zeros(quadratic.shape[0]), quadratic)[0]

    def nearest(self, weights: Array) -> Nearest:
        """Minimise the sum of the weighted misses' sizes, which leaves few quotes missed."""
        exceedances, duals = self._solve(np.r_[np.zeros(self.grid.size), weights, weights])
        point = np.r_[exceedances.ravel(), 1]
        misses = quotes.outside(self._over_lower @ point, self._over_upper @ point)
        return Nearest(exceedances, misses, duals / np.abs(duals).max(initial=1e-9))

    def extreme(self, figure: LinearPrice, sign: int) -> Array:
        """The exceedances that meet the quotes and make a figure highest, or lowest for a `sign` of −1."""
        costs = np.full(2 * len(self._has_band), _PRICE_OF_A_MISS)
        return self._solve(np.r_[-sign * _PERCENT * self._rows([figure])[0, :-1], costs])[0]

    def price(self, product: Product, exceedances: Array) -> Price:
        size = exceedances.shape[1]
        by_time = self._mixing @ np.vstack([np.zeros(size), exceedances, np.ones(size)])
        return self._pool.price(product, -np.diff(by_time, prepend=1, append=0))

    def _rows(self, figures: Sequence[LinearPrice]) -> Array:
        """Each figure's slopes in the flattened exceedances, with its constant last."""
        rows = np.zeros((len(figures), self.grid.size + 1))
        for row, figure in zip(rows, figures, strict=True):
            by_knot = self._mixing.T @ np.diff(figure.values)
            row[:] = np.r_[by_knot[1:-1].ravel(), figure.constant + figure.values[:, 0].sum() + by_knot[-1].sum()]
        return rows

    def _solve(self, linear: Array, quadratic: Any = None) -> tuple[Array, Array]:
        """The best exceedances, and the quotes' dual values.

        The unknowns are the exceedances and then the misses. A linear program has each miss as two parts, the
        positive and the negative.
        """
        from scipy import sparse

        band, count = self._has_band, len(self._has_band)
        parts = 0 if quadratic is not None else 2 * count
        misses = np.eye(count) if quadratic is not None else np.c_[np.eye(count), -np.eye(count)]
        over_lower, over_upper = (_PERCENT * each for each in (self._over_lower, self._over_upper))
        # Each row, times the unknowns, plus its last entry, is 0 in the first group and at most 0 in the others.
        groups = [over_upper[~band], over_upper[band], -over_lower[band]]
        on_quotes, on_misses = np.vstack(groups), np.vstack([-misses[~band], -misses[band], misses[band]])
        means = sparse.kron(sparse.diags(1 / self.grid.knots), np.diff(self.grid.levels)[None])
        order, order_limits = self._order()
        matrix = sparse.bmat(
            [
                [means, None],
                [sparse.csr_matrix(on_quotes[:, :-1]), sparse.csr_matrix(on_misses)],
                [order, None],
                [None, -sparse.eye(parts, misses.shape[1])],
            ],
            "csc",
        )
        knots = len(self.grid.knots)
        limits = np.r_[np.ones(knots), -on_quotes[:, -1], order_limits, np.zeros(parts)]
        solution, duals = _minimum(quadratic, linear, matrix, limits, knots + int(np.sum(~band)))
        exceedances = solution[: self.grid.size].reshape(knots, -1)
        return _tidy(exceedances), -duals[knots : knots + len(on_misses)] @ on_misses[:, :count]

    def _order(self) -> tuple[Any, Array]:
        """Rows, and their upper limits, which keep exceedances within [0, 1], falling by level and rising by knot."""
        from scipy import sparse

        knots, levels = len(self.grid.knots), len(self.grid.levels) - 1
        rows = [
            sparse.eye(1, self.grid.size, (knots - 1) * levels),
            -sparse.eye(1, self.grid.size, levels - 1),
            sparse.kron(sparse.eye(knots), sparse.csr_matrix(np.diff(np.eye(levels), axis=0))),
            -sparse.kron(sparse.csr_matrix(np.diff(np.eye(knots), axis=0)), sparse.eye(levels)),
        ]
        limits = np.r_[1, np.zeros(sum(each.shape[0] for each in rows) - 1)]
        if self._capped:
            caps, cap_limits = self._caps()
            rows, limits = [*rows, caps], np.r_[limits, cap_limits]
        return sparse.vstack(rows), limits

    def _caps(self) -> tuple[Any, Array]:
        """Safe names limit the pool's tail: its mean excess over a level is largest if all names share one uniform."""
        from scipy import sparse

        pool, levels = self._pool, self.grid.levels
        places = np.searchsorted(levels, _CAPPED_ABOVE)
        excess = np.diff(levels) * (np.arange(len(levels) - 1) >= places[:, None])
        limits = []
        for knot in self.grid.knots:
            own = pool.probabilities[:, np.abs(pool.mean_probabilities - knot).argmin()]
            riskiest_first = np.argsort(-own)
            defaulted, likelihoods = pool.shares[riskiest_first].cumsum(), -np.diff(own[riskiest_first], append=0)
            limits.append((defaulted - levels[places, None]).clip(0) @ likelihoods / knot)
        return sparse.kron(sparse.diags(1 / self.grid.knots), sparse.csr_matrix(excess)), np.ravel(limits) + 1e-9


def _minimum(quadratic: Any, linear: Array, matrix: Any, limits: Array, equalities: int) -> tuple[Array, Array]:
    """The x and the duals that minimise x·quadratic·x/2 + linear·x, with matrix·x at most `limits`; the first equal."""
    import clarabel
    from scipy import sparse

    settings = clarabel.DefaultSettings()
    # The default factorisation is three times slower on these matrices.
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    upper = sparse.csc_matrix((len(linear), len(linear))) if quadratic is None else sparse.triu(quadratic).tocsc()
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(limits) - equalities)]
    found = clarabel.DefaultSolver(upper, linear, matrix, limits, cones, settings).solve()
    if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise LossgridError(
            f"the search over all factor copulas failed ({found.status}). Check the units of quotes and spreads."
        )
    return np.array(found.x), np.array(found.z)


def _tidy(exceedances: Array) -> Array:
    """The exceedances without the solver's round-off: within [0, 1], falling by level, and rising by knot."""
    return np.maximum.accumulate(np.minimum.accumulate(exceedances.clip(0, 1), axis=1), axis=0)
