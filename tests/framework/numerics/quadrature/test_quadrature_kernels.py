"""The compiled loops that average over nodes, each beside a plain NumPy version."""

import numpy as np
import pytest
from scipy import special

from lossgrid.numerics.conditional import kernels as solve_kernels
from lossgrid.numerics.quadrature import kernels
from lossgrid.numerics.quadrature.integrand import HEAD, INNER_ERROR, MASS
from lossgrid.numerics.quadrature.rule import NODES, RULES


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("columns", [1, 30])
def test_means(rng, columns):
    q, counts, law = rng.random((6, 30)), rng.integers(1, 9, 6), np.array([0, 0, 1, 0, 2, 2])
    steps = rng.random((3, columns))
    found, valid = solve_kernels.means(q, counts, law, steps)
    assert valid
    np.testing.assert_allclose(found, [counts @ (q * steps[law]), counts @ q])
    for wrong in (np.nan, -0.01, 1.01):
        q[3, 17] = wrong
        assert not solve_kernels.means(q, counts, law, steps)[1]


def test_project_rows(rng):
    head, pmf, payoffs = rng.random((HEAD, 30)), rng.random((5, 30)), rng.random((3, HEAD + 9))
    expected = payoffs[:, :HEAD] @ head + payoffs[:, HEAD + 2 : HEAD + 7] @ pmf
    np.testing.assert_allclose(solve_kernels.project_rows(head, pmf, payoffs, 2), expected)


@pytest.mark.parametrize(("columns", "rules"), [(1, 3), (42, 1)])
def test_weigh_effects(rng, columns, rules):
    values, linear, scale = rng.random((2, 5, 42)), rng.random((5, columns)), rng.random((5, 42))
    weights, out = rng.normal(size=(2, rules, 21)), np.zeros((2, rules, HEAD + 15))
    solve_kernels.weigh_effects(values, linear, scale, weights, out, HEAD)
    scaled = np.concatenate([values * scale, (linear * scale)[None]]).reshape(15, 2, 21)
    np.testing.assert_allclose(out[:, :, HEAD:], np.einsum("prn,kpn->prk", weights, scaled))


def test_arc_lengths(rng):
    scores, q = np.sort(rng.normal(size=12)), rng.random((4, 3, 12))
    counts, scales, reach = np.array([1.0, 2, 3, 4]), rng.random((3, 11)), 4.0

    def spread(weights, *parts):
        return np.sqrt(np.tensordot(weights, sum(np.diff(part) ** 2 for part in parts), 1))

    defaults = np.tensordot(counts, q, 1)
    counted = np.minimum(defaults[:, 1:], defaults[:, :-1]) < reach
    steps = scales[0] * np.diff(scores) + scales[1] * spread(counts / 10, q**0.125 - (1 - q) ** 0.125)
    steps += scales[2] * counted * spread(counts, np.sqrt(q), np.sqrt(1 - q))
    assert counted.any() and not counted.all()
    np.testing.assert_allclose(kernels.arc_lengths(scores, q, counts, scales, reach)[:, 1:], steps.cumsum(axis=1))


def test_even_edges_and_cheapest_maps(rng):
    scores, costs = np.sort(rng.normal(size=12)), rng.random((11, 7))
    length = np.c_[np.zeros(3), rng.random((3, 11)).cumsum(axis=1)]
    expected = [np.interp(np.linspace(0, row[-1], 6), row, scores) for row in length]
    np.testing.assert_allclose(kernels.even_edges(scores, length, 5), expected)
    needed = (np.diff(length)[:, :, None] * costs).max(axis=1)
    maps, most = kernels.cheapest_maps(length, costs)
    assert (maps.tolist(), most) == (needed.argmin(axis=1).tolist(), pytest.approx(needed.min(axis=1).max()))


def test_panel_weights():
    lows, highs = np.array([-8.0, -2, 0.5]), np.array([-2, 0.5, 3])
    bell = np.exp(-(((lows + highs)[:, None] + (highs - lows)[:, None] * NODES) ** 2) / 8)
    expected = RULES * bell[:, None]
    expected /= expected[:, :1].sum(axis=2, keepdims=True)
    expected[:, 1:] -= expected[:, 1:].sum(axis=2, keepdims=True) * expected[:, :1]
    expected *= (special.ndtr(highs) - special.ndtr(lows))[:, None, None]
    np.testing.assert_allclose(kernels.panel_weights(bell, lows, highs, RULES), expected, rtol=1e-12, atol=1e-18)


@pytest.mark.parametrize("cumulative", [False, True])
def test_settle(rng, cumulative):
    sums, allowances = rng.random((12, 3, HEAD + 6)) - [[0], [0.5], [0.5]], np.array([0.1, 0.45, 5])
    nulls = np.concatenate([np.delete(sums[:, 1:, :HEAD], INNER_ERROR, axis=2), sums[:, 1:, HEAD:]], axis=2)
    if cumulative:
        nulls[:, :, HEAD - 1 :] = nulls[:, :, HEAD - 1 :].cumsum(axis=2)
    errors = np.abs(nulls).max(axis=(1, 2)).reshape(3, 4)
    ratios = errors / (allowances[:, None] + 0.1 * sums[:, 0, MASS].reshape(3, 4))
    kept = ratios <= 1
    assert kept.any() and not kept.all()
    values, total_errors, excess = kernels.settle(sums, allowances, 0.1, cumulative)
    np.testing.assert_allclose(values, np.einsum("rp,rpk->rk", kept, sums[:, 0].reshape(3, 4, -1)))
    np.testing.assert_allclose(total_errors, (errors * kept).sum(axis=1))
    np.testing.assert_allclose(excess, ratios * ~kept)


def test_add_rows(rng):
    rows, values, errors = np.array([2, 0, 2]), rng.random((3, HEAD + 2)), rng.random(3)
    totals, total_errors, expected = np.zeros((3, HEAD + 6)), np.zeros(3), np.zeros((3, HEAD + 6))
    kernels.add_rows(totals, total_errors, rows, 3, values, errors)
    np.add.at(expected, np.ix_(rows, np.r_[:HEAD, HEAD + 3, HEAD + 4]), values)
    np.testing.assert_allclose(totals, expected)
    np.testing.assert_allclose(total_errors, np.bincount(rows, errors))
