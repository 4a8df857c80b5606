"""Drawing the default times of whole portfolios, and counting their losses.

Balances and Beta losses are drawn from their continuous laws, so the simulation also checks how the exact engines
make those discrete.
"""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.interfaces.loss_law import checked_pmf
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.numerics.conditional.assembly import branches, layout
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.quadrature.integrand import DEFAULTS, HEAD, MASS, MEAN
from lossgrid.portfolio import beta_losses, grid
from lossgrid.portfolio.loans import Loans
from lossgrid.portfolio.obligors import Obligors
from lossgrid.portfolio.rows import ragged

_DRAWS_AT_A_TIME = 2**19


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


def draw_in_parts(request: Request, paths: int, rng: np.random.Generator) -> Iterator[Defaults]:
    """So many paths, shared at random among the structure's branches, in parts that fit the cache."""
    options, most = branches(request.structure), max(1, _DRAWS_AT_A_TIME // int(request.loan_counts.sum()))
    shares = np.array([weight for weight, _ in options])
    for (_, structure), count in zip(options, rng.multinomial(paths, shares / shares.sum()), strict=True):
        for done in range(0, count, most):
            yield draw(request, structure, min(most, count - done), rng)


def draw(request: Request, structure: FactorStructure, paths: int, rng: np.random.Generator) -> Defaults:
    """Under evidence, survivors are drawn given that they survive, and each path is weighted by the likelihood."""
    grouped, evidence = request.grouped, request.evidence
    group = np.repeat(np.arange(len(grouped.names)), grouped.names.counts)
    shared, blocks = layout(structure, grouped.names)
    common = (*request.pinned, *_uniform(rng, (shared - len(request.pinned), 1, 1, paths)))
    u, state, weights = np.empty((len(group), paths)), np.empty((len(group), paths)), np.ones(paths)
    block = np.zeros(len(group)) if blocks is None else blocks[group]
    for each in np.unique(block):
        own = np.flatnonzero(block == each)
        v = common if blocks is None else (*common, _uniform(rng, (1, 1, paths)))
        names = attrs.evolve(grouped.names.take(group[own]), counts=np.ones(len(own), np.int64))
        q = _uniform(rng, (len(own), 1, paths))
        if evidence is not None:
            likelihood, ruled_out = evidence.take(group[own]).at(structure, names, v)
            weights, q = weights * likelihood[0], ruled_out + (1 - ruled_out) * q
        u[own], state[own] = structure.inverse(q, v, names)[:, 0], structure.state(v, names)[:, 0]
    if evidence is not None:
        known = evidence.u[group, None]
        u = np.where(evidence.defaulted[group, None], known, np.maximum(u, np.nextafter(known, 1)))
    # A default that is given counts by its time, which round-off in U must not overrule.
    forced = evidence is not None and evidence.defaulted[group, None]
    name, path = np.nonzero((u <= request.u.max(axis=1)[group, None]) | forced)
    time = grouped.curves.take(group[name]).default_time(u[name, path, None])[:, 0] if len(name) else np.zeros(0)
    if evidence is not None:
        time = np.where(evidence.defaulted[group[name]], evidence.times[group[name]], time)
    return Defaults(weights=weights, path=path, group=group[name], time=time, u=u[name, path], state=state[name, path])


def _uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return np.maximum(rng.random(shape), 1e-300)


def tally(request: Request, defaults: Defaults, sums: Array, rng: np.random.Generator) -> None:
    """Add these paths to `sums`, which has a row for each date: its head, and then the frequency of each total."""
    paths, weights = len(defaults.weights), defaults.weights
    draws = rng.random((2, len(defaults.path)))
    for date, row in enumerate(sums):
        hit = _by_date(request, defaults, date)
        path, group = defaults.path[hit], defaults.group[hit]
        if request.of == "count":
            steps = np.ones(len(group)) if request.counted is None else request.counted[group].astype(float)
        else:
            default, _, amounts = _loan_losses(request, defaults, hit, date, draws[0], rng)
            steps = _in_steps(request, group, np.bincount(default, amounts, len(group)), draws[1, hit])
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


def tally_by_loan(request: Request, defaults: Defaults, payoffs: Array, rng: np.random.Generator) -> Array:
    """Sums over the paths of each group of loans' steps times each payoff of the total, ``[payoffs, groups]``.

    It draws just what `tally` does, so the same seed gives the same paths.
    """
    draws, hit = rng.random((2, len(defaults.path))), _by_date(request, defaults, 0)
    path, group = defaults.path[hit], defaults.group[hit]
    default, loan, amounts = _loan_losses(request, defaults, hit, 0, draws[0], rng)
    lost = np.bincount(default, amounts, len(group))
    steps = _in_steps(request, group, lost, draws[1, hit])
    totals = np.bincount(path, steps, len(defaults.weights)).astype(np.int64)
    own = amounts * (steps / np.maximum(lost, 1e-300) * defaults.weights[path])[default]
    return np.array([np.bincount(loan, own * payoff[totals[path[default]]], request.loan_count) for payoff in payoffs])


def _by_date(request: Request, defaults: Defaults, date: int) -> Array:
    """Which of the defaults have happened by this date."""
    times = np.broadcast_to(request.times, request.u.shape)[defaults.group, date]
    return (defaults.time <= times) & (request.u[defaults.group, date] > 0)


def _in_steps(request: Request, group: Array, amounts: Array, draws: Array) -> Array:
    """Each default's amount, rounded up or down at random so that its mean is kept."""
    plain = request.grouped.part(request.of)[2]
    lower, share = grid.split(amounts, plain.unit)
    return np.minimum(lower + (draws < share), plain.largest[group]) + (plain.top + 1 if request.joint else 0)


def _loan_losses(
    request: Request, defaults: Defaults, hit: Array, date: int, draws: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """For each loan of the defaults that are `hit`: its default's place among them, its group, and its amount."""
    group, u, state, recovered = defaults.group[hit], defaults.u[hit], defaults.state[hit], request.of == "recovery"
    if isinstance(request.grouped, Obligors):
        loans = request.grouped.loans
        every = np.repeat(np.arange(len(loans.names)), loans.copies)
        starts = np.searchsorted(loans.obligor[every], np.arange(len(request.grouped.names) + 1))
        _, default, place = ragged(np.diff(starts)[group])
        loan = every[starts[group[default]] + place]
        return default, loan, _amounts(loans, loan, u[default], state[default], rng.random(len(loan)), recovered)
    names = request.grouped.names
    fractions = _fractions(names, group, state, u / request.u[group, date], draws[hit])
    return np.arange(len(group)), group, names.notionals[group] * (1 - fractions if recovered else fractions)


def _amounts(loans: Loans, loan: Array, u: Array, state: Array, draws: Array, recovered: bool) -> Array:
    """What these loans lose, each given its obligor's U."""
    names, amounts, pds = loans.names, np.zeros(len(loan)), loans.pds[loan]
    lost = u <= pds
    own = loan[lost]
    fractions, balances = _fractions(names, own, state[lost], u[lost] / pds[lost], draws[lost]), names.notionals[own]
    if (falling := names.amortizing[own]).any():
        times = loans.curves.take(own[falling]).default_time(u[lost][falling, None])[:, 0]
        balances[falling] *= 1 - np.minimum(times / names.maturities[own[falling]], 1)
    amounts[lost] = balances * (1 - fractions if recovered else fractions)
    if (migration := loans.migration) is not None:
        worst_first = np.cumsum(migration.probabilities[:, ::-1], axis=1)[loan[~lost]]
        ranks = (u - pds)[~lost] / (1 - pds[~lost]) * worst_first[:, -1]
        rating = -1 - (worst_first[:, :-1] < ranks[:, None]).sum(axis=1)
        amounts[lost] += migration.default_losses[own]
        amounts[~lost] = migration.losses[loan[~lost], rating]
    return np.maximum(amounts + loans.gains[loan], 0)


def _fractions(names: Names, rows: Array, state: Array, rank: Array, draws: Array) -> Array:
    """The fraction that each default loses. `rank` is its U over its default probability, for a ranked law."""
    fractions = names.lgds[rows]
    for index in np.unique(names.law[rows][names.law[rows] >= 0]):
        law, own = names.laws[index], names.law[rows] == index
        support = np.asarray(law.support(), float)
        order = np.argsort(-support, kind="stable")
        below = np.cumsum(checked_pmf(law, state[own])[order], axis=0).reshape(len(support), -1)
        fractions[own] = support[order][(below[:-1] < (rank if law.ranked else draws)[own]).sum(axis=0)]
    if (beta := names.lgd_stds[rows] > 0).any():
        loadings, noise = names.lgd_loadings[rows[beta]], special.ndtri(draws[beta])
        scores = np.sqrt(1 - loadings**2) * noise - loadings * special.ndtri(state[beta]).clip(-40, 40)
        shapes = beta_losses.shapes(fractions[beta], names.lgd_stds[rows[beta]])
        fractions[beta] = special.betaincinv(*shapes, special.ndtr(scores))
    return fractions
