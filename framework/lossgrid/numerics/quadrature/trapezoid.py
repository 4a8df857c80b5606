"""For a smooth integrand: the trapezoid rule in x, where the normal score is centre + width × sinh x.

It converges geometrically, on about half the nodes that panels need. A map is one choice of centre and width.
"""

import functools
import itertools
import math

import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.numerics.quadrature import mesh
from lossgrid.numerics.quadrature.fixed_rule import Rule

_SCORES = mesh.probe_scores(-8)
_CENTRES, _WIDTHS = np.array(list(itertools.product(np.arange(-4.5, 0.6, 0.25), (0.25, 0.6, 1.2, 3.0)))).T
_STARTS, _ENDS = (np.arcsinh((end - _CENTRES) / _WIDTHS) for end in _SCORES[[0, -1]])
# For each map and each probed interval: the nodes in all that put one node in that interval.
_COSTS = (_ENDS - _STARTS) / np.diff(np.arcsinh((_SCORES[:, None] - _CENTRES) / _WIDTHS), axis=0)
# Nodes for each unit of the score, of q's tails and of the standardised count: for a whole law, and for
# expected payoffs, which are smoother. They were tuned for the least work over sixty pools and copulas.
_LAW_NODES, _PAYOFF_NODES = np.array([[1.26], [4.7], [1.74]]), np.array([[1.07], [1.15], [1.57]])
# If the best map needs this many times the nodes that the features do, they lie too far apart for it.
_MOST_WASTE = 10


@functools.lru_cache(maxsize=64)
def _scales(tolerance: float, whole: bool) -> Array:
    # The error falls like a Gaussian in the density of nodes.
    middles = (_SCORES[1:] + _SCORES[:-1]) / 2
    digits = np.maximum(-math.log(tolerance) - 4 - middles**2 / 2, 0.1)
    return (_LAW_NODES if whole else _PAYOFF_NODES) * np.sqrt(digits / 4)


def rule(q: Array, counts: Array, cut: float, tolerance: float, whole: bool, most_nodes: int) -> Rule | None:
    """Each row's nodes and weights, from a probe as for `mesh.first_edges`; None if no map suits."""
    from lossgrid.numerics.quadrature import kernels

    length = kernels.arc_lengths(_SCORES, q, counts, _scales(tolerance, whole), mesh.reach(cut, counts))
    maps, nodes = kernels.cheapest_maps(length, _COSTS)
    if not nodes < min(_MOST_WASTE * length[:, -1].max(), most_nodes):
        return None
    factor, weights = _rules(8 * math.ceil(nodes / 8))
    return factor[maps], weights[maps]


@functools.lru_cache(maxsize=32)
def _rules(nodes: int) -> tuple[Array, Array]:
    """The factor ``[maps, nodes]`` and the weights ``[maps, rules, nodes]`` of every map."""
    x = np.linspace(_STARTS, _ENDS, nodes, axis=1)
    offsets = _WIDTHS[:, None] * np.sinh(x)
    scores = _CENTRES[:, None] + offsets
    weights = np.exp(-(scores**2) / 2) * np.cosh(x)
    weights /= weights.sum(axis=1, keepdims=True)
    # The first null rule compares with every other node. The second keeps two steps from cancelling in it.
    alternating = weights * (-1.0) ** np.arange(nodes)
    nulls = np.stack([alternating, alternating * offsets / np.hypot(1, offsets)], axis=1)
    nulls -= nulls.sum(axis=2, keepdims=True) * weights[:, None]
    return special.ndtr(scores), np.concatenate([weights[:, None], nulls], axis=1)
