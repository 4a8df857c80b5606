"""Each loan's part in some payoffs f of the total L, which is E[its own loss × f(L)], summed over points."""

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
from lossgrid.numerics.sampling.book import Book
from lossgrid.numerics.sampling.proposal import Points
from lossgrid.numerics.sampling.transform import BLUR_REACH


@attrs.frozen(kw_only=True, eq=False)
class Payoffs:
    """Functions of the total. Two more always follow them: its distance from the mean in deviations, and 1."""

    #: ``[payoffs, top + 1]``. Each keeps its last value beyond the top, and is 0 below 0.
    values: Array
    #: The deviation of normal noise that each is averaged over. This and the rest are in steps.
    blurs: Array
    mean: float
    deviation: float

    def dense(self) -> Array:
        """The blurred payoffs and the distance from the mean, at every step."""
        margin, size = math.ceil(BLUR_REACH * self.blurs.max()), self.values.shape[1]
        values, period = self.values.copy(), transform.period_for(size + 2 * margin)
        for row in np.flatnonzero(self.blurs):
            weights = transform.blur_filter(period, self.blurs[row])
            spectrum = np.fft.rfft(self.on(np.arange(period) - margin)[row])[: len(weights)]
            blurred = np.fft.irfft(spectrum * weights, period)[margin : margin + size]
            # Round-off must not hide that a payoff is flat, which saves the engines much work.
            values[row] = np.where(np.abs(blurred - values[row]) < 1e-10 * values[row].max(), values[row], blurred)
        return np.vstack([values, (np.arange(size) - self.mean) / self.deviation])

    def on(self, totals: Array) -> Array:
        return self.values[:, np.clip(totals, 0, self.values.shape[1] - 1)] * (totals >= 0)


@attrs.frozen(kw_only=True, eq=False)
class TransformShares:
    book: Book
    #: As `bands.loan_parts` gives them.
    loan_parts: Any
    payoffs: Payoffs
    negligible: float
    typical: float

    def __call__(self, points: Points) -> tuple[float, Array]:
        """The points' total weight, and the sums ``[payoffs + 2, loans]``."""
        from lossgrid.numerics.sampling import share_kernels as kernels

        book, layout, count, mass = self.book, self.book.layout, len(self.payoffs.values) + 2, 0.0
        hits = np.zeros((len(layout.steps), count))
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
                # A class is small wherever a larger one is.
                seen = np.cumsum(derivatives, axis=0).reshape(len(book.sizes), count, -1)
                kernels.add_small(layout, batch.p, seen, by_band, by_pool)
                mass += batch.weights.sum()
        kernels.add_small_hits(layout, by_band, by_pool, hits)
        return mass, (self.loan_parts @ hits).T

    def _add_large(self, batch: transform.Batch, derivatives: Array, hits: Array) -> None:
        from lossgrid.numerics.sampling import share_kernels, transform_kernels

        book, blurs = self.book, self.payoffs.blurs
        # The window is where the total is likely, and the loss of a very safe name may lie beyond that.
        low = max(batch.low + min(book.distinct_steps[0], 0), book.lowest) - math.ceil(BLUR_REACH * blurs.max())
        high = min(batch.high + book.distinct_steps[-1], book.highest) + math.ceil(BLUR_REACH * blurs.max())
        period = transform.period_for(int(high - low) + 1)
        values = self.payoffs.on(book.anchor + np.minimum(np.arange(low, low + period), high))
        if not np.ptp(values, axis=1).any():
            derivatives[0, : len(values), 0] = values[:, :1] * batch.weights
            return
        spectra = np.zeros((len(values), period // 2 + transform_kernels.BLOCK), complex)
        for row, own in enumerate(np.fft.rfft(np.roll(values, low, axis=1))):
            weights = transform.blur_filter(period, blurs[row])
            # Parseval's sum over half the frequencies counts each twice, except 0 and the highest.
            weights *= np.where(2 * np.arange(len(weights)) % period, 2, 1) / period
            spectra[row, : len(weights)] = own[: len(weights)].conj() * weights
        # An obligor's transform, which is divided by, can be exactly 0 only at a few round probabilities.
        p = batch.p * (1 - 2.0**-30) if not blurs.min() else batch.p
        series, blocks = (
            transform_kernels.cumulant_series(book.layout, book.series, p),
            batch.blocks(period, blurs.min()),
        )
        roots = transform.roots(period)
        share_kernels.add_large(
            book.layout, p, series, blocks, roots, spectra, batch.scales, batch.weights, derivatives, hits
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
