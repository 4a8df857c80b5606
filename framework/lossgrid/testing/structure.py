"""The conformance check of a factor structure."""

import numpy as np
from scipy.stats import qmc

from lossgrid.core.arrays import Array
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.numerics.conditional.assembly import branches
from lossgrid.portfolio.portfolio import Portfolio
from lossgrid.testing.samples import sample_portfolio
from lossgrid.testing.verdict import Verdict, discarding_refusals

_INNER = np.array([0.0488, 0.31, 0.83])
_WHOLE = np.r_[0, 1e-12, 1e-6, np.linspace(0.001, 0.999, 15), 1 - 1e-6, 1]
_SCRAMBLES, _POINTS, _FEW = 8, 1024, 16


def check_structure(structure: FactorStructure, portfolio: Portfolio | None = None) -> None:
    """In each branch, `conditional` is a distribution function in u that averages to u, and the rest agree with it.

    The default portfolio has two sectors, "1" and "2".
    """
    verdict = Verdict(structure)
    verdict.require_value_object(FactorStructure)
    weights = np.array([weight for weight, _ in structure.branches()])
    verdict.require(
        (weights >= 0).all() and abs(weights.sum() - 1) <= 1e-9,
        f"its branches have the weights {weights.tolist()}, which must be probabilities that sum to 1.",
    )
    names = (portfolio or sample_portfolio()).holdings.names
    for _, branch in branches(structure):
        with discarding_refusals():
            verdict, dimension = Verdict(branch), branch.dimension(names)
        verdict.require(isinstance(dimension, int) and dimension >= 1, f"dimension is {dimension}: give 1 or more.")
        points = np.vstack([qmc.Sobol(dimension, rng=seed).random(_POINTS) for seed in range(_SCRAMBLES)])
        v = list(np.maximum(points.T, 1e-12)[:, None, None, :])
        _check_pointwise(verdict, branch, names, [each[..., :_FEW] for each in v])
        _check_averages(verdict, branch, names, v)
        if (blocks := branch.blocks(names)) is not None:
            verdict.require_shape(blocks, (len(names),), "blocks")
            verdict.require(np.min(blocks) >= 0, "blocks must number every name, from 0.")


def _for_each(names: Names, values: Array) -> Array:
    return np.tile(values[None, :, None], (len(names), 1, 1))


def _check_pointwise(verdict: Verdict, structure: FactorStructure, names: Names, v: list[Array]) -> None:
    def conditional(u: Array) -> Array:
        q, shape = structure.conditional(u, v, names), (*u.shape[:2], _FEW)
        fits = np.ndim(q) == 3 and q.shape[:2] == shape[:2] and q.shape[2] in (1, _FEW)
        verdict.require(fits, f"conditional has the shape {np.shape(q)}, but u and v broadcast to {shape}.")
        return q

    verdict.require_conditional_law("conditional", conditional, _for_each(names, _WHOLE), v0=v[0])
    u = _for_each(names, _INNER) * np.linspace(0.8, 1, len(names))[:, None, None]
    together = conditional(u)
    for row in range(len(names)):
        alone = structure.conditional(u[[row]], v, names.take(np.array([row])))
        verdict.require(
            np.abs(alone - together[row]) <= 1e-10,
            f"conditional of row {row} changes when it is asked for alone. `names` may be any part of the "
            "portfolio, so use a name's own columns rather than its position.",
        )
    q = np.repeat(u, _FEW, axis=2)
    verdict.require_inverse("inverse", conditional, q, structure.inverse(q, v, names), v0=v[0])
    verdict.require_slope(conditional, lambda u: structure.density(u, v, names), u, v0=v[0])


def _check_averages(verdict: Verdict, structure: FactorStructure, names: Names, v: list[Array]) -> None:
    u = _for_each(names, _INNER)
    mean, near = _average(structure.conditional(u, v, names), u)
    verdict.require(
        near,
        "conditional averages to {mean:.4g} over the factors at u = {u:.4g}, so it would change a name's default "
        "probability. The factors are independent uniforms.",
        mean=mean,
        u=u[..., 0],
    )
    mean, near = _average(structure.state(v, names) <= u, u)
    verdict.require(
        near, "state is below {u:.4g} with probability {mean:.4g}, but must be uniform.", mean=mean, u=u[..., 0]
    )


def _average(values: Array, expected: Array) -> tuple[Array, Array]:
    """The mean over the points, and whether it is as near as their sampling error allows."""
    values = np.broadcast_to(values, (*expected.shape[:2], _SCRAMBLES * _POINTS))
    means = values.reshape(*expected.shape[:2], _SCRAMBLES, _POINTS).mean(axis=-1)
    # Scrambles can agree by chance on a step, which each of them misses by up to a point.
    allowed = 8 * means.std(axis=-1, ddof=1) / np.sqrt(_SCRAMBLES) + 1 / _POINTS
    return means.mean(axis=-1), np.abs(means.mean(axis=-1) - expected[..., 0]) <= allowed
