"""The discrete Fourier transform of Ackerer and Vatter."""

import functools
from collections.abc import Iterator

import attrs
import numpy as np

from lossgrid import Array, ConditionalLaws, ConditionalLosses, Engine
from lossgrid_plugins.engines._costs import Costs
from lossgrid_plugins.engines._layout import LANES, TAIL, arrays, filled, largest_steps, scratch, tiles, widened

# Vectors of nodes that share a period and a set of frequencies.
_RUN = 4
# Up to this period all frequencies are kept, and runs are longer, as choosing would cost more than it saves.
_SHORT, _SHORT_RUN = 256, 16


@attrs.frozen(kw_only=True)
class DFT(Engine):
    """Multiplies the names' transforms at the frequencies that matter, on a window around the mean.

    It is fastest for large pools and wide loss laws. Its round-off is about 1e-16 of the largest probability.
    """

    def add_up(self, losses: ConditionalLosses) -> ConditionalLaws:
        from lossgrid_plugins.engines import _dft_kernels as kernels

        nodes, losses = losses.q.shape[1], filled(losses)
        lows, highs = kernels.windows(*arrays(losses))
        out = np.zeros((len(lows), max(1, int((np.minimum(highs + 1, losses.size) - lows).max()))))
        for run in _runs(losses, lows, highs):
            if lows[run.nodes].min() < losses.size:
                wrapped = np.fft.irfft(run.by_node(run.transform(bundling=True)), run.period)
                kernels.unwrap(wrapped, lows[run.nodes], highs[run.nodes], out[run.nodes])
        return ConditionalLaws(lows[:nodes], out[:nodes].T)

    def work(self, losses: ConditionalLosses) -> float:
        return Costs.of(losses).dft

    def leave_one_out(self, losses: ConditionalLosses, payoffs: Array, marks: Array, relative: bool) -> Array:
        from lossgrid_plugins.engines import _dft_kernels as kernels

        nodes, losses, payoffs, marks = losses.q.shape[1], filled(losses), widened(payoffs), widened(marks)
        # A name's factor can be exactly zero only where q times a simple fraction is a half.
        losses = attrs.evolve(losses, q=losses.q * (1 - 2.0**-48))
        lows, highs = kernels.windows(*arrays(losses))
        largest = largest_steps(losses)
        lows, highs = np.maximum(lows - largest.max(), 0), np.minimum(highs + largest.max(), largest @ losses.counts)
        lines = np.empty((len(payoffs), 2, len(lows)))
        for payoff, line in zip(payoffs, lines, strict=True):
            kernels.straight_lines(payoff, lows, highs, line)
        out = np.empty((len(payoffs), *losses.q.shape))
        for run in _runs(losses, lows, highs):
            if np.isnan(lines[:, :, run.nodes]).any():
                found = _by_parseval(run, payoffs, marks, relative, lows[run.nodes], highs[run.nodes])
                for index, node in enumerate(run.tiles):
                    out[:, :, node : node + LANES] = found[:, :, index]
            else:
                out[:, :, run.nodes] = _along_lines(losses, marks, relative, lines, run.nodes)
        return out[:, :, :nodes]


def _by_parseval(run: "_Run", payoffs: Array, atom_weights: Array, relative: bool, lows: Array, highs: Array) -> Array:
    """Effects ``[payoffs, groups, tiles, lanes]``, by dividing each name's factor out of the whole transform."""
    from lossgrid_plugins.engines import _dft_kernels as kernels

    spectra = run.transform(bundling=False).reshape(len(run.tiles), -1, 2, LANES)
    weighted = scratch(len(payoffs) * len(run.tiles) * len(run.frequencies), 2 * LANES)
    lanes = (run.tiles - run.tiles[0])[:, None] + np.arange(LANES)
    # Parseval's sum over half the frequencies counts each twice, except 0 and the highest.
    twice = np.where(2 * run.frequencies % run.period, 2, 1) / run.period
    for payoff, own in zip(payoffs, weighted.reshape(len(payoffs), *spectra.shape), strict=True):
        wrapped = np.zeros((len(lows), run.period))
        kernels.wrap(payoff, run.nodes.start, lows, highs, wrapped)
        seen = (np.fft.rfft(wrapped)[:, run.frequencies].conj() * twice)[lanes].transpose(0, 2, 1)
        product = seen * (spectra[:, :, 0] + 1j * spectra[:, :, 1])
        own[:, :, 0], own[:, :, 1] = product.real, product.imag
    groups = len(run.names[0])
    found = scratch(len(payoffs) * groups, len(run.tiles) * LANES)
    work = (scratch(kernels.BLOCK, 2 * LANES) for _ in range(3))
    kernels.divide_out(*run.names, atom_weights, relative, *run.waves, weighted, *work, found)
    return found.reshape(len(payoffs), groups, -1, LANES)


