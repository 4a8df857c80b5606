"""A book's transform E exp(-itL) at a batch of points, which are the vectors' lanes.

`p` holds the cells' probabilities as ``[cells, LANES]``. A spectrum is flat: for each of a block's frequencies, the
real parts and then the imaginary ones. Series are in z = -it.
"""

import math

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.compiled import inner_kernel, kernel, summing_kernel
from lossgrid.numerics.sampling.layout import LEVEL_RATIO, Frequencies, Layout

LANES = 64
#: Frequencies that are worked on together.
BLOCK = 8
#: Terms in the series of a small obligor's logarithm.
ORDER = 10
_ROW = 2 * LANES
#: The frequencies; exp(z × step) − 1 for each distinct step at a block of them; and for which block that is.
Waves = tuple[Frequencies, Array, Array]


@kernel
def moments_of(starts: Array, steps: Array, probabilities: Array) -> Array:
    moments = np.zeros((len(starts) - 1, ORDER))
    for band in range(len(moments)):
        for entry in range(starts[band], starts[band + 1]):
            term = probabilities[entry]
            for m in range(ORDER):
                term *= steps[entry] * (1 / (m + 1))
                moments[band, m] += term
    return moments


@kernel
def spread(
    starts: Array, steps: Array, sources: Array, targets: Array, weights: Array, values: Array, up: bool
) -> None:
    """Add the source rows' values to their neighbours in the coarser target rows; or if not `up`, the transpose."""
    stride, count = weights.shape
    for index in range(len(sources)):
        begin = starts[targets[index]] - steps[starts[sources[index]]] // stride
        for entry in range(starts[sources[index]], starts[sources[index] + 1]):
            first, own = begin + steps[entry] // stride, weights[steps[entry] % stride]
            for column in range(values.shape[1]):
                if up:
                    for k in range(count):
                        values[first + k, column] += own[k] * values[entry, column]
                else:
                    total = 0.0
                    for k in range(count):
                        total += own[k] * values[first + k, column]
                    values[entry, column] += total


@inner_kernel
def powers_of(moments: Array, order: int, out: Array) -> None:
    """``out[r, m]`` is the coefficient of z^(m + 1) in ψ^(r + 1), where ψ = E exp(z × steps) − 1."""
    for m in range(order):
        out[0, m] = moments[m]
    for r in range(1, order):
        for m in range(r, order):
            total = 0.0
            for k in range(r - 1, m):
                total += out[r - 1, k] * moments[m - 1 - k]
            out[r, m] = total


@kernel
def pooled_series(book: Layout) -> Array:
    """log(1 + qψ) = qψ − q²ψ²/2 + ..., summed over each pool's members."""
    series, powers = np.zeros((len(book.pool_cell), ORDER, ORDER)), np.zeros((ORDER, ORDER))
    for group in range(len(book.pool)):
        if book.pool[group] >= 0:
            powers_of(book.moments[book.starts[group]], ORDER, powers)
            for r in range(ORDER):
                weight = book.counts[group] * (1 - 2 * (r % 2)) / (r + 1)
                for m in range(r, ORDER):
                    series[book.pool[group], r, m] += weight * powers[r, m]
    return series


@kernel
def take_differences(below: Array, lower: Array) -> None:
    for cell in range(len(below) - 1, -1, -1):
        if lower[cell] >= 0:
            row, low = below[cell], below[lower[cell]]
            for node in range(len(row)):
                row[node] = max(row[node] - low[node], 0.0)


@kernel
def row_products(first: Array, first_rows: Array, second: Array, second_rows: Array) -> Array:
    """``first[first_rows] * second[second_rows]``, without the copies."""
    out = np.empty((len(first_rows), first.shape[1]))
    for row in range(len(out)):
        one, other = np.uint64(first_rows[row]), np.uint64(second_rows[row])
        for node in range(out.shape[1]):
            out[row, node] = first[one, node] * second[other, node]
    return out


@summing_kernel
def survey(p: Array) -> tuple[Array, Array]:
    """Each cell's largest probability in the batch, and its mean variance."""
    largest, variance = np.empty(len(p)), np.empty(len(p))
    for cell in range(len(p)):
        row = p[cell]
        bits, most, total = row.view(np.int64), 0, 0.0
        for lane in range(LANES):
            most = max(most, bits[lane])  # Positive floats are ordered as their bits are, and integers vectorise.
            total += row[lane] * (1 - row[lane])
        largest[cell], variance[cell] = np.int64(most).view(np.float64), total / LANES
    return largest, variance


