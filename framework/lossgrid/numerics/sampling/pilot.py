"""A first, rough sample of the loss law, which shows where the points should go."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.numerics.quadrature.sobol import REPLICATES
from lossgrid.numerics.sampling import directions
from lossgrid.numerics.sampling.branch import Branch
from lossgrid.numerics.sampling.proposal import Points, Proposal, Sequences

# Tail probabilities that nobody asked for still get a few points each, in case somebody does later.
_OTHER_TAILS = 10.0 ** -np.arange(1, 9)
# Tail probabilities below this are the pilot's round-off.
_NOISE = 1e-11
# The pilot's laws are blurred by this fraction of VaR.
_BLUR = 0.025


@attrs.frozen(kw_only=True)
class Priorities:
    """How much the relative variance of other figures counts, beside that of each requested level's excess loss."""

    other_tails: float
    body: float


@attrs.frozen(kw_only=True, eq=False)
class Pilot:
    #: Ascending totals, in steps. The first is 0.
    totals: Array
    #: For each branch: its proposal, its points, and each point's part of the probability of reaching each total.
    parts: Sequence[tuple[Proposal, Points, Array]]
    #: The average weight of a point, which evidence moves away from 1.
    mass: float

    @classmethod
    def of(cls, branches: Sequence[Branch], levels: Sequence[float], large_pool: bool = False) -> "Pilot":
        """With `large_pool`, the total at each point is taken to equal its mean there."""
        top, origin = max(branch.top for branch in branches), branches[0].origin
        totals = np.unique(np.r_[0, origin + np.rint(np.geomspace(1, max(top - origin, 1), 400)).astype(int)])
        parts = [_sampled(branch, totals, min(levels), large_pool) for branch in branches]
        mass = float(sum(tails[:, 0].sum() for _, _, tails in parts))
        if not 1e-280 < mass < 1e250:
            raise LossgridError(
                "these events have no chance under this model, or pin the factors down so narrowly that no sampled "
                "point fits them. Give fewer events, or use weaker links.",
                "given",
            )
        return cls(totals=totals, parts=[(*part[:2], part[2] / mass) for part in parts], mass=mass)

    @functools.cached_property
    def tails(self) -> Array:
        """The probability of reaching each total."""
        return np.minimum.accumulate(sum(tails.sum(axis=0) for _, _, tails in self.parts))

    def place(self, tail: float) -> int:
        """Which of the totals is VaR, at the level that leaves this tail."""
        return max(int(np.count_nonzero(self.tails > tail)) - 1, 0)

    def proposals(self, levels: Sequence[float], priorities: Priorities) -> list[Proposal]:
        gaps = np.diff(self.totals, prepend=0)
        payoffs = [(priorities.body, self.totals == 0)]
        for weight, tail in [
            *((1.0, 1 - level) for level in levels),
            *((priorities.other_tails, t) for t in _OTHER_TAILS),
        ]:
            place, places = self.place(tail), np.arange(len(gaps))
            payoffs += [(weight, gaps * (places > place)), (weight / 2, places == place)]
        known = [(weight, payoff) for weight, payoff in payoffs if (self.tails * (payoff > 0)).max() > _NOISE]
        scaled = np.array([np.sqrt(weight) * payoff / (payoff * self.tails).sum() for weight, payoff in known])
        return [
            proposal.fitted(points, (np.einsum("nt,kt->nk", tails / points.weights[:, None], scaled) ** 2).sum(axis=1))
            for proposal, points, tails in self.parts
        ]


def _sampled(branch: Branch, totals: Array, level: float, large_pool: bool) -> tuple[Proposal, Points, Array]:
    centre = branch.centre()
    proposal = Proposal.even(centre, directions.find(branch.means, branch.sketch, centre))
    count = 64 if not large_pool and branch.work > 2e5 else 128 if len(proposal.directions) < 32 else 256
    points = Points.joined(map(proposal.points, Sequences(len(centre), (*branch.seed, 1)).uniforms(0, count)))
    points = points.take(np.argsort(branch.sketch.mean(points.scores), kind="stable"))
    if large_pool:
        means, weights = branch.mean_totals(points)
        tails = weights[:, None] * (means[:, None] >= totals)
    else:
        laws = branch.laws(negligible=_NOISE / 10, typical=1.0, blur=_BLUR * branch.rough_var(level))
        pieces = [points.take(slice(start, start + laws.batch)) for start in range(0, len(points), laws.batch)]
        tails = np.vstack(list(branch.mapper(len(points))(functools.partial(laws.tails, totals), pieces)))
    return proposal, points, np.maximum(tails, 0) * branch.weight / (count * REPLICATES)
