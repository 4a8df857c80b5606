"""What each obligor's loss does to a payoff f of the total, at a batch of points: the transform, run backward.

The results are *hits*: for each entry of each band's law, the weighted sum over the points of
P(band) × E f(the others' total + that entry's step). Arrays are laid out as in `transform_kernels`.
"""

import math

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.compiled import inner_kernel, kernel
from lossgrid.numerics.sampling.layout import Frequencies, Layout
from lossgrid.numerics.sampling.transform_kernels import (
    BLOCK,
    LANES,
    ORDER,
    Waves,
    block_spectrum,
    fill_waves,
    is_dead,
    level_at,
    mixed_moments,
    obligor_transform,
    powers_of,
    waves_for,
)

#: For small obligors, f is expanded in this many terms. Shares need fewer digits than probabilities.
TERMS = 6
_ROW = 2 * LANES


@inner_kernel
def _dots(row: Array, rows: Array, out: Array) -> None:
    """The row's products with a block of rows."""
    a = b = c = d = e = f = g = h = 0.0  # Named, so that they stay in registers.
    for i in range(LANES):
        x = row[i]
        a, b, c = a + x * rows[i], b + x * rows[LANES + i], c + x * rows[2 * LANES + i]
        d, e, f = d + x * rows[3 * LANES + i], e + x * rows[4 * LANES + i], f + x * rows[5 * LANES + i]
        g, h = g + x * rows[6 * LANES + i], h + x * rows[7 * LANES + i]
    sums = (a, b, c, d, e, f, g, h)
    for index in range(BLOCK):
        out[index] = sums[index]


@inner_kernel
def _add_derivatives(spectrum: Array, payoffs: Array, first: int, period: int, out: Array) -> None:
    """This block's part of the derivatives E f⁽ᵐ⁾(L), ``[payoffs, m, LANES]``."""
    for f in range(BLOCK):
        z, part = complex(0, -2 * math.pi * (first + f) / period), spectrum[f * _ROW :]
        for payoff in range(len(out)):
            factor = payoffs[payoff, first + f]
            for m in range(TERMS):
                row, real, imaginary = out[payoff, m], factor.real, factor.imag
                for lane in range(LANES):
                    row[lane] += real * part[lane] - imaginary * part[LANES + lane]
                factor *= z


@inner_kernel
def _divide(spectrum: Array, own: Array) -> None:
    """Replace an obligor's transform by that of all the others."""
    for f in range(BLOCK):
        whole, part = spectrum[f * _ROW :], own[f * _ROW :]
        for lane in range(LANES):
            a, b, c, d = whole[lane], whole[LANES + lane], part[lane], part[LANES + lane]
            scale = 1 / (c * c + d * d + 1e-300)
            part[lane], part[LANES + lane] = (a * c + b * d) * scale, (b * c - a * d) * scale


@inner_kernel
def _add_row_hits(book: Layout, row: int, seen: Array, table: Array, hits: Array) -> None:
    """`seen` is the conjugate of each payoff's transform times the others', laid out as the table of waves is."""
    for payoff in range(len(seen)):
        own, level = seen[payoff], 0.0
        for f in range(BLOCK):
            level += own[2 * f]
        for entry in range(book.entry_starts[row], book.entry_starts[row + 1]):
            total, wave = level, table[np.uint64(book.places[entry])]
            for index in range(2 * BLOCK):
                total += own[index] * wave[index]
            hits[np.uint64(entry), payoff] += total


@inner_kernel
def _add_obligors_hits(
    book: Layout,
    p: Array,
    spectrum: Array,
    small: int,
    first: int,
    waves: Waves,
    payoffs: Array,
    work: Array,
    seen: Array,
    hits: Array,
) -> None:
    """One block's part of the hits of the classes before `small`."""
    own, psi, rows = work[: BLOCK * _ROW], work[BLOCK * _ROW :], book.rows[level_at(book, first, waves[0])]
    for group in book.by_size[: book.class_starts[small]]:
        obligor_transform(book, group, p, first, rows, waves, psi, own)
        _divide(spectrum, own)
        for band in range(book.starts[group], book.starts[group + 1]):
            row = p[book.cell[band]]
            _dots(row, own, psi)
            _dots(row, own[BLOCK * LANES :], psi[BLOCK:])
            for payoff in range(len(payoffs)):
                for f in range(BLOCK):
                    product = complex(psi[2 * f], psi[2 * f + 1]) * payoffs[payoff, np.uint64(first + f)]
                    seen[payoff, 2 * f], seen[payoff, 2 * f + 1] = product.real, -product.imag
            fill_waves(book, rows[band], first, waves)
            _add_row_hits(book, rows[band], seen, waves[1], hits)