@kernel
def weigh_cells(weights: Array, p: Array) -> Array:
    """``weights.T @ p`` for three columns of weights."""
    out = np.zeros(3 * LANES)
    for cell in range(len(p)):
        row, first, second, third = p[cell], weights[cell, 0], weights[cell, 1], weights[cell, 2]
        for lane in range(LANES):
            value = row[lane]
            out[lane] += first * value
            out[LANES + lane] += second * value
            out[2 * LANES + lane] += third * value
    return out.reshape(3, LANES)


@inner_kernel
def mixed_moments(book: Layout, group: int, p: Array, out: Array) -> None:
    """One obligor's E[steps^m] / m! at each point, as ``[m - 1, LANES]`` laid flat."""
    for index in range(ORDER * LANES):
        out[index] = 0
    for band in range(book.starts[group], book.starts[group + 1]):
        row, own = p[book.cell[band]], book.moments[band]
        moments = (own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7], own[8], own[9])
        for lane in range(LANES):
            value = row[lane]
            for m in range(ORDER):
                out[m * LANES + lane] += value * moments[m]


@inner_kernel
def _add_logarithm(a: Array, count: float, out: Array) -> None:
    """Add the series of count × log(1 + Σ aₘzᵐ). Here dₘ is m times its coefficient of zᵐ."""
    for i in range(LANES):
        a1, a2, a3, a4, a5 = a[i], a[LANES + i], a[2 * LANES + i], a[3 * LANES + i], a[4 * LANES + i]
        a6, a7, a8, a9, a10 = a[5 * LANES + i], a[6 * LANES + i], a[7 * LANES + i], a[8 * LANES + i], a[9 * LANES + i]
        d1 = a1
        d2 = 2 * a2 - d1 * a1
        d3 = 3 * a3 - d1 * a2 - d2 * a1
        d4 = 4 * a4 - d1 * a3 - d2 * a2 - d3 * a1
        d5 = 5 * a5 - d1 * a4 - d2 * a3 - d3 * a2 - d4 * a1
        d6 = 6 * a6 - d1 * a5 - d2 * a4 - d3 * a3 - d4 * a2 - d5 * a1
        d7 = 7 * a7 - d1 * a6 - d2 * a5 - d3 * a4 - d4 * a3 - d5 * a2 - d6 * a1
        d8 = 8 * a8 - d1 * a7 - d2 * a6 - d3 * a5 - d4 * a4 - d5 * a3 - d6 * a2 - d7 * a1
        d9 = 9 * a9 - d1 * a8 - d2 * a7 - d3 * a6 - d4 * a5 - d5 * a4 - d6 * a3 - d7 * a2 - d8 * a1
        d10 = 10 * a10 - d1 * a9 - d2 * a8 - d3 * a7 - d4 * a6 - d5 * a5 - d6 * a4 - d7 * a3 - d8 * a2 - d9 * a1
        found = (d1, d2, d3, d4, d5, d6, d7, d8, d9, d10)
        for m in range(ORDER):
            out[m * LANES + i] += found[m] * (count / (m + 1))


@kernel
def cumulant_series(book: Layout, series: Array, p: Array) -> Array:
    """Row c is the series of the log-transform of class c and all smaller ones, as ``[m - 1, LANES]`` laid flat."""
    classes = len(book.class_starts) - 1
    out, work = np.zeros((classes + 1, ORDER * LANES)), np.empty(ORDER * LANES)
    for index in range(len(book.loose)):
        mixed_moments(book, book.loose[index], p, work)
        _add_logarithm(work, book.counts[book.loose[index]], out[book.loose_class[index]])
    for pool in range(len(series)):
        row, own, target = p[book.pool_cell[pool]], series[pool], out[book.pool_class[pool]]
        for lane in range(LANES):
            work[lane] = row[lane]
        for r in range(1, ORDER):
            for lane in range(LANES):
                work[r * LANES + lane] = work[(r - 1) * LANES + lane] * work[lane]
        for m in range(ORDER):
            c, part = own[:, m], target[m * LANES :]
            coefficients = (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9])
            for lane in range(LANES):
                total = part[lane]
                for r in range(ORDER):
                    total += coefficients[r] * work[r * LANES + lane]
                part[lane] = total
    for size_class in range(classes - 2, -1, -1):
        for index in range(ORDER * LANES):
            out[size_class, index] += out[size_class + 1, index]
    return out


