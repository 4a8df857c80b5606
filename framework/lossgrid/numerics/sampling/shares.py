"""Each loan's part in some payoffs f of the total L, which is E[its own loss × f(L)], summed over points."""

import itertools
import math
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.numerics.conditional.integrands import ByName
from lossgrid.numerics.conditional.totals import Total
from lossgrid.numerics.quadrature.integrand import HEAD, MASS
from lossgrid.numerics.sampling import transform
from lossgrid.numerics.sampling.bands import nodes_at
from lossgrid.numerics.sampling.levels import MOMENTS_KEPT
from lossgrid.numerics.sampling.proposal import Points
from lossgrid.numerics.sampling.size_classes import SortedLosses
from lossgrid.numerics.sampling.transform import BLUR_REACH

# Shares need four digits, so their frequencies stop where the blur leaves this much, and coarser levels of laws serve.
_FAINT, _COARSE = 2e-5, 0.8
# Those errors are absolute, as is that of a small obligor's series, so a far tail needs them smaller. They shrink
# below this negligible probability, and the series' above this scale of a point.
_USUAL_NEGLIGIBLE, _USUAL_SCALE = 1e-8, 1e8


@attrs.frozen(kw_only=True, eq=False)
class Payoffs:
    """Functions of the total that are 0 below one step, and constant above it. Everything is in steps.

    Two more always follow them: the total's distance from its mean in deviations, and 1.
    """

    place: int
    top: int
    #: Each payoff's value at that step, and above it.
    at: Array
    above: Array
    #: The deviation of normal noise that each is averaged over.
    blurs: Array
    mean: float
    deviation: float

    @property
    def count(self) -> int:
        return len(self.at) + 2

    def dense(self) -> Array:
        """All but the last payoff, at every step."""
        steps, rows = np.arange(self.top + 1), []
        for at, above, blur in zip(self.at, self.above, self.blurs, strict=True):
            reach = math.ceil(BLUR_REACH * blur)
            bell = np.exp(-((np.arange(-reach - 1, reach + 2) / (blur or 1e-9)) ** 2) / 2)
            bell[[0, -1]] = 0
            near = (at * bell + above * (np.cumsum(bell) - bell)) / bell.sum()
            rows.append(near[np.clip(steps - self.place + reach + 1, 0, len(near) - 1)])
        return np.vstack([*rows, (steps - self.mean) / self.deviation])

    def spectra(self, low: int, period: int, origin: int, count: int) -> Array:
        """Weights ``[payoffs, count]`` that turn a law's transform into E f, by Parseval's identity.

        The law lies on `period` steps from `low`, which hold `place`. Its transform counts steps from `origin`.
        """
        frequencies = np.arange(count)
        at, turn, end = (
            np.exp(2j * np.pi * (steps * frequencies % period) / period)
            for steps in (self.place - origin, 1, low - origin)
        )
        above = np.r_[low + period - 1 - self.place, (at * turn - end)[1:] / (1 - turn[1:])]
        filters = np.exp(-((2 * np.pi / period * np.outer(self.blurs, frequencies)) ** 2) / 2)
        # Half the frequencies stand for all, so each counts twice, except 0 and the highest.
        filters *= np.where(2 * frequencies % period, 2, 1) / period
        return (np.outer(self.at, at) + np.outer(self.above, above)) * filters


