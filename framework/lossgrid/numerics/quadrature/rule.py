"""The 21-point Lobatto-Kronrod rule, and two null rules that estimate its error.

Unlike Gauss-Kronrod it samples a panel's ends, so a steep step cannot hide beside an edge.
"""

import numpy as np
from numpy.polynomial import legendre

from lossgrid.core.arrays import Array

_LOBATTO = 11
POINTS = 2 * _LOBATTO - 1


def _weights(nodes: Array) -> Array:
    moments = np.eye(len(nodes))[0] * 2
    return np.linalg.solve(legendre.legvander(nodes, len(nodes) - 1).T, moments)


def _rule() -> tuple[Array, Array]:
    lobatto = np.r_[-1, legendre.Legendre.basis(_LOBATTO - 1).deriv().roots().real, 1]
    # The added nodes are the roots of the polynomial orthogonal, against the Lobatto one, to all lower degrees.
    x, w = legendre.leggauss(2 * _LOBATTO)
    basis = legendre.legvander(x, _LOBATTO - 1)
    products = basis.T @ (basis * (w * np.prod(x[:, None] - lobatto, axis=1))[:, None])
    added = legendre.legroots(np.r_[np.linalg.solve(products[:-1, :-1], -products[:-1, -1]), 1])
    nodes = np.sort(np.r_[lobatto, added.real])
    nodes = (nodes - nodes[::-1]) / 2

    kronrod = _weights(nodes)
    even = kronrod.copy()
    even[::2] -= _weights(nodes[::2])
    # Two equal steps in mirrored places cancel in an even rule, so an odd one stands guard.
    odd = even * nodes / 10
    return nodes, np.array([kronrod, even, odd])


NODES, RULES = _rule()
# The ends move in a hair, to fall on the right side of a declared jump.
NODES[[0, -1]] *= 1 - 1e-11
