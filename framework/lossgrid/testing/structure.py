"""The conformance check of a factor structure."""

from typing import Any

import attrs
import numpy as np
from scipy.stats import qmc

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters.convert import Key, keys_of
from lossgrid.interfaces.name_keys import declarations_in, kind_of
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.model.name_keys import reads_labels
from lossgrid.numerics.conditional.assembly import branches
from lossgrid.portfolio.portfolio import Portfolio
from lossgrid.portfolio.rows import distinct_rows, sortable
from lossgrid.testing.samples import sample_portfolio
from lossgrid.testing.strategies import LABELS
from lossgrid.testing.verdict import Verdict, discarding_refusals

_INNER = np.array([0.0488, 0.31, 0.83])
_WHOLE = np.r_[0, 1e-12, 1e-6, np.linspace(0.001, 0.999, 15), 1 - 1e-6, 1]
_SCRAMBLES, _POINTS, _FEW = 8, 1024, 16


def check_structure(structure: FactorStructure, portfolio: Portfolio | None = None) -> None:
    """In each branch, `conditional` is a distribution function in u that averages to u, and the rest agree with it.

    The model must not change when rows are reordered or merged, and a name's own loading must work or be refused.
    The default portfolio has two sectors, "1" and "2", and made-up values of the structure's `per_name_keys`, with
    the same two labels. Give a portfolio of your own if those do not suit.
    """
    verdict = Verdict(structure)
    verdict.require_value_object(FactorStructure)
    weights = np.array([weight for weight, _ in structure.branches()])
    verdict.require(
        (weights >= 0).all() and abs(weights.sum() - 1) <= 1e-9,
        f"its branches have the weights {weights.tolist()}, which must be probabilities that sum to 1.",
    )
    names = (portfolio or _portfolio_for(structure)).holdings.names
    for _, branch in branches(structure):
        with discarding_refusals(), accuracy.collecting() as warned:
            verdict, dimension = Verdict(branch), branch.dimension(names)
        verdict.require(isinstance(dimension, int) and dimension >= 1, f"dimension is {dimension}: give 1 or more.")
        v = _points(dimension)
        few = [each[..., :_FEW] for each in v]
        _check_pointwise(verdict, branch, names, few)
        _check_averages(verdict, branch, names, v)
        if (blocks := branch.blocks(names)) is not None:
            verdict.require_shape(blocks, (len(names),), "blocks")
            verdict.require(np.min(blocks) >= 0, "blocks must number every name, from 0.")
        _check_merging(verdict, branch, names, few)
        if not warned:  # A structure may take the sectors in their order of appearance, if it says so.
            _check_row_order(verdict, branch, names, v)
        _check_own_loadings(verdict, branch, names)


def _points(dimension: int) -> list[Array]:
    points = np.vstack([qmc.Sobol(dimension, rng=seed).random(_POINTS) for seed in range(_SCRAMBLES)])
    return list(np.maximum(points.T, 1e-12)[:, None, None, :])


def _portfolio_for(structure: FactorStructure) -> Portfolio:
    keys = {name: key for declaration in declarations_in(structure) for name, key in keys_of(declaration).items()}
    portfolio = sample_portfolio()
    if not keys:
        return portfolio
    rows: Any = [
        attrs.evolve(name, **{label: _made_up(key, row) for label, key in keys.items()})
        for row, name in enumerate(portfolio.names or ())
    ]
    return Portfolio(names=rows)


def _made_up(key: Key, row: int) -> Any:
    """A value in the key's range, which differs from row to row."""
    low = max(key.domain.low, min(0, key.domain.high - 1))
    first, second = (low + min(key.domain.high - low, 1) * share for share in (0.15 + 0.1 * row, 0.3 - 0.05 * row))
    values = {"number": first, "text": LABELS[row % 2], "numbers by label": {LABELS[0]: first, LABELS[1]: second}}
    return values[kind_of(key)]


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