@kernel
def add_large(
    book: Layout,
    p: Array,
    series: Array,
    blocks: tuple[Array, Array],
    frequencies: Frequencies,
    payoffs: Array,
    scales: Array,
    weights: Array,
    derivatives: Array,
    hits: Array,
) -> None:
    """At each block, add the large obligors' hits, and the derivatives that the first small class and the rest see.

    `payoffs` are weights ``[payoffs, frequencies]`` whose sum with a law's transform has E f as its real part.
    """
    (dampings, smalls), waves, fatal = blocks, waves_for(book, frequencies), np.inf
    spectrum, work = np.empty(BLOCK * _ROW), np.empty(BLOCK * _ROW + 4 * BLOCK)
    seen = np.empty((len(payoffs), 2 * BLOCK))
    for index in range(len(smalls)):
        if dampings[index] >= fatal:
            continue
        first, small = index * BLOCK, smalls[index]
        block_spectrum(book, p, series, small, first, waves, work, spectrum)
        if fatal == np.inf and is_dead(spectrum, scales):
            fatal = dampings[index]
        for row in range(2 * BLOCK):
            part = spectrum[row * LANES :]
            for lane in range(LANES):
                part[lane] *= weights[lane]
        if small < len(series) - 1:
            _add_derivatives(spectrum, payoffs, first, len(frequencies.roots), derivatives[small, : len(payoffs)])
        _add_obligors_hits(book, p, spectrum, small, first, waves, payoffs, work, seen, hits)


@inner_kernel
def _leave_out(a: Array, d: Array, out: Array) -> None:
    """The derivatives `d` of E f, with an obligor taken out: they are divided by its series 1 + Σ aₘzᵐ."""
    for i in range(LANES):
        a1, a2, a3, a4, a5 = a[i], a[LANES + i], a[2 * LANES + i], a[3 * LANES + i], a[4 * LANES + i]
        g5 = d[5 * LANES + i]
        g4 = d[4 * LANES + i] - a1 * g5
        g3 = d[3 * LANES + i] - a1 * g4 - a2 * g5
        g2 = d[2 * LANES + i] - a1 * g3 - a2 * g4 - a3 * g5
        g1 = d[LANES + i] - a1 * g2 - a2 * g3 - a3 * g4 - a4 * g5
        g0 = d[i] - a1 * g1 - a2 * g2 - a3 * g3 - a4 * g4 - a5 * g5
        found = (g0, g1, g2, g3, g4, g5)
        for m in range(TERMS):
            out[m * LANES + i] = found[m]


@inner_kernel
def _add_dots(row: Array, rows: Array, out: Array) -> None:
    s0 = s1 = s2 = s3 = s4 = s5 = 0.0
    for i in range(LANES):
        value = row[i]
        s0, s1, s2 = s0 + value * rows[i], s1 + value * rows[LANES + i], s2 + value * rows[2 * LANES + i]
        s3, s4, s5 = (
            s3 + value * rows[3 * LANES + i],
            s4 + value * rows[4 * LANES + i],
            s5 + value * rows[5 * LANES + i],
        )
    sums = (s0, s1, s2, s3, s4, s5)
    for m in range(TERMS):
        out[m] += sums[m]


@kernel
def add_small(book: Layout, p: Array, derivatives: Array, by_band: Array, by_pool: Array) -> None:
    """Add up what the small obligors see, from each class's `derivatives` ``[classes, payoffs, m × LANES]``.

    `by_band` is ``[bands, payoffs, m]``. `by_pool` is ``[pools, payoffs, r, m]``, for the cell's powers q^(r + 1).
    """
    moments, others, powers = np.empty(ORDER * LANES), np.empty(TERMS * LANES), np.empty(LANES)
    for index in range(len(book.loose)):
        group, seen = book.loose[index], derivatives[book.loose_class[index]]
        mixed_moments(book, group, p, moments)
        for payoff in range(len(seen)):
            _leave_out(moments, seen[payoff], others)
            for band in range(book.starts[group], book.starts[group + 1]):
                _add_dots(p[book.cell[band]], others, by_band[band, payoff])
    for pool in range(len(by_pool)):
        row, seen = p[book.pool_cell[pool]], derivatives[book.pool_class[pool]]
        powers[:] = 1.0
        for r in range(TERMS):
            for lane in range(LANES):
                powers[lane] *= row[lane]
            for payoff in range(len(seen)):
                _add_dots(powers, seen[payoff], by_pool[pool, payoff, r])


@kernel
def add_small_hits(book: Layout, by_band: Array, by_pool: Array, hits: Array) -> None:
    """Sum each small obligor's Taylor series at its steps. In a pool, 1 / (1 + qψ) is 1 − qψ + q²ψ² − ..."""
    powers, own = np.zeros((ORDER, ORDER)), np.empty(TERMS)
    for group in range(len(book.pool)):
        pool = book.pool[group]
        for band in range(book.starts[group], book.starts[group + 1]):
            if pool >= 0:
                powers_of(book.moments[band], TERMS - 1, powers)
            for payoff in range(hits.shape[1]):
                for m in range(TERMS):
                    own[m] = by_band[band, payoff, m] if pool < 0 else by_pool[pool, payoff, 0, m]
                    for k in range(1, TERMS - m if pool >= 0 else 0):
                        for r in range(1, k + 1):
                            own[m] += (1 - 2 * (r % 2)) * powers[r - 1, k - 1] * by_pool[pool, payoff, r, m + k]
                for entry in range(book.entry_starts[band], book.entry_starts[band + 1]):
                    total = own[TERMS - 1]
                    for m in range(TERMS - 2, -1, -1):
                        total = own[m] + total * book.steps[book.places[entry]] * (1 / (m + 1))
                    hits[entry, payoff] += total
