"""Running sums of a branch's law and of its loans' shares, over ever more points."""

import functools
from collections.abc import Iterator

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.numerics.quadrature.integrand import HEAD, Integrals, Sums
from lossgrid.numerics.quadrature.sobol import REPLICATES
from lossgrid.numerics.sampling.branch import Branch
from lossgrid.numerics.sampling.engine_laws import EngineLaws
from lossgrid.numerics.sampling.proposal import Points, Proposal, Sequences
from lossgrid.numerics.sampling.shares import Payoffs
from lossgrid.numerics.sampling.transform import TransformLaws, blur_filter

#: Points of each replicate in the first round.
FIRST_POINTS = 64
# With fewer defaults than this to expect, a point's law is jagged, and its transform needs many frequencies.
_FEW_DEFAULTS = 120
# One point in this many has its jagged law computed in full.
_FULL_EVERY = 32
# So have at least this many in each replicate. The body of the law rests on few, heavy points, so it needs more.
_FEWEST_IN_FULL, _HEAVY = {"light": 16, "heavy": 64}, 0.5
# Points are sorted in runs of at least this many, so that each batch of them has like laws.
_RUN = 1024
# With more bands than this, each is unlikely where few default, and the Poisson law's detail is the true one's.
# So it is for wide laws, which have little detail.
_MANY_BANDS = 2500
_FAINT = 1e-15


