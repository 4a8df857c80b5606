"""A law from sampled factors: choosing its grid, and adding points until the aim is met."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.interfaces.engine import Engine
from lossgrid.model.distribution import Distribution
from lossgrid.model.measures import aims, known_moments, matched_grid
from lossgrid.model.measures.aims import levels_of
from lossgrid.model.measures.checks import diagnose, error_model
from lossgrid.model.measures.grid_noise import rounding
from lossgrid.model.measures.known_moments import known_mean
from lossgrid.numerics.conditional.assembly import branches
from lossgrid.numerics.conditional.estimate import Average, mixed
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.quadrature import sobol
from lossgrid.numerics.quadrature.integrand import HEAD, MASS, MEAN
from lossgrid.numerics.quadrature.sobol import REPLICATES
from lossgrid.numerics.rule_choice import all_factors
from lossgrid.numerics.sampling.branch import Branch
from lossgrid.numerics.sampling.pilot import Pilot
from lossgrid.numerics.sampling.proposal import Proposal
from lossgrid.numerics.sampling.sampler import FIRST_POINTS, Sampler
from lossgrid.portfolio import bands
from lossgrid.portfolio.grid import MOST_POINTS, grid_points

# The most of the aim that the grid's error may take.
_MOST_GRID_SHARE = 0.55
# Laws with few defaults are blurred by at most this fraction of VaR. A tolerance concerns the body of the law,
# which has finer detail, and gets the second.
_BLUR, _BLUR_OF_THE_BODY = 0.04, 0.015
# Work in rough nanoseconds: what is done in any case, and the most that is done unless the book is large.
_LEAST_WORK, _MOST_WORK = 1.5e8, 6e9


@attrs.define(eq=False)
class Sampling:
    """A request's samplers, one for each branch of its structure."""

    request: Request
    samplers: list[Sampler]
    #: What rounding off the laws' far ends may misplace.
    negligible: float
    #: Each replicate's total weight in the latest law.
    masses: Array = attrs.field(factory=lambda: np.ones(REPLICATES))

    @classmethod
    def of(cls, parts: Sequence[Branch], proposals: Sequence[Proposal], typical: float, blur: float) -> "Sampling":
        """`blur` is in currency."""
        request = parts[0].request
        negligible = float(np.clip(1e-8 * (1 - max(levels_of(request))), 1e-14, 1e-11))
        samplers = [
            Sampler(branch=branch, proposal=proposal, negligible=negligible, typical=typical, blur=blur / request.unit)
            for branch, proposal in zip(parts, proposals, strict=True)
        ]
        return cls(request, samplers, negligible)

    def moved_to(self, request: Request) -> "Sampling":
        """The same points for another request with as many factors."""
        first, proposals = self.samplers[0], [sampler.proposal for sampler in self.samplers]
        return Sampling.of(Branch.all_of(request), proposals, first.typical, first.blur * self.request.unit)

    @property
    def used(self) -> int:
        return self.samplers[0].used

    def rounds(self, cost: float = 1, least: float = 0) -> Iterator[int]:
        """The numbers of points to try, for work of `cost` times a law's."""
        return rounds(self.request.engine, cost * sum(sampler.branch.work for sampler in self.samplers), least)

    def law(self, count: int) -> tuple[Distribution, Average]:
        """The law from this many points in each replicate. Its diagnostics hold no warning of a missed aim."""
        request, known, parts, notes = self.request, known_mean(self.request), [], []
        for sampler in self.samplers:
            sampler.extend(count)
        reach = max(sampler.reach for sampler in self.samplers)
        for sampler in self.samplers:
            integrals = sampler.integrals(reach)
            assert integrals.replicates is not None
            if request.evidence is None:
                replicates, totals = integrals.replicates[0], np.arange(float(reach))
                notes += known_moments.match(replicates[:, HEAD:], totals, known)
                replicates[:, MASS] = 1
                replicates[:, MEAN] = np.einsum("rk,k->r", replicates[:, HEAD:], totals) / max(request.top, 1)
            sobol.summarise(integrals, integrals.replicates, cumulative=True)
            parts.append((sampler.branch.weight, integrals))
        self.masses = np.sum(
            [weight * each.replicates[0, :, MASS] for weight, each in parts if each.replicates is not None], axis=0
        )
        estimate, size = mixed(parts, request.evidence is not None), request.top + 1
        assert estimate.deviations is not None
        estimate = attrs.evolve(
            estimate, values=_padded(estimate.values, size), deviations=_padded(estimate.deviations, size)
        )
        pmf = np.maximum(estimate.values[0], 0)
        diagnostics = diagnose(request, estimate, pmf, met=True)
        law = Distribution(
            losses=grid_points(request.unit, len(pmf)),
            pmf=pmf,
            diagnostics=attrs.evolve(diagnostics, warnings=(*diagnostics.warnings, *notes[:1])),
            unseen=10 * self.negligible,
            known_mean=None if known is None or notes else known * request.unit,
            **error_model(request, estimate),
        )
        if (noise := rounding(request)) is not None and not request.pools:
            law = attrs.evolve(
                law, rounding=matched_grid.with_gaps_at(noise, request, law.var(min(levels_of(request))))
            )
        return law, estimate