@attrs.frozen(kw_only=True, eq=False)
class TransformShares:
    book: SortedLosses
    #: As `bands.loan_parts` gives them.
    loan_parts: Any
    payoffs: Payoffs
    negligible: float
    typical: float

    def __call__(self, points: Points) -> tuple[float, Array]:
        """The points' total weight, and the sums ``[payoffs + 2, loans]``."""
        from lossgrid.numerics.sampling import share_kernels as kernels

        book, layout, count, mass = self.book, self.book.layout, self.payoffs.count, 0.0
        hits = np.zeros((len(layout.places), count))
        by_band = np.zeros((len(layout.cell), count, kernels.TERMS))
        by_pool = np.zeros((len(book.series), count, kernels.TERMS, kernels.TERMS))
        for start in range(0, len(points), size := transform.piece_size(book)):
            for batch in transform.batches(
                book, points.take(slice(start, start + size)), self.negligible, self.typical
            ):
                derivatives = np.zeros((len(book.sizes), count, kernels.TERMS, len(batch.weights)))
                self._add_large(batch, derivatives, hits)
                distances = book.anchor + batch.means - self.payoffs.mean
                derivatives[0, -2, :2] = np.array([batch.weights * distances, batch.weights]) / self.payoffs.deviation
                derivatives[0, -1, 0] = batch.weights
                for larger, own in itertools.pairwise(derivatives):  # A class is small wherever a larger one is.
                    own += larger
                kernels.add_small(layout, batch.p, derivatives.reshape(len(book.sizes), count, -1), by_band, by_pool)
                mass += batch.weights.sum()
        kernels.add_small_hits(layout, by_band, by_pool, hits)
        return mass, (self.loan_parts @ book.levels.interpolated(hits)).T

    def _add_large(self, batch: transform.Batch, derivatives: Array, hits: Array) -> None:
        from lossgrid.numerics.sampling import share_kernels, transform_kernels

        book, payoffs, blurs = self.book, self.payoffs, self.payoffs.blurs
        # The window is where the total is likely, and the loss of a very safe name may lie beyond that.
        margin = math.ceil(BLUR_REACH * blurs.max())
        low = book.anchor + int(max(batch.low + min(book.distinct_steps[0], 0), book.lowest)) - margin
        high = book.anchor + int(min(batch.high + book.distinct_steps[-1], book.highest)) + margin
        if not low <= payoffs.place <= high:
            derivatives[0, :-2, 0] = np.outer(payoffs.above * (payoffs.place < low), batch.weights)
            return
        period = transform.period_of(book, high - low + 1)
        finer = min(self.negligible / _USUAL_NEGLIGIBLE, 1)
        # Frequencies stop where they would for a law with this wider blur.
        wider = blurs.min() * max(BLUR_REACH / math.sqrt(-2 * math.log(_FAINT * finer)), 1)
        spectra = payoffs.spectra(low, period, book.anchor, transform.frequency_count(period, wider))
        spectra = np.pad(spectra, ((0, 0), (0, transform_kernels.BLOCK)))
        # An obligor's transform, which is divided by, can be exactly 0 only at a few round probabilities.
        p = batch.p * (1 - 2.0**-30) if not blurs.min() else batch.p
        series = transform_kernels.cumulant_series(book.layout, book.series, p)
        small = transform.SMALL * min(_USUAL_SCALE / batch.scales.max(), 1) ** (1 / share_kernels.TERMS)
        blocks = batch.blocks(period, wider, small)
        known = transform.frequencies_for(book, period, _COARSE * finer ** (1 / MOMENTS_KEPT))
        share_kernels.add_large(
            book.layout, p, series, blocks, known, spectra, batch.scales, batch.weights, derivatives, hits
        )


@attrs.frozen(eq=False)
class EngineShares:
    """The same sums, by the engine's own way of leaving each name out."""

    integrand: ByName

    @classmethod
    def of(cls, total: Total, payoffs: Payoffs) -> "EngineShares":
        return cls(ByName(total, payoffs.dense()[:, :, None], "contribution"))

    def __call__(self, points: Points) -> tuple[float, Array]:
        sums, size = np.zeros((1, 1, HEAD + self.integrand.size)), self.integrand.batch
        for start in range(0, len(points), size):
            part = points.take(slice(start, start + size))
            self.integrand.sums(nodes_at(part.scores), part.weights[None, None].copy(), np.zeros(1, int)).add_to(sums)
        scales = self.integrand.scales
        return sums[0, 0, MASS], sums[0, 0, HEAD:].reshape(scales.shape) * scales
