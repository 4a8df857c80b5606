"""Drawing on matplotlib axes. Importing this module does not import matplotlib."""

import itertools
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.io.table import evenly
from lossgrid.io.units import Unit, cell, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
_PALE = "#c6dbec"
_MOST_BINS, _MOST_POINTS, _LONGEST_LABEL = 150, 2000, 44
# Plots of a law stop where less than this is left.
_DEEPEST = 1e-6
_SCALES: dict[str, tuple[float, str]] = {"percent": (100, " (%)"), "bp": (1e4, " (bp)"), "fine_bp": (1e4, " (bp)")}


def literal(text: object, longest: int = _LONGEST_LABEL, line: int = 100) -> str:
    """A label that matplotlib does not read as mathematics."""
    text = printable(text)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return textwrap.fill(text, line).replace("$", r"\$")


def axes(ax: "Axes | None", title: str = "") -> "Axes":
    """The caller's axes, or those of a new figure that a notebook or ``pyplot.show`` displays."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(figsize=(8, 4.5), layout="constrained")
    if title:
        figure.suptitle(literal(title, 80))
    return ax


def floats(values: Any) -> Array:
    return np.array(values, float)


def zero_if_undefined(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)


def _in_thousands(value: float, place: object) -> str:
    size, suffix = next(
        each for each in ((1e9, "bn"), (1e6, "m"), (1e3, "k"), (1, "")) if each[0] <= max(abs(value), 1)
    )
    return f"{value / size:z,.6g}{suffix}"


def _finish(ax: "Axes", x: str, y: str, legend: Sequence[tuple[Any, str]] = (), grid: Any = "both") -> None:
    ax.set_xlabel(literal(x, 90))
    ax.set_ylabel(literal(y, 60))
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "linear" and not axis.have_units() and np.abs(axis.get_view_interval()).max() > 1e4:
            axis.set_major_formatter(_in_thousands)
    if grid:
        ax.grid(axis=grid, color="#e6e6e6", linewidth=0.8)
    if legend:
        # Labels are passed by hand, since matplotlib drops those that begin with an underscore.
        handles, labels = [handle for handle, _ in legend], [literal(label) for _, label in legend]
        columns = max(min(70 // (max(map(len, labels)) + 6), 6), 1)
        place: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2, "columnspacing": 1.2}
        ax.legend(handles, labels, ncols=columns, frameon=False, fontsize="small", **place)


def _beyond(pmf: Array) -> Array:
    """For each outcome, the probability of a larger one."""
    return np.r_[np.cumsum(pmf[:0:-1])[::-1], 0.0]


def _reach(pmf: Array, left: float) -> int:
    """How many outcomes hold all but `left` of the probability."""
    return min(max(int(np.argmax(_beyond(pmf) <= left)) + 1, 2), len(pmf))


def _histogram(losses: Array, pmf: Array, ax: "Axes", colour: str) -> tuple[Any, str]:
    """Bars of probability. Neighbours are summed, in equal numbers so that no false ripple appears."""
    each = -(-len(pmf) // _MOST_BINS)
    starts = np.arange(0, len(pmf), each)
    step = float(np.median(np.diff(losses))) if len(losses) > 1 else 1.0
    width = step * each * (0.8 if len(starts) < 60 else 1)
    drawn = ax.bar(losses[starts] + step * (each - 1) / 2, np.add.reduceat(pmf, starts), width, color=colour, lw=0)
    return drawn, "Probability" if each == 1 else f"Probability per {cell(step * each, 'number')}"


def body(losses: Array, pmf: Array, outcome: str, ax: "Axes") -> None:
    """The likely outcomes, on a linear scale."""
    end = _reach(pmf, 1e-3)
    _, label = _histogram(losses[:end], pmf[:end], ax, _COLOURS[0])
    _finish(ax, outcome + (", up to the 99.9% quantile" if end < len(pmf) else ""), label, grid="y")


def tail(losses: Array, pmf: Array, marks: Sequence[tuple[float, float, float]], outcome: str, ax: "Axes") -> None:
    """The law on a log scale, with each (level, VaR, ES) marked."""
    floor = min([_DEEPEST, *((1 - level) / 100 for level, _, _ in marks)])
    end = _reach(pmf, floor)
    rows = evenly(end, _MOST_POINTS)
    legend = [_histogram(losses[:end], pmf[:end], ax, _PALE)]
    (line,) = ax.step(losses[rows], np.maximum(_beyond(pmf)[rows], floor / 10), where="post", color=_COLOURS[0])
    legend.append((line, "Probability of more"))
    for place, (level, var, es) in enumerate(marks):
        colour = _COLOURS[1 + place % (len(_COLOURS) - 1)]
        for name, value, style in (("VaR", var, "--"), ("ES", es, ":")):
            line = ax.axvline(value, color=colour, linestyle=style, linewidth=1.4)
            legend.append((line, f"{name} {cell(level, 'level')}: {cell(value, 'number')}"))
    ax.set_yscale("log")
    ax.set_ylim(floor, 1.5)
    _finish(ax, outcome, "Probability", legend, "y")


def heat_map(losses: Array, pmf: Array, means: Array, ax: "Axes") -> None:
    """The joint law of the count and the loss."""
    from matplotlib.colors import LogNorm

    counts, steps = _reach(pmf.sum(axis=1), _DEEPEST), _reach(pmf.sum(axis=0), _DEEPEST)
    cells, edges = pmf[:counts, :steps], []
    for axis, unit in enumerate((1.0, float(losses[1]) if len(losses) > 1 else 1.0)):
        size = cells.shape[axis]
        starts = np.arange(0, size, -(-size // (2 * _MOST_BINS)))
        cells = np.add.reduceat(cells, starts, axis=axis)
        edges.append((np.r_[starts, size] - 0.5) * unit)
    floor = _DEEPEST / 100
    shown = np.ma.masked_less(cells.T, floor)
    mesh = ax.pcolormesh(*edges, shown, norm=LogNorm(floor, cells.max()), cmap="viridis", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Probability")
    ax.plot(np.arange(counts), means[:counts], color=_COLOURS[1], linewidth=1.2, label="Mean loss given the count")
    ax.legend(loc="upper left", frameon=False, fontsize="small")
    _finish(ax, "Defaults", "Loss", grid=None)


def _label_rows(labels: Sequence[str], ax: "Axes") -> None:
    rows = evenly(len(labels), 30)
    ax.set_yticks(rows, [literal(labels[row], 60, 34) for row in rows])
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.axvline(0, color="#444444", linewidth=0.8)


def bars(labels: Sequence[str], series: Mapping[str, Any], what: str, ax: "Axes", unit: Unit = "number") -> None:
    """A group of horizontal bars for each label."""
    scale, suffix = _SCALES.get(unit, (1, ""))
    keys, legend = list(series)[: len(_COLOURS)], []
    height = 0.8 / len(keys)
    for place, key in enumerate(keys):
        rows = np.arange(len(labels)) - 0.4 + height * (place + 0.5)
        legend.append((ax.barh(rows, scale * floats(series[key]), height, color=_COLOURS[place]), key))
    _label_rows(labels, ax)
    ax.locator_params(axis="x", nbins=5)
    left_out = f", for the first {len(keys)} of {len(series)}" if len(keys) < len(series) else ""
    _finish(ax, what + suffix + left_out, "", legend, "x")


def fit(labels: Sequence[str], errors: Any, bands: Sequence[tuple[float, float] | None], ax: "Axes") -> None:
    """Each quote's error against its bid and ask."""
    (dots,) = ax.plot(1e4 * floats(errors), np.arange(len(labels)), "o", color=_COLOURS[1], zorder=3)
    legend: list[tuple[Any, str]] = [(dots, "Model")]
    if rows := [row for row, band in enumerate(bands) if band]:
        low, high = 1e4 * floats([bands[row] for row in rows]).T
        legend.append((ax.barh(rows, high - low, 0.5, left=low, color=_PALE), "Bid to ask"))
    _label_rows(labels, ax)
    # At least a basis point each way, so that round-off does not look like a misfit.
    reach = max(1.0, 1.1 * float(np.abs(ax.get_xlim()).max()))
    ax.set_xlim(-reach, reach)
    _finish(ax, "Upfront less the market's mid (bp)", "", legend, "x")


