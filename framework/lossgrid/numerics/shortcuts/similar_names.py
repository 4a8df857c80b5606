"""The law of a large book whose names differ only a little in their default probabilities.

The log of the conditional transform is a sum over the names of one smooth function of that probability. A Gauss rule
gives such a sum from a few values, so each band of similar names is replaced by four groups of identical ones. The
work at a node then stops growing with the book.
"""

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.numerics.conditional.cohort import Cohort
from lossgrid.numerics.conditional.integrands import Law
from lossgrid.numerics.conditional.leaf import Leaf
from lossgrid.numerics.conditional.totals import PIECE
from lossgrid.numerics.quadrature.integrand import Nodes
from lossgrid.numerics.quadrature.narrow_steps import around_steps
from lossgrid.portfolio.rows import distinct_rows, sortable

# In a smaller book, merging costs more than it saves.
_FEWEST_GROUPS = 6000
_POINTS = 4
# Widths of a band to try, in the normal score of the default probability.
_WIDTHS = 0.3, 0.15, 0.075, 0.0375
# A group of many names costs an engine several times what one name does.
_LEAST_GAIN = 4
_CHECKED_SCORES = np.arange(-7, 7.01, 0.2)


def suits(groups: int, dates: int) -> bool:
    return groups >= _FEWEST_GROUPS and dates == 1


def integrand(leaf: Leaf, full: Law, tolerance: float) -> tuple[Law, float] | None:
    """The integrand with the fewest groups that meets the tolerance, and a bound on what it moves any probability."""
    cohort, moments = leaf.cohort, None
    if cohort.steps.varies or len(cohort.times) > 1:
        return None
    kinds = _kinds(cohort)
    if kinds.max() * _LEAST_GAIN > len(kinds) or _has_narrow_steps(cohort):
        return None
    for width in _WIDTHS:
        merged, merged_kinds = _merged(cohort, kinds, width)
        if len(merged_kinds) * _LEAST_GAIN > len(kinds):
            break
        moments = _count_moments(cohort, kinds) if moments is None else moments
        if (error := _distance(moments, _count_moments(merged, merged_kinds))) <= tolerance:
            return attrs.evolve(full, total=attrs.evolve(leaf, cohort=merged)), error
    return None


def _kinds(cohort: Cohort) -> Array:
    """A number for each group, equal for groups that differ in nothing but their default probability."""
    names = cohort.names
    columns = {"loadings": names.loadings, "keys": names.plugin_columns}
    return distinct_rows([cohort.steps.law, names.link, names.sector, names.group, *sortable(columns)])[1]


def _has_narrow_steps(cohort: Cohort) -> bool:
    """Whether a link moves so fast that the check's nodes could miss an error."""

    def probabilities(nodes: Nodes) -> Array:
        return cohort.probe(nodes)[0].sum(axis=0)

    return bool(around_steps(probabilities, Nodes(np.zeros(1, int), (), 1), _CHECKED_SCORES[None, ::7], PIECE).size)


def _merged(cohort: Cohort, kinds: Array, width: float) -> tuple[Cohort, Array]:
    """The cohort with each band of one kind replaced by its Gauss rule, and the kinds of its groups."""
    u, counts = cohort.u[:, 0], cohort.names.counts
    scores = special.ndtri(u.clip(1e-300, 1 - 1e-16)) / width
    first, band = distinct_rows([kinds, np.floor(scores)])
    centres = np.floor(scores[first]) + 0.5
    points, sizes, sound = _gauss_rules(band, 2 * (scores - centres[band]), counts)
    kept, bands = np.flatnonzero(~sound[band]), np.flatnonzero(sound)
    rows = np.r_[kept, np.repeat(first[bands], _POINTS)]
    u = np.r_[u[kept], special.ndtr(width * (centres[bands, None] + points[bands] / 2)).ravel()]
    counts = np.r_[counts[kept], sizes[bands].ravel()]
    order = np.argsort(rows, kind="stable")
    rows, u, counts, steps = rows[order], u[order], counts[order], cohort.steps
    # The representatives only steer the rule, so any group of nearly their probability will do.
    places, names, shares = cohort.representatives
    merged = attrs.evolve(
        cohort,
        names=attrs.evolve(cohort.names.take(rows), counts=counts),
        rows=cohort.rows[rows],
        representatives=(np.abs(u - cohort.u[places]).argmin(axis=1), names, shares),
        steps=attrs.evolve(steps, counts=counts, law=steps.law[rows], rounding=steps.rounding[rows]),
        u=u[:, None],
    )
    return merged, kinds[rows]


@np.errstate(all="ignore")
def _gauss_rules(band: Array, x: Array, counts: Array) -> tuple[Array, Array, Array]:
    """For each band's values from -1 to 1: points, a whole number of names at each, and whether that rule is sound.

    The rule comes from the moments (Golub and Welsch, 1969). Its weights are then rounded to whole names, and
    Newton's method moves the points until the first moments are right again.
    """
    terms, sums = counts.astype(float), []
    for _ in range(2 * _POINTS):
        sums.append(np.bincount(band, terms))
        terms *= x
    moments, orders = np.transpose(sums), np.arange(_POINTS)
    hankel, shifted = (moments[:, orders[:, None] + orders + shift] for shift in (0, 1))
    sound = (np.bincount(band) > 3 * _POINTS) & (np.linalg.eigvalsh(hankel)[:, 0] > 1e-7 * moments[:, 0])
    hankel[~sound] = np.eye(_POINTS)
    inverse = np.linalg.inv(np.linalg.cholesky(hankel))
    points, vectors = np.linalg.eigh(inverse @ shifted @ inverse.transpose(0, 2, 1))
    sizes = np.diff(np.rint(np.cumsum(vectors[:, 0] ** 2 * moments[:, :1], axis=1)), prepend=0)
    for _ in range(5):
        powers = sizes[:, None] * points[:, None] ** orders[:, None]
        misses = (powers * points[:, None]).sum(axis=2) - moments[:, 1 : _POINTS + 1]
        slopes = (orders[:, None] + 1) * powers
        sound &= (np.abs(points).max(axis=1) < 1.5) & (np.abs(np.linalg.det(slopes)) > 1e-9)
        slopes[~sound], misses[~sound] = np.eye(_POINTS), 0
        points = points - np.linalg.solve(slopes, misses[:, :, None])[:, :, 0]
    return points, sizes.astype(np.int64), sound & (np.abs(misses).max(axis=1) < 1e-9)


def _count_moments(cohort: Cohort, kinds: Array) -> Array:
    """The mean and the variance of each kind's number of defaults at the checked nodes, ``[2, kinds, nodes]``."""
    from scipy import sparse

    members = sparse.csr_array((cohort.names.counts.astype(float), (kinds, np.arange(len(kinds)))))
    found = []
    for scores in np.array_split(_CHECKED_SCORES, min(1 + len(kinds) * len(_CHECKED_SCORES) // (4 * PIECE), 8)):
        q = cohort.at(Nodes(np.zeros(1, int), (special.ndtr(scores)[None, None],), len(scores)), 0).losses.q
        found.append([members @ q, members @ (q * (1 - q))])
    return np.concatenate(found, axis=2)


def _distance(moments: Array, others: Array) -> float:
    """Nearly the total variation between the two joint laws of those numbers, which no probability moves by more."""
    variances = np.maximum(moments[1], 1)
    means, spreads = np.square(moments - others)
    weights = np.exp(-(_CHECKED_SCORES**2) / 2)
    return float(np.average(np.sqrt((means / variances + spreads / variances**2).sum(axis=0)), weights=weights))
