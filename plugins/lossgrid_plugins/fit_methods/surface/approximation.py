"""Quick, approximate errors of the quotes under any table, with their derivatives in the table.

In each state, the real pool is priced as the `Pool` is at the level that has the same expected loss.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from lossgrid import Array, Given
from lossgrid_plugins.fit_methods.surface.grid import interpolation
from lossgrid_plugins.fit_methods.surface.pool import LinearPrice, Pool

# The normal scores of the factor at which a loss law that depends on it is looked at.
_SCORES = np.linspace(-4.5, 4.5, 19)


@attrs.frozen(eq=False)
class Approximated:
    """The quotes' errors under one table."""

    errors: Array
    #: Derivatives in each state's probability ``[quotes, states]``, and in the table ``[quotes, states, knots]``.
    by_weight: Array
    by_entry: Array


class Approximation:
    """Prices any table on one pool."""

    def __init__(self, pool: Pool, errors: Sequence[LinearPrice]) -> None:
        from scipy import interpolate

        self._levels = pool.levels
        self._constants = np.array([each.constant for each in errors])
        values = np.array([each.values for each in errors])
        #: Cubics between levels, ``[times, levels − 1, 4, quotes]``, with the highest power first.
        self._cubics = interpolate.CubicSpline(pool.levels, values.T).c.transpose(2, 1, 0, 3).copy()
        self._shares, self._probabilities = _loss_events(pool)
        self._severities = interpolate.CubicSpline(_SCORES, _severities(pool))

    def at(self, weights: Array, entries: Array) -> Approximated:
        """`weights` are the states' probabilities, and `entries` their default probabilities ``[states, knots]``."""
        columns = np.c_[np.zeros(len(weights)), entries, np.ones(len(weights))]
        knots = weights @ columns
        as_left_end, as_right_end = self._mixing(knots)
        mixing = as_left_end + as_right_end
        severities, severity_slopes = self._severities_at(weights.cumsum() - weights / 2)
        levels = mixing @ columns.T
        values, slopes = self._values(levels * severities)
        by_state = values.sum(axis=0).T
        by_level = (slopes * (weights * severities)[:, None]).T
        # A heavier state moves its own middle and all later states to a higher v, where losses may differ.
        by_middle = np.einsum("tjq,tj->qj", slopes, levels * weights * severity_slopes)
        through_severities = by_middle[:, ::-1].cumsum(axis=1)[:, ::-1] - by_middle / 2

        # A knot is its column's mean, so it moves with the table, and every name's place between knots moves back.
        rises = np.diff(columns) / np.maximum(np.diff(knots), 1e-300)
        from_left, from_right = by_level @ as_left_end[:, 1:-1], by_level @ as_right_end[:, 1:-1]
        by_knot = -np.sum(from_left * rises[:, 1:] + from_right * rises[:, :-1], axis=1)
        return Approximated(
            errors=self._constants + by_state @ weights,
            by_weight=by_state + by_knot @ entries.T + through_severities,
            by_entry=from_left + from_right + weights[:, None] * by_knot[:, None],
        )

    def _severities_at(self, v: Array) -> tuple[Array, Array]:
        """The mean loss at default over its mean across the factor, and its slope in v."""
        scores = special.ndtri(v.clip(1e-12, 1 - 1e-12))
        inside = scores.clip(_SCORES[0], _SCORES[-1])
        density = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        return self._severities(inside), self._severities(inside, 1) * (inside == scores) / density

    def _mixing(self, knots: Array) -> tuple[Array, Array]:
        """Each knot's weight in the pool's level, ``[times, knots]``: from names above it, and from names below."""
        below, weight = interpolation(knots, self._probabilities)
        times, size = self._probabilities.shape[1], len(knots)
        places, shares = (below + size * np.arange(times)).ravel(), self._shares[:, None]
        left = np.bincount(places, (shares * (1 - weight)).ravel(), times * size)
        right = np.bincount(places + 1, (shares * weight).ravel(), times * size)
        return left.reshape(times, size), right.reshape(times, size)

    def _values(self, levels: Array) -> tuple[Array, Array]:
        """What each time adds to each error at these levels, and its slope: ``[times, states, quotes]``."""
        inside = np.minimum(levels, 1)
        below = interpolation(self._levels, inside)[0]
        a, b, c, d = np.moveaxis(self._cubics[np.arange(len(levels))[:, None], below], 2, 0)
        x = (inside - self._levels[below])[..., None]
        slopes = (3 * a * x + 2 * b) * x + c
        # Where losses at default are above their mean, the level can pass 1.
        return ((a * x + b) * x + c) * x + d + slopes * (levels - inside)[..., None], slopes


def _loss_events(pool: Pool) -> tuple[Array, Array]:
    """The events that add to the pool's loss: each one's share of it, and its probability at each time.

    An event is a default. Under a ranked loss law, it is also each step up in the loss, which a name takes when its
    uniform lies below a fraction of its default probability.
    """
    names = pool.model.names
    ranked = [index for index, law in enumerate(names.laws) if law.ranked]
    plain = ~np.isin(names.law, ranked)
    shares, probabilities = [pool.shares[plain]], [pool.probabilities[plain]]
    for index in ranked:
        rows, law = names.law == index, names.laws[index]
        order = np.argsort(law.support())
        losses, pmf = law.support()[order], law.pmf(np.array([0.5]))[order].ravel()
        for step, fraction in zip(np.diff(losses, prepend=0), pmf[::-1].cumsum()[::-1], strict=True):
            shares.append(pool.shares[rows] * step / (losses @ pmf or 1))
            probabilities.append(pool.probabilities[rows] * fraction)
    return np.concatenate(shares), np.concatenate(probabilities)


def _severities(pool: Pool) -> Array:
    """The pool's mean loss at default at each of `_SCORES`, over its mean across the factor."""
    if not pool.model.names.loss_depends_on_factor:
        return np.ones(len(_SCORES))
    model = pool.independent_at(np.ones((len(pool.shares), 1)))
    given = (model.replace(given=Given(factor=float(v))) for v in special.ndtr(_SCORES))
    losses = [model.names.counts @ each.expected_by_name([1.0])[:, 0] for each in (model, *given)]
    return np.array(losses[1:]) / losses[0]