def ranges(
    labels: Sequence[str], ends: tuple[Any, Any], dots: Any, what: str, ax: "Axes", unit: Unit = "number"
) -> None:
    """A horizontal bar between two ends for each label, with a dot at the model's own value."""
    scale, suffix = _SCALES.get(unit, (1, ""))
    rows, (low, high) = np.arange(len(labels)), scale * floats(ends)
    ax.use_sticky_edges = False
    bar = ax.barh(rows, high - low, 0.5, left=low, color=_PALE)
    (dot,) = ax.plot(scale * floats(dots), rows, "o", color=_COLOURS[1], zorder=3)
    _label_rows(labels, ax)
    _finish(ax, what + suffix, "", [(bar, "Bounds"), (dot, "Model")], "x")


def lines(
    x: Sequence[Any], series: Mapping[str, Any], names: tuple[str, str], ax: "Axes", unit: Unit = "number"
) -> None:
    """A line for each series, broken where a value is missing. `names` are those of the two axes."""
    scale, suffix = _SCALES.get(unit, (1, ""))
    keys, legend = list(series)[: len(_COLOURS)], []
    for key, colour in zip(keys, _COLOURS, strict=False):
        (line,) = ax.plot(x, scale * floats(series[key]), ".-", color=colour, lw=1.2, ms=6 if len(x) < 60 else 1.5)
        legend.append((line, key))
    if len(x) and hasattr(x[0], "isoformat"):
        from matplotlib import dates

        locator = dates.AutoDateLocator(minticks=3)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    left_out = f", first {len(keys)} of {len(series)}" if len(keys) < len(series) else ""
    _finish(ax, names[0], names[1] + suffix + left_out, legend)


