"""Each compiled engine beside a plain NumPy version of the same sum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lossgrid
from lossgrid_plugins import DFT, Auto, Recursion

ENGINES = [Recursion(), DFT(), Auto()]


def name_law(losses, group, node, weights, without_default):
    a, b = losses.starts[losses.law[group] : losses.law[group] + 2]
    law = np.bincount(losses.steps[a:b], weights[a:b, node if weights.shape[1] > 1 else 0])
    law[0] += without_default
    return law


def plain_recursion(losses, node, counts):
    pmf = np.ones(1)
    for group, count in enumerate(counts):
        q = losses.q[group, node]
        for _ in range(count):
            pmf = np.convolve(pmf, name_law(losses, group, node, q * losses.chances, 1 - q))
    return pmf


def plain_dft(losses, node):
    size = 1 + losses.counts @ losses.steps[losses.starts[losses.law + 1] - 1]
    transform = np.ones(size // 2 + 1, complex)
    for group, count in enumerate(losses.counts):
        q = losses.q[group, node]
        transform *= np.fft.rfft(name_law(losses, group, node, q * losses.chances, 1 - q), size) ** count
    return np.fft.irfft(transform, size)


def plain_leave_one_out(losses, node, payoff, marks, relative):
    effects = []
    for group in range(len(losses.counts)):
        others = plain_recursion(losses, node, losses.counts - (np.arange(len(losses.counts)) == group))
        own = name_law(losses, group, node, marks, 0)
        own[0] -= own.sum() * relative
        weights = np.convolve(others, own)[: len(payoff)]
        effects.append(weights @ payoff[: len(weights)])
    return effects


def random_losses(seed, groups, nodes, longest, varying, cut):
    rng = np.random.default_rng(seed)
    lengths = rng.choice([1, 1, 2, 5], rng.integers(1, 4))
    steps = np.concatenate([np.sort(rng.integers(0, longest + 1, length)) for length in lengths])
    chances = np.vstack([rng.dirichlet(np.ones(length), nodes if varying else 1).T for length in lengths])
    q = rng.random((groups, nodes)) ** rng.choice([0.1, 1, 8], nodes)
    q = np.where(rng.random(q.shape) < 0.2, rng.choice([0, 0.5, 1, 1 - 1e-12], q.shape), q)
    counts, law = rng.choice([1, 1, 1, 1, 2, 7], groups), np.sort(rng.integers(0, len(lengths), groups))
    starts = np.r_[0, np.cumsum(lengths)]
    size = 1 + int(cut * (counts @ steps[starts[law + 1] - 1]))
    return lossgrid.ConditionalLosses(
        q=q, counts=counts, law=law, starts=starts, steps=steps, chances=np.ascontiguousarray(chances), size=size
    )


LOSSES = st.builds(
    random_losses,
    st.integers(0, 2**32),
    st.integers(1, 24),
    st.sampled_from([1, 5, 16, 21, 70]),
    st.sampled_from([1, 4, 30]),
    st.booleans(),
    st.sampled_from([0, 0.3, 1, 1]),
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(LOSSES)
def test_laws_match_plain_numpy(losses):
    nodes = range(0, losses.q.shape[1], 4)
    by_recursion = np.array([plain_recursion(losses, node, losses.counts)[: losses.size] for node in nodes]).T
    by_dft = np.array([plain_dft(losses, node)[: losses.size] for node in nodes]).T
    for engine, expected in zip(ENGINES, [by_recursion, by_dft, by_recursion], strict=True):
        found = engine.add_up(losses).dense(losses.size)
        assert found.min() >= 0
        np.testing.assert_allclose(found[:, nodes], expected, rtol=0, atol=1e-13)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(LOSSES, st.booleans(), st.booleans())
def test_leaving_one_out_matches_plain_numpy(losses, relative, by_node):
    rng, nodes = np.random.default_rng(0), losses.q.shape[1]
    payoffs = rng.normal(size=(2, losses.size, nodes if by_node else 1))
    payoffs[1, losses.size // 2 :] = 0
    marks = rng.normal(size=losses.chances.shape)
    for engine in (Recursion(), DFT()):
        found = engine.leave_one_out(losses, payoffs, marks, relative)
        for node in {0, nodes - 1}:
            for payoff, effects in zip(payoffs[:, :, node * by_node], found[:, :, node], strict=True):
                expected = plain_leave_one_out(losses, node, payoff, marks, relative)
                np.testing.assert_allclose(effects, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("relative", [False, True])
def test_the_dft_takes_a_straight_payoff_in_closed_form(relative):
    losses = random_losses(3, 12, 21, 30, varying=True, cut=1)
    payoff = 2 - 0.01 * np.arange(losses.size)
    found = DFT().leave_one_out(losses, payoff[None, :, None], losses.chances, relative)
    np.testing.assert_allclose(
        found[0, :, 7], plain_leave_one_out(losses, 7, payoff, losses.chances, relative), atol=1e-11
    )


def identical_names(count, q, step=1):
    one = np.array([0])
    return lossgrid.ConditionalLosses(
        q=np.array([q], float),
        counts=one + count,
        law=one,
        starts=np.array([0, 1]),
        steps=one + step,
        chances=np.ones((1, 1)),
        size=count * step + 1,
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("count", [1, 512, 513, 20_000])
def test_identical_names_are_binomial(engine, count):
    q = np.array([0, 1e-9, 0.02, 0.5, 0.9999, 1])
    found = engine.add_up(identical_names(count, q)).dense(count + 1)
    np.testing.assert_allclose(found, stats.binom.pmf(np.arange(count + 1)[:, None], count, q), rtol=0, atol=2e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_sure_defaults_do_not_wrap_round(engine):
    assert engine.add_up(identical_names(4, [1], step=2)).dense(9)[:, 0] == pytest.approx([0] * 8 + [1], abs=1e-15)


def test_a_pool_on_a_lattice_keeps_the_frequencies_where_its_transform_revives():
    found = DFT().add_up(identical_names(3000, np.full(16, 0.3), step=7)).dense(21_001)[:, 0]
    np.testing.assert_allclose(found[::7], stats.binom.pmf(np.arange(3001), 3000, 0.3), rtol=0, atol=1e-13)
    assert np.delete(found, np.s_[::7]).max() < 1e-14


def test_auto_picks_the_recursion_for_short_laws_and_the_dft_for_long_ones():
    assert Auto().choose(identical_names(125, [0.05] * 16)).label == "recursion"
    assert Auto().choose(identical_names(100_000, [0.05] * 16)).label == "dft"
