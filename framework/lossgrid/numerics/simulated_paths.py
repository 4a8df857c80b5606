"""Drawing the default times of whole portfolios, and counting their losses."""

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.interfaces.loss_law import checked_pmf
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.numerics.conditional.assembly import layout
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.quadrature.integrand import DEFAULTS, HEAD, MASS, MEAN
from lossgrid.portfolio import grid


@attrs.frozen(kw_only=True, eq=False)
class Defaults:
    """Each path's weight, and one entry for each default by the last time."""

    weights: Array
    path: Array
    group: Array
    time: Array
    u: Array
    #: The factor that its loss law sees.
    state: Array


def draw(request: Request, structure: FactorStructure, paths: int, rng: np.random.Generator) -> Defaults:
    grouped, evidence = request.grouped, request.evidence
    group = np.repeat(np.arange(len(grouped.names)), grouped.names.counts)
    shared, blocks = layout(structure, grouped.names)
    common = (*request.pinned, *_uniform(rng, (shared - len(request.pinned), 1, 1, paths)))
    u, state, weights = np.empty((len(group), paths)), np.empty((len(group), paths)), np.ones(paths)
    block = np.zeros(len(group)) if blocks is None else blocks[group]
    for each in np.unique(block):
        own = np.flatnonzero(block == each)
        v = common if blocks is None else (*common, _uniform(rng, (1, 1, paths)))
        names = grouped.names.take(group[own])
        u[own] = structure.inverse(_uniform(rng, (len(own), 1, paths)), v, names)[:, 0]
        state[own] = structure.state(v, names)[:, 0]
        if evidence is not None and (seen := group[own][evidence.defaulted[group[own]]]).size:
            weights *= structure.density(evidence.u[seen, None, None], v, grouped.names.take(seen)).prod(axis=0)[0]
    if evidence is not None:
        known = evidence.defaulted[group]
        weights *= (u[~known] >= evidence.u[group[~known], None]).all(axis=0)
        u[known] = evidence.u[group[known], None]
    name, path = np.nonzero(u <= request.u.max(axis=1)[group, None])
    time = grouped.curves.take(group[name]).default_time(u[name, path, None])[:, 0] if len(name) else np.zeros(0)
    if evidence is not None:
        time = np.where(evidence.defaulted[group[name]], evidence.times[group[name]], time)
    return Defaults(weights=weights, path=path, group=group[name], time=time, u=u[name, path], state=state[name, path])


def _uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return np.maximum(rng.random(shape), 1e-300)


def tally(request: Request, defaults: Defaults, sums: Array, rng: np.random.Generator) -> None:
    paths, weights = len(defaults.weights), defaults.weights
    draws = rng.random((2, len(defaults.path)))
    times = np.broadcast_to(request.times, request.u.shape)
    for date, row in enumerate(sums):
        hit = (defaults.time <= times[defaults.group, date]) & (request.u[defaults.group, date] > 0)
        path, group = defaults.path[hit], defaults.group[hit]
        rank = defaults.u[hit] / request.u[group, date]
        steps = _steps(request, group, defaults.state[hit], rank, draws[:, hit])
        total = np.zeros(paths) if request.pools else np.bincount(path, steps, paths)
        for rows, amounts in zip(request.members, request.slices, strict=True):
            inner = np.bincount(path, steps * np.isin(group, rows), paths).astype(np.int64)
            total += amounts[np.minimum(inner, len(amounts) - 1)]
        lower, share = grid.split(total, 1.0)
        row[MASS] += weights.sum()
        row[MEAN] += (weights * total).sum() / max(request.top, 1)
        row[DEFAULTS] += weights[path].sum() / request.grouped.names.counts.sum()
        for place, weight in ((lower, weights * (1 - share)), (lower + 1, weights * share)):
            inside = place < len(row) - HEAD
            np.add.at(row, HEAD + place[inside], weight[inside])


def _steps(request: Request, group: Array, state: Array, rank: Array, draws: Array) -> Array:
    """What each default adds to the total."""
    if request.of == "count":
        return np.ones(len(group)) if request.counted is None else request.counted[group].astype(float)
    names, plain = request.grouped.names, request.grouped.part(request.of)[2]
    fractions = names.lgds[group]
    for index in np.unique(names.law[group][names.law[group] >= 0]):
        law, own = names.laws[index], names.law[group] == index
        support = np.asarray(law.support(), float)
        order = np.argsort(-support, kind="stable")
        below = np.cumsum(checked_pmf(law, state[own])[order], axis=0).reshape(len(support), -1)
        fractions[own] = support[order][(below[:-1] < (rank if law.ranked else draws[0])[own]).sum(axis=0)]
    amounts = names.notionals[group] * (1 - fractions if request.of == "recovery" else fractions)
    lower, share = grid.split(amounts, plain.unit)
    return lower + (draws[1] < share) + (plain.top + 1 if request.joint else 0)