def _check_merging(verdict: Verdict, structure: FactorStructure, names: Names, v: list[Array]) -> None:
    """Rows that agree in every key are merged into one, which has the first one's label and the sum of their counts."""
    own_keys = [names.sector, np.nan_to_num(names.loadings, nan=2), *sortable(names.plugin_columns)]
    apart = np.arange(len(names)) * reads_labels(structure, names)
    first, kind = distinct_rows([*own_keys, names.notionals, names.lgds, names.law, names.link, names.group, apart])
    merged = attrs.evolve(names.take(first), counts=np.bincount(kind, names.counts).astype(np.int64) + 1)
    u = _for_each(names, _INNER)
    for method in (structure.conditional, structure.inverse):
        at = np.repeat(u, _FEW, axis=2)
        verdict.require(
            np.abs(method(at[first], v, merged)[kind] - method(at, v, names)) <= 1e-10,
            f"{method.__name__} changes when equal rows are merged. It must not depend on `counts` or on a row's "
            "place. Declare what sets names apart in `per_name_keys`.",
        )
    first, kind = distinct_rows(own_keys)
    state = np.broadcast_to(structure.state(v, names), (len(names), 1, _FEW))
    verdict.require(
        np.abs(state[first][kind] - state) <= 1e-10,
        "state differs between names that agree in their sector, loading and `per_name_keys`, which share one.",
    )


def _check_row_order(verdict: Verdict, structure: FactorStructure, names: Names, v: list[Array]) -> None:
    """Factors may change places when the rows do, so it is the joint default probabilities that must agree."""
    rows = np.arange(len(names))[::-1]
    other = _renumbered(names.take(rows))
    with accuracy.collecting() as warned:
        verdict.require(structure.dimension(other) == len(v), "dimension changes with the order of the rows.")
    if warned:
        return
    few, u = np.arange(len(names))[:_FEW], _for_each(names, _INNER[1:2])
    before, after = structure.conditional(u, v, names)[few, 0], structure.conditional(u, v, other)[rows][few, 0]
    changes = before[:, None] * before[None] - after[:, None] * after[None]
    same = _average(changes, np.zeros((len(few), len(few), 1)))[1]
    if (blocks := structure.blocks(names)) is not None:
        moved = np.asarray(structure.blocks(other))[rows]
        same &= (blocks[few, None] == blocks[few]) == (moved[few, None] == moved[few])
    verdict.require(
        same,
        "the model changes with the order of the rows. `names.sector` and `names.group` count in order of first "
        "appearance, so look data up by the labels in `names.sectors`, or declare it in `per_name_keys`.",
    )


def _renumbered(names: Names) -> Names:
    """The names as a portfolio with its rows in this order would give them."""
    changes: dict[str, Any] = {}
    for key, listed, index in (("sector", names.sectors, names.sector), ("group", names.groups, names.group)):
        order = list(dict.fromkeys(index[index >= 0].tolist()))
        order += [place for place in range(len(listed)) if place not in order]
        changes |= {key: np.r_[np.argsort(order), -1].astype(int)[index], f"{key}s": tuple(listed[i] for i in order)}
    return attrs.evolve(names, **changes)


def _check_own_loadings(verdict: Verdict, structure: FactorStructure, names: Names) -> None:
    """`dimension` may refuse a name's own loading. If it does not, the loading must work."""
    loaded = attrs.evolve(names, loadings=np.where(np.arange(len(names)) % 3 == 2, np.nan, 0.6))
    dimension = None
    try:
        with accuracy.collecting():
            dimension = structure.dimension(loaded)
        v, u = _points(dimension), _for_each(loaded, _INNER)
        mean, near = _average(structure.conditional(u, v, loaded), u)
    except Exception as error:
        verdict.require(
            dimension is None and isinstance(error, LossgridError),
            "a name's own `loading` fails with {error!r}. Serve it, or refuse it in `dimension` with a LossgridError.",
            error=np.array(error, object),
        )
        return
    complaint = "with a name's own `loading`, conditional averages to {mean:.4g} at u = {u:.4g}."
    verdict.require(near, complaint, mean=mean, u=u[..., 0])


def _average(values: Array, expected: Array) -> tuple[Array, Array]:
    """The mean over the points, and whether it is as near as their sampling error allows."""
    values = np.broadcast_to(values, (*expected.shape[:2], _SCRAMBLES * _POINTS))
    means = values.reshape(*expected.shape[:2], _SCRAMBLES, _POINTS).mean(axis=-1)
    # Scrambles can agree by chance on a step, which each of them misses by up to a point.
    allowed = 8 * means.std(axis=-1, ddof=1) / np.sqrt(_SCRAMBLES) + 1 / _POINTS
    return means.mean(axis=-1), np.abs(means.mean(axis=-1) - expected[..., 0]) <= allowed
