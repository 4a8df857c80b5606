"""The implied surface: a copula given by a table of conditional default probabilities."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid import Array, Copula, LossgridError, Number, parameter

# A rarer state is left out, since its slope in u could overflow.
_NEGLIGIBLE = 1e-100


@attrs.frozen(kw_only=True, repr=False)
class ImpliedSurface(Copula):
    """A free-form copula, which ``table = "fit"`` implies from tranche quotes of every maturity at once.

    The factor picks a state, which is a row of `table`; the first row takes the lowest v. Each column after the first
    holds h(u, v) at one u, namely the column's own mean, and h is linear in u between columns. So h averages to u
    whatever the numbers are. An empty table gives independence.
    """

    table: Sequence[Sequence[Number]] = parameter(
        0,
        1,
        fit_method="smoothest_surface",
        doc="A row for each state: its probability, then default probabilities in that state, in ascending order.",
    )

    def __attrs_post_init__(self) -> None:
        for place, row in enumerate(self.table):
            if len(row) != len(self.table[0]) or len(row) < 2:
                message = "give every row a probability, then the same number of default probabilities, at least one."
                raise LossgridError(message, f"table.{place}")
        rows = self._rows
        if abs(rows[:, 0].sum() - 1) > 1e-9:
            message = f"the states' probabilities, first in each row, sum to {rows[:, 0].sum():.12g}. Make that 1."
            raise LossgridError(message, "table")
        for row, column in np.argwhere(np.diff(rows[:, 1:]) < 0)[:1]:
            message = f"{rows[row, column + 2]:g} is below the {rows[row, column + 1]:g} before it. They must not fall."
            raise LossgridError(message, f"table.{row}.{column + 2}")

    def __repr__(self) -> str:
        states, columns = self._rows.shape
        return f"<ImpliedSurface: {states} states, {columns - 1} default probabilities in each>"

    def h(self, u: Array, v: Array) -> Array:
        surface = self._surface
        piece = surface.piece_at(u)
        cell = surface.cell(piece, v)
        return np.minimum(surface.values.take(cell) + surface.slopes.take(cell) * (u - surface.knots[piece]), 1)

    def h_inverse(self, q: Array, v: Array) -> Array:
        surface = self._surface
        # Bisection finds the last knot at which h is still below q.
        low = np.zeros(np.broadcast(q, v).shape, int)
        high, first_cell = low + len(surface.knots), surface.cell(0, v)
        for _ in range(len(surface.knots).bit_length()):
            middle = (low + high) // 2
            below = surface.values.take(first_cell + middle) < q
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        cell = first_cell + low
        return np.minimum(surface.knots[low] + (q - surface.values.take(cell)) / surface.slopes.take(cell), 1)

    def density(self, u: Array, v: Array) -> Array:
        return self._surface.slopes.take(self._surface.cell(self._surface.piece_at(u), v))

    def cdf(self, u: Array, v: Array) -> Array:
        surface = self._surface
        state = np.searchsorted(surface.steps, v)
        piece = surface.piece_at(u)
        earlier = surface.sums_before(surface.values)[state, piece]
        earlier = earlier + surface.sums_before(surface.slopes)[state, piece] * (u - surface.knots[piece])
        return earlier + (v - np.r_[0, surface.steps][state]) * self.h(u, v)

    def kendall_tau(self) -> float:
        # τ = 1 − 4 ∫∫ h · ∂C/∂u. On each cell, h is linear in u and ∂C/∂u is linear in v.
        surface = self._surface
        widths, weights = np.diff(np.r_[surface.knots, 1]), surface.weights[:, None]
        mean_h = surface.values + surface.slopes * widths / 2
        mean_slope = surface.sums_before(surface.slopes) + weights * surface.slopes / 2
        return float(1 - 4 * np.sum(weights * widths * mean_h * mean_slope))

    def breakpoints(self, u: Array) -> Array:
        return self._surface.steps.copy()

    @functools.cached_property
    def _rows(self) -> Array:
        return np.array(self.table or [[1.0, 1.0]], float)

    @functools.cached_property
    def _surface(self) -> "_Surface":
        rows = self._rows[self._rows[:, 0] > _NEGLIGIBLE]
        return _Surface(rows[:, 0] / rows[:, 0].sum(), rows[:, 1:])


class _Surface:
    """The table as linear pieces in u, each of which starts at a knot. Arrays are ``[states, pieces]``."""

    def __init__(self, weights: Array, columns: Array) -> None:
        self.weights = weights
        #: The v at which one state ends and the next begins.
        self.steps = np.minimum(weights.cumsum()[:-1], 1)
        columns = np.c_[np.zeros(len(weights)), columns, np.ones(len(weights))]
        rises = np.diff(columns)
        # Widths are summed from the rises, so that the slopes average to 1 however close two columns are.
        widths = weights @ rises
        kept = widths > 0
        self.knots = np.r_[0, widths.cumsum()[:-1]][kept]
        self.values = np.ascontiguousarray(columns[:, :-1][:, kept])
        self.slopes = np.ascontiguousarray(rises[:, kept] / widths[kept])

    def piece_at(self, u: Array) -> Array:
        return np.searchsorted(self.knots, u, side="right") - 1

    def cell(self, piece: Array | int, v: Array) -> Array:
        """The place of a piece in the state at v, in a flattened array."""
        return np.searchsorted(self.steps, v) * len(self.knots) + piece

    def sums_before(self, cells: Array) -> Array:
        """The integral over v, up to the start of each state."""
        weighted = self.weights[:, None] * cells
        return weighted.cumsum(axis=0) - weighted
