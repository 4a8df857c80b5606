"""The conformance check of an engine, against plain convolution."""

import itertools
from collections.abc import Iterator

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.interfaces.engine import ConditionalLosses, Engine
from lossgrid.testing.verdict import Verdict

_ALLOWED = 1e-11
#: For each group its number of names and its law, then each law's steps.
_BOOKS = [
    ([1], [0], [[1]]),
    ([4], [0], [[2]]),
    ([1, 3, 1, 40], [0, 1, 2, 0], [[1], [6], [7]]),
    ([2, 1, 5, 1], [1, 0, 1, 2], [[0], [0, 2, 5], [3, 4]]),
]


def check_engine(engine: Engine) -> None:
    """`add_up` and `leave_one_out` match plain convolution, on whole and cut-off laws, with sure defaults too."""
    verdict, rng = Verdict(engine), np.random.default_rng(0)
    verdict.require_value_object(Engine)
    for losses in _batches(rng):
        case = f"With counts {losses.counts.tolist()}, steps {losses.steps.tolist()} and size {losses.size},"
        nodes, before = losses.q.shape[1], losses.q.copy()
        expected = np.transpose([_law(losses, losses.counts, node) for node in range(nodes)])
        found = engine.choose(losses).add_up(losses).dense(losses.size)
        verdict.require_shape(found, expected.shape, "the dense result of add_up")
        verdict.require(
            np.abs(found - expected) <= _ALLOWED,
            case + " add_up gives a total of {total} the probability {found:.12g}, but convolution {expected:.12g}.",
            total=np.arange(losses.size)[:, None],
            found=found,
            expected=expected,
        )
        verdict.require(np.array_equal(losses.q, before), "add_up writes to losses.q, which is not its own.")
        for relative, width in itertools.product([False, True], [1, nodes]):
            payoffs, atom_weights = rng.random((2, losses.size, width)), rng.random(losses.probabilities.shape)
            expected = _left_out(losses, payoffs, atom_weights, relative)
            found = engine.choose(losses, leaving_out=True).leave_one_out(losses, payoffs, atom_weights, relative)
            verdict.require_shape(found, expected.shape, "the result of leave_one_out")
            verdict.require(
                np.abs(found - expected) <= 100 * _ALLOWED,
                f"{case} leave_one_out(relative={relative}) gives group {{group}} {{found:.10g}}, but convolution "
                "{expected:.10g}. Mend it, or delete it to use the fallback.",
                group=np.arange(len(losses.counts))[:, None],
                found=found,
                expected=expected,
            )


def _batches(rng: np.random.Generator) -> Iterator[ConditionalLosses]:
    for (counts, law, laws), cut, varying in itertools.product(_BOOKS, [False, True], [False, True]):
        q = np.hstack([np.tile([0, 1, 0.5, 1e-9], (len(counts), 1)), rng.random((len(counts), 3)) ** 2])
        probabilities = [rng.dirichlet(np.ones(len(steps)), q.shape[1] if varying else 1).T for steps in laws]
        top = sum(count * laws[index][-1] for count, index in zip(counts, law, strict=True))
        yield ConditionalLosses(
            q=q,
            counts=np.array(counts),
            law=np.array(law),
            starts=np.cumsum([0, *map(len, laws)]),
            steps=np.concatenate(laws),
            chances=np.ascontiguousarray(np.vstack(probabilities)),
            size=(top // 3 if cut else top) + 1,
        )


def _atoms(losses: ConditionalLosses, group: int) -> slice:
    return slice(losses.starts[losses.law[group]], losses.starts[losses.law[group] + 1])


def _law(losses: ConditionalLosses, counts: Array, node: int) -> Array:
    law = np.eye(1, losses.size)[0]
    for group, count in enumerate(counts):
        atoms, q = _atoms(losses, group), losses.q[group, node]
        one = q * np.bincount(losses.steps[atoms], losses.probabilities[atoms, node % losses.probabilities.shape[1]])
        one[0] += 1 - q
        for _ in range(count):
            law = np.convolve(law, one)[: losses.size]
    return law


def _left_out(losses: ConditionalLosses, payoffs: Array, atom_weights: Array, relative: bool) -> Array:
    out = np.zeros((len(payoffs), *losses.q.shape))
    for group, node in np.ndindex(losses.q.shape):
        others = _law(losses, losses.counts - (np.arange(len(losses.counts)) == group), node)
        payoff = np.pad(payoffs[:, :, node % payoffs.shape[2]], ((0, 0), (0, losses.steps.max())))
        atoms = _atoms(losses, group)
        for step, weight in zip(losses.steps[atoms], atom_weights[atoms, node % atom_weights.shape[1]], strict=True):
            change = payoff[:, step : step + losses.size] - relative * payoff[:, : losses.size]
            out[:, group, node] += weight * (change @ others)
    return out