@inner_kernel
def _start_spectrum(series: Array, first: int, period: int, out: Array) -> None:
    """The transform of the small obligors."""
    for f in range(BLOCK):
        t = 2 * math.pi * (first + f) / period
        for lane in range(LANES):
            real = imaginary = 0.0
            for m in range(ORDER - 2, -1, -2):
                real = (real + series[(m + 1) * LANES + lane]) * -(t * t)
                imaginary = imaginary * -(t * t) + series[m * LANES + lane]
            out[f * _ROW + lane], out[f * _ROW + LANES + lane] = real, -t * imaginary
    for f in range(BLOCK):
        for lane in range(f * _ROW, f * _ROW + LANES):
            real, angle = out[lane], out[LANES + lane]
            size = math.exp(real) if real > -50 else 0.0
            out[lane], out[LANES + lane] = (size * math.cos(angle), size * math.sin(angle)) if size else (0.0, 0.0)


@kernel
def waves_for(book: Layout, frequencies: Frequencies) -> Waves:
    return frequencies, np.empty((len(book.steps), 2 * BLOCK)), np.full(len(book.steps), -1)


@inner_kernel
def level_at(book: Layout, first: int, frequencies: Frequencies) -> int:
    level, stride, period = 0, LEVEL_RATIO, len(frequencies.roots)
    while level + 1 < len(book.rows) and stride * 2 * math.pi * (first + BLOCK - 1) / period <= frequencies.coarse:
        level, stride = level + 1, stride * LEVEL_RATIO
    return level


@inner_kernel
def fill_waves(book: Layout, row: int, first: int, waves: Waves) -> None:
    """Bring the table up to date for the steps of one row of entries."""
    roots, table, filled = waves[0].roots, waves[1], waves[2]
    period, entries = len(roots), range(book.entry_starts[row], book.entry_starts[row + 1])
    for entry in entries:
        place = book.places[entry]
        if filled[place] != first:
            filled[place], stride = first, book.steps[place] % period
            turn = first * stride % period
            for index in range(BLOCK):
                table[place, 2 * index], table[place, 2 * index + 1] = roots[turn, 0], roots[turn, 1]
                turn += stride
                turn -= period if turn >= period else 0


@inner_kernel
def _band_transform(book: Layout, band: int, row: int, first: int, waves: Waves, out: Array) -> None:
    """ψ of a band, from this row of entries, at a block's frequencies: real and imaginary parts in turn."""
    known, table, block = waves[0], waves[1], first // BLOCK
    wide = known.wide[band] if block < len(known.kept) else -1
    if wide >= 0 and known.is_kept[block, wide]:
        for index in range(2 * BLOCK):
            out[index] = known.kept[block, wide, index]
        return
    fill_waves(book, row, first, waves)
    a = b = c = d = e = f = g = h = i = j = k = m = n = o = p = q = 0.0  # Named, so that they stay in registers.
    for entry in range(book.entry_starts[row], book.entry_starts[row + 1]):
        w, x = book.probabilities[entry], table[np.uint64(book.places[entry])]
        a, b, c, d, e, f = a + w * x[0], b + w * x[1], c + w * x[2], d + w * x[3], e + w * x[4], f + w * x[5]
        g, h, i, j, k = g + w * x[6], h + w * x[7], i + w * x[8], j + w * x[9], k + w * x[10]
        m, n, o, p, q = m + w * x[11], n + w * x[12], o + w * x[13], p + w * x[14], q + w * x[15]
    sums = (a, b, c, d, e, f, g, h, i, j, k, m, n, o, p, q)
    for index in range(2 * BLOCK):
        out[index] = sums[index]
    if wide >= 0:
        for index in range(2 * BLOCK):
            known.kept[block, wide, index] = sums[index]
        known.is_kept[block, wide] = True


@inner_kernel
def _add_two_bands(one: Array, two: Array, psi: Array, out: Array) -> None:
    for f in range(BLOCK):
        a, b, c, d, part = psi[2 * f], psi[2 * f + 1], psi[2 * (BLOCK + f)], psi[2 * (BLOCK + f) + 1], out[f * _ROW :]
        for lane in range(LANES):
            x, y = one[lane], two[lane]
            part[lane] += x * a + y * c
            part[LANES + lane] += x * b + y * d


@inner_kernel
def _start_obligor(row: Array, psi: Array, out: Array) -> None:
    for f in range(BLOCK):
        real, imaginary, part = psi[2 * f], psi[2 * f + 1], out[f * _ROW :]
        for lane in range(LANES):
            value = row[lane]
            part[lane], part[LANES + lane] = 1 + value * real, value * imaginary