@attrs.define(kw_only=True, eq=False)
class Sampler:
    """Laws with few defaults are summed with a blur, and a subsample of them in full gives back the fine detail."""

    branch: Branch
    proposal: Proposal
    #: The probability that may be misplaced, and the average weight of a point.
    negligible: float
    typical: float
    #: In steps.
    blur: float
    #: Points so far in each replicate.
    used: int = 0
    _used_in_full: dict[str, int] = attrs.field(factory=dict)
    _sums: dict[str, Array] = attrs.field(factory=dict)
    _engines: frozenset[str] = frozenset()

    @functools.cached_property
    def _sequences(self) -> Sequences:
        return Sequences(self.branch.assembly.factors, (*self.branch.seed, 0))

    @functools.cached_property
    def _full(self) -> TransformLaws | EngineLaws:
        return self.branch.laws(self.negligible, self.typical)

    @functools.cached_property
    def _blurred(self) -> TransformLaws | None:
        laws = self.branch.laws(self.negligible, self.typical, self.blur)
        return laws if isinstance(laws, TransformLaws) and laws.stride > 1 else None

    def extend(self, count: int) -> None:
        """Bring each replicate up to this many points, a power of two."""
        for points, jagged in self._points(self.used, count):
            self._add("smooth", self._full, points.take(~jagged))
            if self._blurred:
                self._add("blurred", self._blurred, points.take(jagged))
        self.used = count
        for kind, fewest in _FEWEST_IN_FULL.items() if self._blurred else ():
            self._add_in_full(kind, max(min(fewest, count), count // _FULL_EVERY))

    def _add_in_full(self, kind: str, count: int) -> None:
        assert self._blurred is not None
        book = self._blurred.book
        laws = attrs.evolve(self._blurred, blur=0.0, poisson=len(book.layout.cell) > _MANY_BANDS or book.has_wide_laws)
        for points, jagged in self._points(self._used_in_full.get(kind, 0), count):
            heavy = points.weights > _HEAVY
            self._add(kind, laws, points.take(jagged & (heavy if kind == "heavy" else ~heavy)))
        self._used_in_full[kind] = count

    @property
    def reach(self) -> int:
        """The number of steps beyond which the law so far has no mass."""
        strides = {"blurred": self._blurred.stride} if self._blurred else {}
        ends = ((sums.shape[1] - HEAD) * strides.get(kind, 1) for kind, sums in self._sums.items())
        return min(max(ends), self._full.size)

    def integrals(self, size: int) -> Integrals:
        """The replicates of the law so far, on `size` steps. The rest is left to `sobol.summarise`."""
        replicates = self._sums_of("smooth", size) / self.used
        if self._blurred and "blurred" in self._sums:
            blurred = self._sums["blurred"] / self.used
            both = (self._sums_of(kind, size) / used for kind, used in self._used_in_full.items())
            jagged = np.add(*both)[:, HEAD : HEAD + self._full.size]
            replicates[:, :HEAD] += blurred[:, :HEAD]
            replicates[:, HEAD : HEAD + self._full.size] += _sharpened(blurred[:, HEAD:], jagged, self._blurred)
        points = self.used * REPLICATES
        return Integrals(replicates[:1], np.zeros(1), points, self._engines, replicates[None], points)

    def shares(self, payoffs: Payoffs, negligible: float, start: int, stop: int) -> tuple[Array, Array]:
        """Over these points of each replicate: its total weight, and its sums ``[replicates, payoffs + 2, loans]``."""
        branch, shares = self.branch, self.branch.shares(payoffs, negligible, self.typical)
        rows = np.concatenate([cohort.loan_rows for cohort in branch.assembly.total.cohorts])
        masses, sums = np.zeros(REPLICATES), np.zeros((REPLICATES, payoffs.count, branch.request.loan_count))
        for points, _ in self._points(start, stop):
            pieces = [points.take(points.slots == replicate) for replicate in range(REPLICATES)]
            for replicate, (mass, found) in enumerate(branch.mapper(3 * len(points))(shares, pieces)):
                masses[replicate] += mass
                sums[replicate][:, rows] += found
        return masses, sums

    def _points(self, start: int, stop: int) -> Iterator[tuple[Points, Array]]:
        """Points in the order of their mean loss, and whether each has a jagged law."""
        for uniforms in self._sequences.uniforms(start, stop):
            points = self.proposal.points(uniforms)
            means, defaults = self.branch.sketch.mean_and_defaults(points.scores)
            order = np.argsort(means, kind="stable")
            yield points.take(order), (defaults[order] < _FEW_DEFAULTS) & (self._blurred is not None)

    def _sums_of(self, kind: str, size: int) -> Array:
        """With room for this many steps. They grow as needed, since a safe book's law ends far below its top."""
        sums = self._sums.get(kind, np.zeros((REPLICATES, HEAD)))
        if missing := max(HEAD + size - sums.shape[1], 0):
            sums = np.pad(sums, ((0, 0), (0, missing)))
        self._sums[kind] = sums
        return sums

    def _add(self, kind: str, laws: TransformLaws | EngineLaws, points: Points) -> None:
        if not len(points):
            return
        # Each replicate in a batch costs an inverse transform, so replicates mix only as far as sorting needs.
        together = 1 if isinstance(laws, EngineLaws) else min(-(-_RUN * REPLICATES // len(points)), REPLICATES)
        firsts, pieces = [], []
        for first in range(0, REPLICATES, together):
            run = points.take((points.slots >= first) & (points.slots < first + together))
            for start in range(0, len(run), laws.batch):
                piece = run.take(slice(start, start + laws.batch))
                firsts.append(first)
                pieces.append(attrs.evolve(piece, slots=piece.slots - first))
        for first, saved in zip(firsts, self.branch.mapper(len(points))(laws, pieces), strict=True):
            found = Sums(*saved)  # A saved piece comes back as a list.
            sums = self._sums_of(kind, found.start + found.values.shape[2] - HEAD)
            found.add_to(sums[None, first : first + found.values.shape[1]])
            self._engines = self._engines.union(found.engines)


def _sharpened(blurred: Array, jagged: Array, laws: TransformLaws) -> Array:
    """Replicates of a law from those of its blurred self, and of a subsample of it in full.

    The subsample over its own blurred self is the fine detail, which multiplies the blurred law. So no probability
    turns negative or falls between the possible losses. Each replicate also carries the subsample's error.

    The result, if blurred again, should be the blurred law. Correcting it by the difference (a step of van Cittert's
    deconvolution) leaves the subsample only the finest detail to tell.
    """
    from scipy import fft

    sharpened = np.zeros(jagged.shape)
    reach = int(np.flatnonzero(blurred.any(axis=0))[-1] + 1)
    coarse = fft.next_fast_len(reach + 2 * laws.margin // laws.stride, real=True)
    period, size = coarse * laws.stride, min(jagged.shape[1], reach * laws.stride)
    smooth = fft.irfft(fft.rfft(blurred[:, :reach], coarse), period)[:, laws.margin : laws.margin + size]
    jagged, weights = np.maximum(jagged[:, :size], 0), blur_filter(period, laws.blur)
    faint = _FAINT * max(float(smooth.sum()) / len(smooth), 1e-300)

    def with_blur(pmf: Array) -> Array:
        return fft.irfft(fft.rfft(pmf, period)[:, : len(weights)] * weights, period)[:, :size]

    def level(pmf: Array) -> Array:
        return np.maximum(pmf.mean(axis=0), 0) + faint

    own = with_blur(jagged)
    first = level(jagged) / level(own) * (smooth - own) + jagged
    again = with_blur(first)
    sharpened[:, :size] = first + level(first) / np.maximum(level(smooth), level(again)) * (smooth - again)
    return sharpened
