"""Simulated default times: the check on the exact engines, and the way to price pools that share names."""

import functools

import attrs
import numpy as np

from lossgrid import limits
from lossgrid.arrays import Array
from lossgrid.execution.workers import node_mapper
from lossgrid.interfaces.loss_law import checked_pmf
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.portfolio import grid
from lossgrid.quadrature import sobol
from lossgrid.quadrature.integrand import DEFAULTS, HEAD, MASS, MEAN, Totals
from lossgrid.solve.assembly import branches, layout
from lossgrid.solve.estimate import Estimate, mixed
from lossgrid.solve.question import Question

_BATCHES = 32
_DRAWS_AT_A_TIME = 2**19


def law(question: Question, paths: int, size: int, payoffs: Array | None = None) -> Estimate:
    """The frequencies of totals below `size`, or their products with `payoffs`, from independent batches."""
    sobol.check_room(question.times.shape[1] * _BATCHES * (size if payoffs is None else len(payoffs)))
    limits.WORKING_NUMBERS.check(2 * question.times.shape[1] * size)
    seeds = np.random.SeedSequence(question.engine.seed).spawn(_BATCHES)
    batch = functools.partial(_batch, question, -(-paths // _BATCHES), size, payoffs)
    replicates = np.stack(list(node_mapper(question.engine.threads, large=False)(batch, seeds)), axis=1)
    totals = Totals(replicates[:, 0], np.zeros(0), paths, frozenset([question.engine.label]))
    sobol.summarise(totals, replicates, cumulative=payoffs is None)
    estimate = mixed([(1.0, totals)], question.evidence is not None)
    # An event too rare to have been seen has no standard error, so the rule of three stands in.
    return attrs.evolve(estimate, errors=np.maximum(estimate.errors, 3 / paths))


def _batch(question: Question, paths: int, size: int, payoffs: Array | None, seed: np.random.SeedSequence) -> Array:
    rng, names = np.random.default_rng(seed), question.book.names
    options = branches(question.structure)
    shares = np.array([weight for weight, _ in options])
    sums = np.zeros((question.times.shape[1], HEAD + size))
    most = max(1, _DRAWS_AT_A_TIME // int(names.counts.sum()))
    for (_, structure), count in zip(options, rng.multinomial(paths, shares / shares.sum()), strict=True):
        for done in range(0, count, most):
            _tally(question, _draw(question, structure, min(most, count - done), rng), sums, rng)
    sums /= paths
    return sums if payoffs is None else np.hstack([sums[:, :HEAD], np.einsum("ck,jk->cj", sums, payoffs)])


@attrs.frozen(kw_only=True, eq=False)
class _Defaults:
    """Each path's weight, and one entry for each default by the last time."""

    weights: Array
    path: Array
    group: Array
    time: Array
    u: Array
    #: The factor that its loss law sees.
    state: Array


def _draw(question: Question, structure: FactorStructure, paths: int, rng: np.random.Generator) -> _Defaults:
    book, evidence = question.book, question.evidence
    group = np.repeat(np.arange(len(book.names)), book.names.counts)
    shared, blocks = layout(structure, book.names)
    common = (*question.pinned, *_uniform(rng, (shared - len(question.pinned), 1, 1, paths)))
    u, state, weights = np.empty((len(group), paths)), np.empty((len(group), paths)), np.ones(paths)
    block = np.zeros(len(group)) if blocks is None else blocks[group]
    for each in np.unique(block):
        own = np.flatnonzero(block == each)
        v = common if blocks is None else (*common, _uniform(rng, (1, 1, paths)))
        names = book.names.take(group[own])
        u[own] = structure.inverse(_uniform(rng, (len(own), 1, paths)), v, names)[:, 0]
        state[own] = structure.state(v, names)[:, 0]
        if evidence is not None and (seen := group[own][evidence.defaulted[group[own]]]).size:
            weights *= structure.density(evidence.u[seen, None, None], v, book.names.take(seen)).prod(axis=0)[0]
    if evidence is not None:
        known = evidence.defaulted[group]
        weights *= (u[~known] >= evidence.u[group[~known], None]).all(axis=0)
        u[known] = evidence.u[group[known], None]
    name, path = np.nonzero(u <= question.u.max(axis=1)[group, None])
    time = book.curves.take(group[name]).default_time(u[name, path, None])[:, 0] if len(name) else np.zeros(0)
    if evidence is not None:
        time = np.where(evidence.defaulted[group[name]], evidence.times[group[name]], time)
    return _Defaults(weights=weights, path=path, group=group[name], time=time, u=u[name, path], state=state[name, path])


def _uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return np.maximum(rng.random(shape), 1e-300)


def _tally(question: Question, defaults: _Defaults, sums: Array, rng: np.random.Generator) -> None:
    paths, weights = len(defaults.weights), defaults.weights
    draws = rng.random((2, len(defaults.path)))
    times = np.broadcast_to(question.times, question.u.shape)
    for case, row in enumerate(sums):
        hit = (defaults.time <= times[defaults.group, case]) & (question.u[defaults.group, case] > 0)
        path, group = defaults.path[hit], defaults.group[hit]
        rank = defaults.u[hit] / question.u[group, case]
        steps = _steps(question, group, defaults.state[hit], rank, draws[:, hit])
        total = np.zeros(paths) if question.pools else np.bincount(path, steps, paths)
        for rows, amounts in zip(question.members, question.slices, strict=True):
            inner = np.bincount(path, steps * np.isin(group, rows), paths).astype(np.int64)
            total += amounts[np.minimum(inner, len(amounts) - 1)]
        lower, share = grid.split(total, 1.0)
        row[MASS] += weights.sum()
        row[MEAN] += (weights * total).sum() / max(question.top, 1)
        row[DEFAULTS] += weights[path].sum() / question.book.names.counts.sum()
        for place, weight in ((lower, weights * (1 - share)), (lower + 1, weights * share)):
            inside = place < len(row) - HEAD
            np.add.at(row, HEAD + place[inside], weight[inside])


def _steps(question: Question, group: Array, state: Array, rank: Array, draws: Array) -> Array:
    """What each default adds to the total."""
    if question.of == "count":
        return np.ones(len(group)) if question.counted is None else question.counted[group].astype(float)
    names, plain = question.book.names, question.book.part(question.of)[2]
    fractions = names.lgds[group]
    for index in np.unique(names.law[group][names.law[group] >= 0]):
        law, own = names.laws[index], names.law[group] == index
        support = np.asarray(law.support(), float)
        order = np.argsort(-support, kind="stable")
        below = np.cumsum(checked_pmf(law, state[own])[order], axis=0).reshape(len(support), -1)
        fractions[own] = support[order][(below[:-1] < (rank if law.ranked else draws[0])[own]).sum(axis=0)]
    amounts = names.notionals[group] * (1 - fractions if question.of == "recovery" else fractions)
    lower, share = grid.split(amounts, plain.unit)
    return lower + (draws[1] < share) + (plain.top + 1 if question.joint else 0)