@inner_kernel
def obligor_transform(
    book: Layout, group: int, p: Array, first: int, rows: Array, waves: Waves, psi: Array, out: Array
) -> None:
    """1 + Σ probability × ψ over one obligor's bands. Two at a time halve the stores, which set the pace."""
    start, end = book.starts[group], book.starts[group + 1]
    if (end - start) % 2:
        _band_transform(book, start, rows[start], first, waves, psi)
    else:
        for index in range(2 * BLOCK):
            psi[index] = 0
    _start_obligor(p[book.cell[start]], psi, out)
    for band in range(start + (end - start) % 2, end, 2):
        _band_transform(book, band, rows[band], first, waves, psi)
        _band_transform(book, band + 1, rows[band + 1], first, waves, psi[2 * BLOCK :])
        _add_two_bands(p[book.cell[band]], p[book.cell[band + 1]], psi, out)


@inner_kernel
def _multiply(out: Array, other: Array) -> None:
    for f in range(BLOCK):
        part, factor = out[f * _ROW :], other[f * _ROW :]
        for lane in range(LANES):
            a, b, c, d = part[lane], part[LANES + lane], factor[lane], factor[LANES + lane]
            part[lane], part[LANES + lane] = a * c - b * d, a * d + b * c


@inner_kernel
def _square(out: Array) -> None:
    for f in range(BLOCK):
        part = out[f * _ROW :]
        for lane in range(LANES):
            # Numbers too small to be normal floats are slow, and the transform is long dead by then.
            a, b = part[lane], part[LANES + lane]
            alive = 1.0 if abs(a) + abs(b) > 1e-30 else 0.0
            part[lane], part[LANES + lane] = (a * a - b * b) * alive, 2 * a * b * alive


@inner_kernel
def block_spectrum(
    book: Layout, p: Array, series: Array, small: int, first: int, waves: Waves, work: Array, out: Array
) -> None:
    """The book's transform at the block of frequencies from `first`, where the classes from `small` on are small."""
    if small < len(series) - 1:
        _start_spectrum(series[small], first, len(waves[0].roots), out)
    else:
        for index in range(BLOCK * _ROW):
            out[index] = 1.0 if index % _ROW < LANES else 0.0
    own, psi = work[: BLOCK * _ROW], work[BLOCK * _ROW :]
    rows = book.rows[level_at(book, first, waves[0])]
    for group in book.by_size[: book.class_starts[small]]:
        band, count = book.starts[group], book.counts[group]
        if count == 1 and book.starts[group + 1] == band + 1:
            _band_transform(book, band, rows[band], first, waves, psi)
            row = p[book.cell[band]]
            for f in range(BLOCK):
                real, imaginary, part = psi[2 * f], psi[2 * f + 1], out[f * _ROW :]
                for lane in range(LANES):
                    a, b, c, d = part[lane], part[LANES + lane], 1 + row[lane] * real, row[lane] * imaginary
                    part[lane], part[LANES + lane] = a * c - b * d, a * d + b * c
            continue
        obligor_transform(book, group, p, first, rows, waves, psi, own)
        while count:
            if count & 1:
                _multiply(out, own)
            count >>= 1
            if count:
                _square(own)


@inner_kernel
def is_dead(spectrum: Array, scales: Array) -> bool:
    """Whether a block is negligible: at each point, its size times that point's scale is below 1."""
    total = 0.0
    for row in range(2 * BLOCK):
        part = spectrum[row * LANES :]
        for lane in range(LANES):
            total += (part[lane] * scales[lane]) ** 2
    return total < BLOCK


@kernel
def add_up(
    book: Layout,
    p: Array,
    series: Array,
    blocks: tuple[Array, Array],
    frequencies: Frequencies,
    filters: Array,
    scales: Array,
    weights: Array,
    slots: Array,
    out: Array,
) -> int:
    """Add the weighted, filtered transforms into ``out[frequencies, slots]``; and say how many rows it reached.

    `blocks` gives each block's damping and its first small class.
    """
    (dampings, smalls), waves, fatal, first = blocks, waves_for(book, frequencies), np.inf, 0
    spectrum, work = np.empty(BLOCK * _ROW), np.empty(BLOCK * _ROW + 4 * BLOCK)
    for index in range(len(smalls)):
        if dampings[index] >= fatal:
            continue
        first = index * BLOCK
        block_spectrum(book, p, series, smalls[index], first, waves, work, spectrum)
        for f in range(min(BLOCK, len(out) - first)):
            row, part = out[first + f], spectrum[f * _ROW :]
            for lane in range(LANES):
                weight = weights[lane] * filters[first + f]
                row[slots[lane]] += complex(weight * part[lane], weight * part[LANES + lane])
        if fatal == np.inf and is_dead(spectrum, scales):
            fatal = dampings[index]
    return first + BLOCK
