"""A book's law at sampled factors, by its Fourier transform at the few frequencies that matter."""

import functools
import math
import threading
import weakref
from collections.abc import Iterator

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.numerics.quadrature.integrand import HEAD, MASS, MEAN, Sums
from lossgrid.numerics.sampling.bands import nodes_at
from lossgrid.numerics.sampling.layout import Frequencies
from lossgrid.numerics.sampling.proposal import Points
from lossgrid.numerics.sampling.size_classes import TILTS, SortedLosses

#: An obligor is small at a frequency if their product is at most this. The series is then good to about 1e-9.
SMALL = 0.8
# A normal law ends this many deviations out, and so does its transform.
BLUR_REACH = 7.5
# `Frequencies.coarse` for laws, which are then good to 1e-8.
_COARSE = 0.35
_KEPT_PERIODS, _KEPT_NUMBERS = 3, 2**23
_kept: weakref.WeakKeyDictionary[SortedLosses, dict[int, dict[tuple[int, float], Frequencies]]] = (
    weakref.WeakKeyDictionary()
)
# Up to this period, a whole transform for each point of a batch fits in memory.
_LONGEST_APART = 2**19
# An obligor whose default has less variance than this is as good as Poisson.
_UNLIKELY = 0.05
_ENGINES = frozenset(["dft"])