def curves(points: Mapping[str, tuple[Any, Any]], names: tuple[str, str], ax: "Axes", log: bool = False) -> None:
    """A line through each set of (x, y), with both in percent. With `log`, y is on a log scale."""
    legend = []
    for (key, (x, y)), colour in zip(points.items(), itertools.cycle(_COLOURS), strict=False):
        (line,) = ax.plot(100 * floats(x), 100 * floats(y), ".-", color=colour, lw=1.2, ms=7 if len(x) < 60 else 1.5)
        legend.append((line, key))
    if log:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
    _finish(ax, *names, legend)


def rates_in_band(
    periods: Sequence[str], observed: Array, mean: Array, band: tuple[Array, Array], levels: str, ax: "Axes"
) -> None:
    """Observed default rates against a model's mean and band. NaN leaves a period out."""
    places, (low, high) = np.arange(len(periods)), band
    edges = np.arange(len(periods) + 1) - 0.5
    shade = ax.bar(places, 100 * (high - low), 1, bottom=100 * low, color=_PALE, linewidth=0)
    line = ax.hlines(100 * mean, edges[:-1], edges[1:], color=_COLOURS[0], linewidth=1.2)
    (dots,) = ax.plot(places, 100 * observed, "o", color=_COLOURS[1], ms=5 if len(periods) < 60 else 2.5, clip_on=False)
    ticks = places[:: -(-len(periods) * (max(map(len, periods)) + 2) // 70)]
    ax.set_xticks(ticks, [literal(periods[place], 20) for place in ticks])
    ax.set_ylim(0, None)
    _finish(ax, "", "Default rate (%)", [(dots, "Observed"), (line, "Model's mean"), (shade, f"Model's {levels}")], "y")
