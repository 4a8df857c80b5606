"""What the two exact engines are expected to take for a batch of nodes."""

import attrs
import numpy as np

from lossgrid import Array, ConditionalLosses
from lossgrid_plugins.engines._layout import BINOMIAL_NAMES, TAIL, largest_steps

# Measured costs in nanoseconds for each node. The recursion pays for each tap on each row. The DFT pays at each
# frequency for a name, or less if it shares its law, and for each point.
_TAP, _ROW = 0.055, 1.5
_FACTOR, _SHARED_FACTOR, _SQUARING, _POINT, _SETUP = 0.3, 0.15, 0.5, 11.0, 300.0


@attrs.frozen(kw_only=True)
class Costs:
    #: In nanoseconds for each node.
    recursion: float
    dft: float
    #: The rows of all the recursion's partial laws.
    rows: float

    @classmethod
    def of(cls, losses: ConditionalLosses) -> "Costs":
        widths, uncertain = _survey(losses)
        passes, bands = _recursion_work(losses, float(widths.mean()))
        recursion = _TAP * (passes * bands).sum() + _ROW * min(widths.mean(), losses.size)
        return cls(recursion=recursion, dft=_dft_cost(losses, widths, uncertain), rows=bands.sum())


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