@attrs.frozen(kw_only=True, eq=False)
class Batch:
    """Points with like laws, which share a window of totals and its frequencies."""

    book: SortedLosses
    #: The cells' probabilities, ``[cells, points]``.
    p: Array
    weights: Array
    slots: Array
    #: The inverse of the error that each point's law may have.
    scales: Array
    #: The mean total at each point. It and the window count from the book's anchor.
    means: Array
    low: int
    high: int
    #: How uncertain each cell is.
    variances: Array

    @classmethod
    def of(cls, book: SortedLosses, p: Array, weights: Array, slots: Array, scales: Array) -> "Batch":
        """The window is Chernoff's bound for Poisson defaults, which spread more widely than the real ones."""
        from lossgrid.numerics.sampling import transform_kernels as kernels

        largest, variances = kernels.survey(p)
        digits = np.log(scales)
        bounds = (np.einsum("dts,s->dt", book.growths, book.intensities @ largest) + digits.max()) / TILTS
        best = bounds.argmin(axis=1)
        (up, down), (means, above, below) = TILTS[best], kernels.weigh_cells(book.cell_growths(*best), p)
        high = math.ceil(min(((above + digits) / up).max(), book.highest))
        low = math.floor(max((-(below + digits) / down).min(), book.lowest))
        window = {"low": low, "high": high, "variances": variances}
        return cls(book=book, p=p, weights=weights, slots=slots, scales=scales, means=means, **window)

    def blocks(self, period: int, blur: float, small: float = SMALL) -> tuple[Array, Array]:
        """How strongly the batch's average point damps each block of frequencies, and each one's first small class.

        Once the transform has died, only less damped blocks are computed. Amounts with a common divisor give those.
        """
        from lossgrid.numerics.sampling.transform_kernels import BLOCK

        book, count = self.book, frequency_count(period, blur)
        firsts = np.arange(0, count, BLOCK)
        mesh = 1 << max((period // (16 * count)).bit_length() - 1, 0)  # Low frequencies need no fine grid.
        places = (book.distinct_steps + mesh // 2) % period // mesh
        uncertain = np.bincount(places, book.intensities @ self.variances, period // mesh)
        dampings = uncertain.sum() - np.maximum.reduceat(np.fft.rfft(uncertain).real[:count], firsts)
        return dampings, np.searchsorted(-book.sizes, -small * period / (2 * np.pi * (firsts + BLOCK - 1)))


def frequency_count(period: int, blur: float) -> int:
    return min(period // 2, math.ceil(BLUR_REACH * period / (2 * np.pi * blur)) if blur else period) + 1


def blur_filter(period: int, blur: float) -> Array:
    """What adding normal noise of this deviation does to a transform."""
    return np.exp(-((2 * np.pi * blur / period * np.arange(frequency_count(period, blur))) ** 2) / 2)


def _period_for(width: int) -> int:
    """The next length of the form 4, 5, 6 or 7 times a power of two."""
    step = 1 << max((width - 1).bit_length() - 3, 0)
    return max(-(-width // step) * step, 16)


@functools.lru_cache(maxsize=16)
def _roots(period: int) -> Array:
    turns = np.fft.fftfreq(period)
    return np.column_stack([-2 * np.sin(np.pi * turns) ** 2, -np.sin(2 * np.pi * turns)])


def frequencies_for(book: SortedLosses, period: int, coarse: float) -> Frequencies:
    """Batches of one period share the transforms of wide laws. Each thread keeps its own."""
    from lossgrid.numerics.sampling.transform_kernels import BLOCK

    known, key = _kept.setdefault(book, {}).setdefault(threading.get_ident(), {}), (period, coarse)
    if key not in known:
        if len(known) >= _KEPT_PERIODS:
            del known[next(iter(known))]
        count = max(int(book.wide.max()) + 1, 1)
        numbers = _KEPT_NUMBERS // (1 if book.has_wide_laws else 8)
        shape = min(period // 2 // BLOCK + 1, numbers // (2 * BLOCK * count)), count
        known[key] = Frequencies(
            _roots(period), coarse, np.empty((*shape, 2 * BLOCK)), np.zeros(shape, bool), book.wide
        )
    return known[key]


def period_of(book: SortedLosses, width: int) -> int:
    """A book of wide laws keeps to powers of two, so that more batches share a period."""
    return max(1 << (width - 1).bit_length(), 16) if book.has_wide_laws else _period_for(width)


def piece_size(book: SortedLosses) -> int:
    """How many points have their probabilities computed together: enough to hide Python, and few enough to fit."""
    from lossgrid.numerics.sampling.transform_kernels import LANES

    return LANES * int(np.clip(2**21 // (LANES * book.bands.cell_count), 1, 16))


def batches(book: SortedLosses, points: Points, negligible: float, typical: float) -> Iterator[Batch]:
    """The points in batches, the last filled up with weightless copies.

    A point may misplace a probability of `negligible` over its weight, where weights average to `typical`.
    """
    from lossgrid.numerics.sampling.transform_kernels import LANES

    places = np.arange(-(-len(points) // LANES) * LANES)
    real, points = places < len(points), points.take(np.minimum(places, len(points) - 1))
    p, likelihood = book.bands.at(nodes_at(points.scores))
    weights = points.weights * likelihood * real
    scales = np.clip(weights / typical / negligible, 1e5, 1e16)
    for start in range(0, len(places), LANES):
        own = slice(start, start + LANES)
        yield Batch.of(
            book, np.require(p[:, own], float, ["C", "W"]), weights[own], points.slots[own].copy(), scales[own]
        )


@attrs.frozen(kw_only=True, eq=False)
class TransformLaws:
    """Weighted sums of the laws at some points. Place k of a sum is the total ``k * stride - margin``."""

    book: SortedLosses
    negligible: float
    typical: float = 1.0
    #: The deviation, in steps, of normal noise that is added to the total. It spares the high frequencies.
    blur: float = 0.0
    #: Whether to let all but the largest obligors default a Poisson number of times, which serves for fine detail.
    poisson: bool = False

    @property
    def batch(self) -> int:
        return piece_size(self.book)

    @property
    def stride(self) -> int:
        """A blurred law is known from its values at every so many steps."""
        return 2 ** int(math.log2(max(self.blur * np.pi / BLUR_REACH, 1)))

    @property
    def margin(self) -> int:
        return math.ceil(BLUR_REACH * self.blur / self.stride) * self.stride

    @property
    def size(self) -> int:
        return (self.book.anchor + self.book.highest + 2 * self.margin) // self.stride + 1

    def __call__(self, points: Points) -> Sums:
        """The sums ``[1, slots, HEAD + band]``, for the slots from 0 to the points' highest."""
        top, count = max(self.book.anchor + self.book.highest, 1), int(points.slots.max()) + 1
        head, found = np.zeros((count, HEAD)), []
        for batch in batches(self.book, points, self.negligible, self.typical):
            head[:, MASS] += np.bincount(batch.slots, batch.weights, count)
            head[:, MEAN] += np.bincount(batch.slots, batch.weights * (batch.means + self.book.anchor) / top, count)
            found.append(self._of_batch(batch))
        start = min(first for _, first, _ in found)
        sums = np.zeros((count, max(first + laws.shape[1] for _, first, laws in found) - start))
        for slots, first, laws in found:
            sums[slots, first - start : first - start + laws.shape[1]] += laws
        return Sums(start, np.hstack([head, sums])[None], len(points), _ENGINES)

    def tails(self, totals: Array, points: Points) -> Array:
        """Each point's weight times its probability of reaching each of these totals, ``[points, totals]``."""
        places, rows = np.ceil((totals + self.margin) / self.stride).astype(int) * (totals > 0), []
        for batch in batches(self.book, attrs.evolve(points, slots=np.arange(len(points))), self.negligible, 1.0):
            _, first, laws = self._of_batch(batch)
            rows.append(tails_of(laws, np.full(len(laws), first), places))
        return np.vstack(rows)

    def _of_batch(self, batch: Batch) -> tuple[Array, int, Array]:
        """The slots that the batch has, the first place of its window, and their sums there."""
        book, stride = self.book, self.stride
        first, last = (book.anchor + batch.low) // stride, (book.anchor + batch.high + 2 * self.margin) // stride
        period = period_of(book, last + 1 - first) * stride
        slots, place = np.unique(batch.slots, return_inverse=True)
        spectra = (self._poisson_spectra if self.poisson else self._spectra)(batch, period, place)
        # Moving the window's first total to place 0 turns each frequency by an angle.
        shift = (first * stride - self.margin - book.anchor) * np.arange(len(spectra)) % period
        turned = spectra.T * np.exp(2j * np.pi * shift / period)
        return slots, first, np.fft.irfft(turned, period // stride)[:, : last + 1 - first]

    def _spectra(self, batch: Batch, period: int, slots: Array) -> Array:
        """The weighted sums of the points' transforms, ``[frequencies, slots]``, as far as they reach."""
        from lossgrid.numerics.sampling import transform_kernels as kernels

        series = kernels.cumulant_series(self.book.layout, self.book.series, batch.p)
        return self._added_up(batch, period, slots, series, batch.blocks(period, self.blur))

    def _added_up(self, batch: Batch, period: int, slots: Array, series: Array, blocks: tuple[Array, Array]) -> Array:
        from lossgrid.numerics.sampling import transform_kernels as kernels

        filters, known = blur_filter(period, self.blur), frequencies_for(self.book, period, _COARSE)
        spectra = np.zeros((len(filters), slots.max() + 1), complex)
        weighting = batch.scales, batch.weights, slots
        reached = kernels.add_up(self.book.layout, batch.p, series, blocks, known, filters, *weighting, spectra)
        return spectra[:reached]

    def _poisson_spectra(self, batch: Batch, period: int, slots: Array) -> Array:
        """The largest obligors are exact even here, since a second default of one would show."""
        from lossgrid.numerics.sampling.transform_kernels import BLOCK, LANES

        book, count = self.book, period // 2 + 1
        classes, intensities = book.largest_apart
        uncertain = np.add.reduceat(batch.variances[book.layout.cell], book.layout.starts[:-1])
        apart = book.layout.by_size[: book.layout.class_starts[classes]]
        if period > _LONGEST_APART or uncertain[apart].max(initial=0) < _UNLIKELY:
            classes, intensities = 0, book.intensities
        largest = np.broadcast_to(batch.weights, (count, LANES))
        if classes:
            blocks = np.zeros(-(-count // BLOCK)), np.full(-(-count // BLOCK), classes)
            endless = attrs.evolve(batch, scales=np.full(LANES, np.inf))
            largest = self._added_up(endless, period, np.arange(LANES), np.zeros((classes + 1, 1)), blocks)
        spectra, places = np.zeros((slots.max() + 1, count), complex), book.distinct_steps % period
        by_point = (intensities @ batch.p).T
        for lane in np.flatnonzero(batch.weights):
            others = np.fft.rfft(np.bincount(places, by_point[lane], period)) - by_point[lane].sum()
            spectra[slots[lane]] += largest[:, lane] * np.exp(others)
        return spectra.T


def tails_of(laws: Array, firsts: Array, totals: Array) -> Array:
    """The mass at or above each total, ``[laws, totals]``, of laws whose rows begin at the totals `firsts`."""
    beyond = np.hstack([np.cumsum(laws[:, ::-1], axis=1)[:, ::-1], np.zeros((len(laws), 1))])
    return np.take_along_axis(beyond, np.clip(totals - firsts[:, None], 0, laws.shape[1]), axis=1)
