"""A law from sampled factors: choosing its grid, and adding points until the aim is met."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.model.distribution import Distribution
from lossgrid.model.measures import matched_grid
from lossgrid.model.measures.checks import diagnose, error_model
from lossgrid.model.measures.grid_noise import rounding
from lossgrid.numerics.conditional.estimate import Estimate, mixed
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.quadrature import sobol
from lossgrid.numerics.quadrature.integrand import HEAD, MASS, MEAN, Integrals
from lossgrid.numerics.quadrature.sobol import REPLICATES
from lossgrid.numerics.sampling.branch import Branch
from lossgrid.numerics.sampling.pilot import Pilot, Priorities
from lossgrid.numerics.sampling.proposal import Proposal
from lossgrid.numerics.sampling.sampler import FIRST_POINTS, Sampler
from lossgrid.portfolio.grid import grid_points

#: The levels that are aimed at when none is asked for.
USUAL_LEVELS = (0.99, 0.999)
#: VaR may be off by this many times the relative aim.
VAR_SLACK = 3
# The most of the aim that the grid's error may take.
_MOST_GRID_SHARE = 0.55
# Work in rough nanoseconds: what is done in any case, and the most that is done unless the book is large.
_LEAST_WORK, _MOST_WORK = 1.5e8, 6e9
# A sampled mean this many standard errors from the true one is not chance.
_SUSPECT = 10


@attrs.define(eq=False)
class Sampling:
    """A request's samplers, one for each branch of its structure."""

    request: Request
    samplers: list[Sampler]
    #: What rounding off the laws' far ends may misplace.
    negligible: float

    @classmethod
    def of(cls, request: Request, proposals: Sequence[Proposal], typical: float, blur: float) -> "Sampling":
        """`blur` is in currency."""
        negligible = float(np.clip(1e-8 * (1 - max(levels_of(request))), 1e-14, 1e-11))
        samplers = [
            Sampler(branch=branch, proposal=proposal, negligible=negligible, typical=typical, blur=blur / request.unit)
            for branch, proposal in zip(Branch.all_of(request), proposals, strict=True)
        ]
        return cls(request, samplers, negligible)

    def moved_to(self, request: Request) -> "Sampling":
        """The same points for another request with as many factors."""
        first, proposals = self.samplers[0], [sampler.proposal for sampler in self.samplers]
        return Sampling.of(request, proposals, first.typical, first.blur * self.request.unit)

    @property
    def used(self) -> int:
        return self.samplers[0].used

    def rounds(self, cost: float = 1, least: float = 0) -> Iterator[int]:
        """Growing numbers of points in each replicate, up to the budget, for work of `cost` times a law's."""
        engine, work = self.request.engine, cost * sum(sampler.branch.work for sampler in self.samplers)
        most = (
            engine.max_nodes or np.clip(_MOST_WORK / work, 2**15 if engine.relative_aim else 2**12, 2**20)
        ) / REPLICATES
        least = max(
            least, np.clip(_LEAST_WORK / work, 2**12, 2**15) / REPLICATES if engine.relative_aim else 2 * FIRST_POINTS
        )
        count = max(2 ** int(math.log2(max(min(least, most), 1))), FIRST_POINTS // 4)
        yield count
        while (count := 2 * count) <= most:
            yield count

    def law(self, count: int) -> tuple[Distribution, Estimate]:
        """The law from this many points in each replicate. Its diagnostics hold no warning of a missed aim."""
        request, parts, notes = self.request, [], []
        for sampler in self.samplers:
            sampler.extend(count)
            integrals = sampler.integrals()
            if request.evidence is None:
                notes += _match_known_moments(integrals, _known_mean(request), request.top)
            assert integrals.replicates is not None
            sobol.summarise(integrals, integrals.replicates, cumulative=True)
            parts.append((sampler.branch.weight, integrals))
        estimate = mixed(parts, request.evidence is not None)
        pmf, known = np.maximum(estimate.values[0], 0), _known_mean(request)
        diagnostics = diagnose(request, estimate, pmf, met=True)
        law = Distribution(
            losses=grid_points(request.unit, len(pmf)),
            pmf=pmf,
            diagnostics=attrs.evolve(diagnostics, warnings=(*diagnostics.warnings, *notes[:1])),
            unseen=10 * self.negligible,
            known_mean=None if known is None or notes else known * request.unit,
            **error_model(request, estimate),
        )
        return law, estimate


def levels_of(request: Request) -> tuple[float, ...]:
    return request.levels or USUAL_LEVELS


def distribution(request: Request) -> tuple[Distribution, Estimate, Sampling]:
    """The law, on a grid that may be another than the request's, and the samplers that gave it."""
    sampling = _started(request)
    for count in sampling.rounds():
        law, estimate = sampling.law(count)
        misses = _misses(sampling.request, law)
        if not any(miss.curable for miss in misses) and _meets_tolerance(request, law):
            break
    return _with_warnings(sampling.request, law, estimate), estimate, sampling


def have_like_factors(first: Request, second: Request) -> bool:
    one, other = ([branch.assembly.factors for branch in Branch.all_of(request)] for request in (first, second))
    return one == other


def _with_warnings(request: Request, law: Distribution, estimate: Estimate) -> Distribution:
    """The law with warnings of any aim or tolerance that it misses."""
    engine, warnings = request.engine, list(law.diagnostics.warnings)
    if not _meets_tolerance(request, law) or engine.relative_aim is None:
        warnings += diagnose(request, estimate, law.pmf).warnings
    for miss in _misses(request, law)[:1]:
        fix = "Raise engine.max_nodes" if miss.curable else "Lower portfolio.loss_unit"
        warnings.append(
            f"The aim of {miss.aim:.2%} was missed: the error of {miss.figure} came to {miss.error:.2%} of it. "
            f"{fix} for more accuracy, or raise engine.relative_tolerance to accept this."
        )
    return attrs.evolve(law, diagnostics=attrs.evolve(law.diagnostics, warnings=tuple(dict.fromkeys(warnings))))


def _meets_tolerance(request: Request, law: Distribution) -> bool:
    return not request.engine.has_own_tolerance or law.diagnostics.error <= request.engine.tolerance


@attrs.frozen
class _Miss:
    figure: str
    aim: float
    error: float
    #: Whether more points would help, as they do unless the grid takes up the error.
    curable: bool


def _errors(request: Request, law: Distribution) -> Iterator[tuple[str, float, float, float]]:
    """Each figure's name, its aim, and its relative errors from sampling and from the grid."""
    aim, exact = request.engine.relative_aim or math.inf, rounding(request) is None
    for level in levels_of(request):
        with accuracy.collecting():
            errors = law.errors(level)
        es, var = (max(abs(figure(level) + request.offset), 1e-300) for figure in (law.es, law.var))
        yield f"ES at {level * 100:.8g}%", aim, errors["es"] / es, errors["grid_es"] / es
        # Where the level falls between two possible losses, no number of points tells which of them is VaR.
        if errors["var"] > 1.5 * request.unit or not exact:
            var = max(var, es / 10)
            yield f"VaR at {level * 100:.8g}%", VAR_SLACK * aim, errors["var"] / var, errors["grid_var"] / var


def _misses(request: Request, law: Distribution) -> list[_Miss]:
    errors = _errors(request, law) if request.engine.relative_aim else []
    return [_Miss(figure, aim, own + grid, own > 0.4 * aim) for figure, aim, own, grid in errors if own + grid > aim]


def _started(request: Request) -> Sampling:
    """Samplers with fitted proposals, on a grid whose error leaves room for theirs."""
    levels, aim, branches = levels_of(request), request.engine.relative_aim, Branch.all_of(request)
    sobol.check_room(REPLICATES * request.top)
    pilot = Pilot.of(branches, levels)
    if request.engine.has_own_tolerance:
        priorities = Priorities(other_tails=0.05, body=4)
    else:
        priorities = Priorities(other_tails=0.001 if request.levels else 0.01, body=0.02)
    # The blur must be well inside the spread of the total at one point of the tail.
    var = max(pilot.totals[pilot.place(1 - min(levels))] - branches[0].origin, branches[0].typical_loss)
    blur = min(0.015 * var, 0.3 * math.sqrt(var * branches[0].typical_loss)) * request.unit
    proposals = pilot.proposals(levels, priorities)
    if aim is None or request.of != "loss" or request.grouped.loss_unit or request.pools:
        return Sampling.of(request, proposals, pilot.mass, blur)
    automatic, unit = request, matched_grid.unit_for(request, pilot, levels, aim, VAR_SLACK * aim)
    while True:
        exact = rounding(automatic) is None and unit < 8 * automatic.unit
        request = automatic if exact else attrs.evolve(automatic, grouped=automatic.grouped.with_unit(unit))
        sampling = Sampling.of(request, proposals, pilot.mass, blur)
        if exact:
            return sampling
        law = sampling.law(min(FIRST_POINTS, next(sampling.rounds())))[0]
        excess = max(grid / own_aim for _, own_aim, _, grid in _errors(request, law)) / _MOST_GRID_SHARE
        finer = matched_grid.round_down(
            max(unit / max(1.3 * excess, 1.5), automatic.grouped.largest("loss") / matched_grid.MOST_POINTS)
        )
        if excess <= 1 or finer >= unit:
            return sampling
        unit = finer


def _known_mean(request: Request) -> float | None:
    """The expected total in steps, unless the factors or the evidence move it."""
    means = None if request.pools else request.loan_means()
    if means is None:
        return None
    return (float(np.einsum("g,g->", request.loan_counts.astype(float), means[:, 0])) - request.offset) / request.unit


def _match_known_moments(integrals: Integrals, mean: float | None, top: int) -> list[str]:
    """Reweight each replicate so that it has a mass of 1 and the known mean; or warn that it is too far from that.

    The body of the law has few, heavy points, so that is where these errors arise and where they are taken out.
    """
    assert integrals.replicates is not None
    replicates, notes = integrals.replicates[0], []
    laws, totals = replicates[:, HEAD:], np.arange(replicates.shape[1] - HEAD) / max(top, 1)
    pmf = np.maximum(laws.mean(axis=0), 0)
    features = np.array([np.ones(len(totals)), totals - (pmf * totals).sum() / pmf.sum()])
    misses = np.column_stack([1 - laws.sum(axis=1), np.zeros(len(laws))])
    if mean is not None:
        means = np.einsum("rk,k->r", laws, totals)
        gaps = mean / max(top, 1) - means
        if abs(gaps.mean()) <= _SUSPECT * gaps.std(ddof=1) / math.sqrt(len(gaps)) + 1e-6 * means.mean() + 1e-9:
            misses[:, 1] = gaps + features[1, 0] * misses[:, 0]
        else:
            mean = None
            notes.append(
                f"The sampled mean is {means.mean() / (means + gaps).mean():.4g} times the true one. Do not trust this "
                "result: check that each copula's h averages to u over the factor, or raise engine.max_nodes."
            )
    used = 1 if mean is None else 2
    shapes: Array = features[:used] * pmf * np.minimum(np.cumsum(pmf[::-1])[::-1] / 0.1, 1)
    gram = np.einsum("ak,bk->ab", features[:used], shapes)
    scales = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    amounts = (
        np.einsum("ra,ab->rb", misses[:, :used] / scales, np.linalg.pinv(gram / np.outer(scales, scales))) / scales
    )
    laws += np.einsum("ra,ak->rk", amounts, shapes)
    replicates[:, MASS], replicates[:, MEAN] = 1, np.einsum("rk,k->r", laws, totals)
    return notes
