"""Groups of names at factor nodes: their default probabilities and loss laws there."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.engine import ConditionalLosses
from lossgrid.interfaces.loss_law import checked_pmf
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.numerics.conditional.evidence import Evidence
from lossgrid.numerics.quadrature.integrand import Nodes
from lossgrid.portfolio.bands import Bands
from lossgrid.portfolio.steps import Steps, Varying

_PROBED_DEFAULTS, _PROBED_EDGES = 20, 4
# Below this, a conditional probability has too few digits left to divide by.
_TINY = 1e-290


@attrs.frozen(eq=False)
class State:
    """A cohort at a batch of nodes. Arrays end in an axis over the nodes."""

    losses: ConditionalLosses
    likelihood: Array | None
    #: The expected total in steps, and the expected number of defaults.
    means: Array
    #: The derivative of q in the unconditioned one, where evidence makes it other than 1.
    stretch: Array | None


@attrs.frozen(kw_only=True, eq=False)
class Cohort:
    """Groups that see the same factors. Each date is a column of `u` and `times`."""

    structure: FactorStructure
    names: Names
    #: These groups' places among all of the request's.
    rows: Array
    #: A few groups that stand for them all: their places here, their names, and how many names each is for.
    representatives: tuple[Array, Names, Array]
    steps: Steps
    u: Array
    times: Array
    evidence: Evidence | None = None
    #: Factors that are fixed, which come before those of the nodes.
    pinned: tuple[Array, ...] = ()
    #: Which of the nodes' factors these names see, if not all.
    picks: tuple[int, ...] | None = None
    #: The losses that a basket pays, when `steps` count defaults.
    payout: Steps | None = None

    @property
    def bands(self) -> Bands | None:
        return self.steps.bands

    @property
    def loan_rows(self) -> Array:
        """The places of this cohort's loans among the request's. Effects come in this order."""
        return self.rows if self.bands is None else self.bands.loan_rows

    @property
    def loan_sizes(self) -> Array:
        """A bound on the steps that each of those loans can lose."""
        return self.steps.largest if self.bands is None else self.bands.loan_sizes

    def factors(self, v: Sequence[Array]) -> tuple[Array, ...]:
        return (*self.pinned, *(v if self.picks is None else [v[index] for index in self.picks]))

    def expected_defaults(self) -> Array:
        """By date, with nothing given."""
        return np.einsum("g,gc->c", self.names.counts.astype(float), self.u)

    def at(self, nodes: Nodes, size: int) -> State:
        from lossgrid.numerics.conditional import kernels

        v, steps = self.factors(nodes.v), self.steps
        q = _flat(self.structure.conditional(self.u[:, nodes.date, None], v, self.names), len(self.u), nodes)
        likelihood = stretch = None
        if (evidence := self.evidence) is not None:
            likelihood, ruled_out = evidence.at(self.structure, self.names, v)
            likelihood, ruled_out = _flat(likelihood, 1, nodes)[0], _flat(ruled_out, len(q), nodes)
            past = np.repeat(self.times[:, nodes.date] >= evidence.times[:, None], nodes.width, axis=1)
            stretch = np.where(past & ~evidence.defaulted[:, None], 1 / np.maximum(1 - ruled_out, 1e-300), 0.0)
            q = np.where(evidence.defaulted[:, None], past, np.clip((q - ruled_out) * stretch, 0, 1))
        probabilities = self.probabilities(steps, nodes)
        means, valid = kernels.means(
            q, steps.counts, steps.law, steps.means(probabilities) if steps.varies else steps.mean_steps
        )
        if not valid or (likelihood is not None and not np.isfinite(likelihood).all()):
            wrong = q[~((q >= -1e-12) & (q <= 1 + 1e-12))]
            self._refuse(f"a default probability of {wrong[0]}" if len(wrong) else "a density that is not finite")
        losses = ConditionalLosses(
            q=q,
            counts=steps.counts,
            law=steps.law,
            starts=steps.starts,
            steps=steps.steps,
            chances=probabilities,
            size=size,
        )
        return State(losses, likelihood, means, stretch)

    def _refuse(self, what: str) -> None:
        raise LossgridError(f"{self.structure!r} gives {what}. Mend the plugin, or change its parameters.", "model")

    def slope(self, nodes: Nodes) -> Array:
        """The derivative of each conditional default probability in its marginal one."""
        u = self.u[:, nodes.date, None]
        return _flat(self.structure.density(u, self.factors(nodes.v), self.names), len(u), nodes)

    def probabilities(self, steps: Steps, nodes: Nodes, marginal: bool = False) -> Array:
        """Each atom's probability given a default by the node's date.

        With `marginal`, a ranked law's atoms get instead the slopes of their joint probabilities with it.
        """
        if not steps.varies:
            return steps.probabilities
        if steps.bands is not None:
            return steps.bands.probabilities(*self._band_weights(steps.bands, nodes))
        v = self.factors(nodes.v)
        whole = len(steps.varying) == 1 and steps.varying[0].atoms == slice(0, len(steps.steps))
        probabilities = np.empty(0) if whole else np.repeat(steps.probabilities, nodes.size, axis=1)
        for part in steps.varying:
            if part.law.ranked:
                pmf = self._ranked(part, nodes, marginal)
            else:
                state = self.structure.state(v, part.names)
                pmf = checked_pmf(part.law, _flat(state, len(state), nodes))
            if whole:
                return part.spread(pmf)
            probabilities[part.atoms] = part.spread(pmf)
        return probabilities

    def loan_marks(self, nodes: Nodes) -> Array:
        """For each row of `bands.marks`: E[its loan's steps; its obligor loses its atom], given a default."""
        assert self.bands is not None
        return self.bands.marks.at(*self._band_weights(self.bands, nodes))

    def band_probabilities(self, nodes: Nodes) -> Array:
        """The probability that each band holds its obligor's U, ``[bands, nodes]``.

        Under evidence, it leaves out what that rules out, and is not scaled up again.
        """
        bands: Bands = self.steps.bands
        edges, v, known = bands.edges[:, None, None], self.factors(nodes.v), self.evidence
        floors = 0.0 if known is None else known.u[bands.owner, None, None]
        below = _flat(self.structure.conditional(np.maximum(edges, floors), v, self._band_names), len(edges), nodes)
        if np.isnan(below).any():
            self._refuse("a default probability of nan")
        lowest: Array | float = 0.0
        if known is not None:
            defaulted = known.defaulted[bands.owner, None]
            below = np.where(defaulted, (edges >= floors)[:, 0], below)
            ruled_out = self.structure.conditional(known.u[:, None, None], v, self.names)
            lowest = _flat(ruled_out, len(known.u), nodes) * ~known.defaulted[:, None]
        inside = np.empty(below.shape)
        np.subtract(below[1:], below[:-1], out=inside[1:])
        inside[bands.starts[:-1]] = below[bands.starts[:-1]] - lowest
        return np.maximum(inside, 0, out=inside)

    @functools.cached_property
    def _band_names(self) -> Names:
        return self.names.take(self.steps.bands.owner)

    def _band_weights(self, bands: Bands, nodes: Nodes) -> tuple[Array, Array | None]:
        """Each band's probability given a default; and those of the terms' atoms, if they differ between nodes."""
        terms = self.probabilities(bands.terms, nodes) if bands.terms.varies else None
        if len(bands.edges) == len(self.u):
            return np.ones((len(self.u), 1)), terms
        inside = self.band_probabilities(nodes)
        totals = np.add.reduceat(inside, bands.starts[:-1])[bands.owner]
        return np.where(totals > _TINY, inside / np.maximum(totals, _TINY), bands.shares[:, None]), terms

    def _ranked(self, part: Varying, nodes: Nodes, marginal: bool) -> Array:
        """Cut each name's default probability into bands, the largest loss lowest, and condition each."""
        order, plain, shares = _ranks(part)
        u, v = self.u[part.rows][:, nodes.date, None], self.factors(nodes.v)
        known = None if self.evidence is None else self.evidence.take(part.rows)
        floor = np.zeros((len(u), 1, 1)) if known is None else known.u[:, None, None]

        def below(share: float) -> Array:
            if marginal:
                found = share * (u * share > floor) * self.structure.density(u * share, v, part.names)
            else:
                found = self.structure.conditional(np.maximum(u * share, floor), v, part.names)
            if known is not None:
                # A default at a given time lies in one band for sure.
                found = np.where(known.defaulted[:, None, None], (u * share >= floor) & (share > 0), found)
            return _flat(found, len(u), nodes)

        lowest = 0.0 if known is None or marginal else below(0.0)[None]
        bands = np.diff([below(share) for share in shares], axis=0, prepend=lowest)
        if not marginal:
            total = np.maximum(bands, 0, out=bands).sum(axis=0)
            bands = np.where(total > _TINY, bands / np.maximum(total, _TINY), plain[:, None, None])
        return bands[np.argsort(order)]

    @functools.cached_property
    def _probed(self) -> tuple[Array, Names, Array]:
        """The default probabilities, names and counts of the groups that stand for them all."""
        rows, names, counts = self.representatives
        u = self.u[rows]
        if (bands := self.bands) is not None and bands.varies:
            # An obligor's loss moves at each edge of its bands, and under migration only there.
            lengths = np.diff(bands.starts)[rows, None] - (u == 1)
            places = bands.starts[rows, None] + np.maximum(lengths - 1, 0) * np.arange(_PROBED_EDGES) // (
                _PROBED_EDGES - 1
            )
            rows, counts = np.repeat(rows, _PROBED_EDGES), np.repeat(counts / 2, _PROBED_EDGES)
            u, names = bands.edges[places].reshape(-1, 1), self.names.take(rows)
        if self.evidence is not None:
            # The likelihood peaks where the probabilities of the observed events move.
            seen = np.r_[np.flatnonzero(self.evidence.defaulted)[:_PROBED_DEFAULTS], rows]
            u = np.vstack([u, np.repeat(self.evidence.u[seen, None], u.shape[1], axis=1)])
            rows, counts = np.r_[rows, seen], np.r_[counts, np.full(len(seen) - len(rows), 4.0), counts]
            names = self.names.take(rows)
        return u, names, counts

    def probe(self, nodes: Nodes) -> tuple[Array, Array]:
        """The representatives' default probabilities ``[groups, rows, width]``, and how many names each is for."""
        u, names, counts = self._probed
        q = self.structure.conditional(u[:, nodes.date, None], self.factors(nodes.v), names)
        return _flat(q, len(u), nodes).reshape(len(u), -1, nodes.width), counts

    def breakpoints(self, outer: Nodes) -> Array:
        """Jumps in the factor that follows those of `outer`, ``[points, rows]``."""
        rows, found = len(outer.date), []
        if self.picks is None:
            v, u = self.factors(outer.v), self.u[:, outer.date, None]
            found.append(self.structure.breakpoints(u, v, self.names))
            if self.evidence is not None:
                found.append(self.structure.breakpoints(self.evidence.u[:, None, None], v, self.names))
            if len(found[0]) and (bands := self.bands) is not None:
                edges = np.repeat(bands.edges[:, None, None], rows, axis=1)
                found.append(self.structure.breakpoints(edges, v, self._band_names))
            for part in self.steps.varying if len(found[0]) else ():
                for share in _ranks(part)[2][:-1] if part.law.ranked else ():
                    found.append(self.structure.breakpoints(u[part.rows] * share, v, part.names))
        jumps = [np.broadcast_to(each, (len(each), rows)) for each in found if len(each)]
        return np.vstack(jumps) if jumps else np.empty((0, rows))


def _ranks(part: Varying) -> tuple[Array, Array, list[float]]:
    """A ranked law's points from the largest loss down, their probabilities, and the running sums of those."""
    order = np.argsort(-np.asarray(part.law.support()), kind="stable")
    plain = checked_pmf(part.law, np.array([0.5]))[order]
    return order, plain, [*np.cumsum(plain)[:-1].clip(max=1), 1.0]


def _flat(values: Array, groups: int, nodes: Nodes) -> Array:
    """Values broadcast to every group and node, as contiguous floats ``[groups, nodes]``."""
    shape = (groups, len(nodes.date), nodes.width)
    if np.shape(values) != shape:
        values = np.broadcast_to(values, shape).copy()
    return np.ascontiguousarray(values, float).reshape(groups, -1)