def _along_lines(losses: ConditionalLosses, atom_weights: Array, relative: bool, lines: Array, nodes: slice) -> Array:
    """Where every payoff is straight, as it is at most nodes of a large book, effects follow from means."""

    def by_group(weights: Array) -> Array:
        own = weights[:, nodes] if weights.shape[1] > 1 else weights
        return np.add.reduceat(own, losses.starts[:-1])[losses.law]

    intercepts, slopes, steps = lines[:, 0, None, nodes], lines[:, 1, None, nodes], losses.steps[:, None]
    if relative:
        return slopes * by_group(atom_weights * steps)
    means, total_weight = losses.q[:, nodes] * by_group(losses.probabilities * steps), by_group(atom_weights)
    others = np.einsum("g,gn->n", losses.counts, means) - means
    return intercepts * total_weight + slopes * (total_weight * others + by_group(atom_weights * steps))


@attrs.frozen(eq=False)
class _Run:
    """Neighbouring vectors of nodes, transformed together."""

    #: The losses' arrays, with each step replaced by its place in `distinct`.
    names: tuple[Array, ...]
    distinct: Array
    tiles: Array
    period: int
    frequencies: Array

    @property
    def nodes(self) -> slice:
        return slice(int(self.tiles[0]), int(self.tiles[-1]) + LANES)

    @property
    def waves(self) -> tuple[Array, ...]:
        return self.distinct, self.tiles, self.frequencies, _roots(self.period)

    def transform(self, bundling: bool) -> Array:
        from lossgrid_plugins.engines import _dft_kernels as kernels

        spectra = scratch(len(self.tiles) * len(self.frequencies), 2 * LANES)
        work = scratch(len(self.tiles) * kernels.BLOCK, 2 * LANES), scratch(kernels.BUNDLE + 1)
        kernels.transform(*self.names, *self.waves, bundling, *work, spectra)
        return spectra

    def by_node(self, spectra: Array) -> Array:
        from lossgrid_plugins.engines import _dft_kernels as kernels

        out = np.zeros((self.nodes.stop - self.nodes.start, self.period // 2 + 1), complex)
        kernels.to_nodes(spectra, self.tiles, self.frequencies, out)
        return out


def _runs(losses: ConditionalLosses, lows: Array, highs: Array) -> Iterator[_Run]:
    """The nodes in runs, each with a period that holds its laws and the frequencies that matter to them."""
    from lossgrid_plugins.engines import _dft_kernels as kernels

    starts = tiles(len(lows))
    widths = (highs + 1 - lows)[starts[:, None] + np.arange(LANES)].max(axis=1).tolist()
    distinct, kind = np.unique(losses.steps, return_inverse=True)
    names = (losses.q, losses.counts, losses.law, losses.starts, kind, losses.probabilities)
    begin = 0
    while begin < len(starts):
        end, period = begin + 1, fast_period(widths[begin])
        most = min(len(starts), begin + (_SHORT_RUN if period <= _SHORT else _RUN if period < 2**16 else 1))
        while end < most and fast_period(widths[end]) == period:
            end += 1
        frequencies = np.arange(period // 2 + 1)
        if period > _SHORT:
            weights = kernels.damping(*arrays(losses), starts[begin], starts[end - 1] + LANES, period)
            frequencies = frequencies[weights.sum() - np.fft.rfft(weights).real < TAIL + 1]
        yield _Run(names, distinct, starts[begin:end], period, frequencies)
        begin = end


def fast_period(width: int) -> int:
    """The next length of the form 4, 5 or 6 times a power of two."""
    step = 1 << max((width - 1).bit_length() - 3, 0)
    return next(multiple * step for multiple in (4, 5, 6, 8) if multiple * step >= width)


@functools.lru_cache(maxsize=24)
def _roots(period: int) -> Array:
    """exp(-2πik / period) - 1, as real and imaginary parts."""
    turns = np.fft.fftfreq(period)
    return np.column_stack([-2 * np.sin(np.pi * turns) ** 2, -np.sin(2 * np.pi * turns)])
