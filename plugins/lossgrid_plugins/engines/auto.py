"""The choice between the two exact engines."""

import attrs
import numpy as np

from lossgrid import Array, ConditionalLaws, ConditionalLosses, Engine
from lossgrid_plugins.engines._layout import BINOMIAL_NAMES, TAIL, largest_steps
from lossgrid_plugins.engines.dft import DFT
from lossgrid_plugins.engines.recursion import Recursion

_DFT, _RECURSION = DFT(), Recursion()
# Measured costs in nanoseconds for each node; only their ratios matter. The recursion pays for each tap on
# each row. The DFT pays at each frequency for a name, or less if it shares its law, and for each point.
_TAP, _ROW = 0.055, 1.5
_FACTOR, _SHARED_FACTOR, _SQUARING, _POINT, _SETUP = 0.3, 0.15, 0.5, 11.0, 300.0
_SHORT_LAW = 130
# Leaving names out by recursion keeps every partial law, which is slow once they outgrow the cache.
_CACHED_ROWS = 2**15


@attrs.frozen(kw_only=True)
class Auto(Engine):
    """Hands each batch of nodes to the recursion or the DFT, whichever is expected to be faster."""

    def add_up(self, losses: ConditionalLosses) -> ConditionalLaws:
        return self.choose(losses).add_up(losses)

    def leave_one_out(self, losses: ConditionalLosses, payoffs: Array, marks: Array, relative: bool) -> Array:
        return self.choose(losses, leaving_out=True).leave_one_out(losses, payoffs, marks, relative)

    def accepts_any_exact_method(self) -> bool:
        return type(self) is Auto  # A subclass may add up in its own way.

    def choose(self, losses: ConditionalLosses, leaving_out: bool = False) -> Engine:
        if losses.size <= _SHORT_LAW and len(losses.steps) < len(losses.starts):
            return _RECURSION
        if losses.probabilities.min() < 0:  # Weights of interpolation, which the DFT's bounds do not hold for.
            return _RECURSION
        widths, uncertain = _survey(losses)
        passes, bands = _recursion_work(losses, float(widths.mean()))
        if leaving_out and bands.sum() > _CACHED_ROWS:
            return _DFT
        recursion = _TAP * (passes * bands).sum() + _ROW * min(widths.mean(), losses.size)
        return _RECURSION if recursion <= _dft_cost(losses, widths, uncertain) else _DFT


def _survey(losses: ConditionalLosses) -> tuple[Array, Array]:
    """At a few of the nodes: the width of the law, and the variance of the number of defaults."""
    from lossgrid_plugins.engines import _dft_kernels as kernels

    picks = np.array([1, 3, 5, 7, 9]) * losses.q.shape[1] // 10
    q = losses.q.take(picks, axis=1)
    probabilities = (
        losses.probabilities if losses.probabilities.shape[1] == 1 else losses.probabilities.take(picks, axis=1)
    )
    lows, highs = kernels.windows(q, losses.counts, losses.law, losses.starts, losses.steps, probabilities)
    return highs + 1.0 - lows, np.einsum("g,gn->n", losses.counts, q * (1 - q))


def _recursion_work(losses: ConditionalLosses, width: float) -> tuple[Array, Array]:
    """For each group, the taps that it applies and the rows that it applies them to."""
    counts, atoms = losses.counts, np.diff(losses.starts)[losses.law]
    largest = largest_steps(losses).astype(float)
    # The band grows as names are added, like the root of their share of the variance.
    variances = counts * largest**2
    bands = width * np.sqrt((np.cumsum(variances) - variances / 2) / max(variances.sum(), 1))
    bands = np.minimum(bands, losses.size)
    # Identical names with a constant loss are a few binomials, each no longer than the law.
    pieces = -(-counts // BINOMIAL_NAMES)
    binomials = np.minimum(counts * 1.2, pieces * (2 + losses.size / 2 / np.maximum(largest, 1)))
    if atoms[0] == 1 and pieces[0] == 1:
        bands[0] = 4
    return np.where(atoms > 1, counts * (atoms + 1.0), binomials), bands


def _dft_cost(losses: ConditionalLosses, widths: Array, uncertain: Array) -> float:
    laws, groups = len(losses.starts) - 1, len(losses.counts)
    factors = _SHARED_FACTOR * groups + _FACTOR * laws + _SQUARING * np.log2(np.maximum(losses.counts, 1)).sum()
    if losses.probabilities.shape[1] > 1:
        factors += _FACTOR / 3 * len(losses.steps)
    # Where many names are uncertain, the transform dies away within a few dozen frequencies.
    frequencies = np.where(uncertain > TAIL, np.minimum(widths / 2, 48), widths / 2)
    return _SETUP + float((factors * frequencies + _POINT * widths).mean())