def _padded(values: Array, size: int) -> Array:
    """With zeros at the end of the last axis, which take no memory until they are written to."""
    padded = np.zeros((*values.shape[:-1], size))
    padded[..., : values.shape[-1]] = values
    return padded


def rounds(engine: Engine, work: float, least: float = 0) -> Iterator[int]:
    """Growing numbers of points in each replicate, up to the budget, where one point takes this much work."""
    most = engine.max_nodes or np.clip(_MOST_WORK / work, 2**16 if engine.relative_aim else 2**12, 2**20)
    first = np.clip(_LEAST_WORK / work, 2**12, 2**15) if engine.relative_aim else 2**11
    count = 2 ** int(math.log2(min(max(least * REPLICATES, first), most) / REPLICATES))
    yield count
    while (count := 2 * count) * REPLICATES <= most:
        yield count


def distribution(request: Request) -> tuple[Distribution, Average, Sampling]:
    """The law, on a grid that may be another than the request's, and the samplers that gave it."""
    sampling = _started(request)
    request, engine = sampling.request, request.engine
    for count in sampling.rounds():
        law, estimate = sampling.law(count)
        standings = _standings(request, law)
        tolerable = not engine.has_own_tolerance or law.diagnostics.error <= engine.tolerance
        if tolerable and sobol.is_spread(sampling.masses) and not any(each.needs_points for each in standings):
            break
    sobol.require_spread(sampling.masses)
    warnings = [*law.diagnostics.warnings, *[each.warning for each in standings if each.missed][:1]]
    if not tolerable or engine.relative_aim is None:
        warnings += diagnose(request, estimate, law.pmf).warnings
    diagnostics = attrs.evolve(law.diagnostics, warnings=tuple(dict.fromkeys(warnings)))
    return attrs.evolve(law, diagnostics=diagnostics), estimate, sampling


def have_like_factors(first: Request, second: Request) -> bool:
    one, other = ([all_factors(each, branch) for _, branch in branches(each.structure)] for each in (first, second))
    return one == other


def _standings(request: Request, law: Distribution) -> list[aims.Standing]:
    return list(aims.standings(request, law, request.unit if rounding(request) is None else 0.0))


def _started(request: Request) -> Sampling:
    """Samplers with fitted proposals, on a grid whose error leaves room for theirs."""
    levels, aim, parts = levels_of(request), request.engine.relative_aim, Branch.all_of(request)
    sobol.check_room(REPLICATES * request.top)
    pilot, typical_loss = Pilot.of(parts, levels), parts[0].typical_loss
    var = max(pilot.totals[pilot.place(1 - min(levels))] - parts[0].origin, typical_loss)
    # The blur must be well inside the spread of the total at one point of the tail.
    most = _BLUR_OF_THE_BODY if request.engine.has_own_tolerance else _BLUR
    blur = min(most * var, 0.3 * math.sqrt(var * typical_loss)) * request.unit
    proposals = pilot.proposals(levels, aims.priorities_of(request))
    if aim is None or request.of != "loss" or request.grouped.loss_unit or request.pools:
        return Sampling.of(parts, proposals, pilot.mass, blur)
    unit = matched_grid.unit_for(request, pilot, levels, aim, aims.VAR_SLACK * aim)
    if rounding(request) is None and unit < 8 * request.unit:
        return Sampling.of(parts, proposals, pilot.mass, blur)
    unit = request.unit if request.unit <= unit < 1.7 * request.unit else unit
    sampling = None
    while True:
        regridded = request if unit == request.unit else attrs.evolve(request, grouped=request.grouped.with_unit(unit))
        try:
            with bands.affordably():
                own = parts if regridded is request else Branch.all_of(regridded)
        except bands.TooFine:
            if sampling is not None:
                return sampling  # Its grid error is stated, and a missed aim is warned of.
            unit = min(2 * unit, request.unit) if unit < request.unit else request.unit
            continue
        sampling = Sampling.of(own, proposals, pilot.mass, blur)
        law = sampling.law(min(FIRST_POINTS, next(sampling.rounds())))[0]
        excess = max(each.grid / each.aim for each in _standings(regridded, law)) / _MOST_GRID_SHARE
        finer = max(unit / max(1.3 * excess, 1.5), request.grouped.largest("loss") / MOST_POINTS)
        if excess <= 1 or matched_grid.round_down(finer) >= unit:
            return sampling
        unit = matched_grid.round_down(finer)
