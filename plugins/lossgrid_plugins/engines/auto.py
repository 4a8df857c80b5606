"""The choice between the two exact engines."""

import math

import attrs
import numpy as np

from lossgrid import Array, ConditionalLaws, ConditionalLosses, Engine
from lossgrid_plugins.engines.dft import DFT
from lossgrid_plugins.engines.recursion import Recursion

_DFT, _RECURSION = DFT(), Recursion()
# Measured costs in nanoseconds for each node. Only their ratios matter, and these vary little by machine.
_TAP, _ROW = 0.09, 0.1
_FACTOR, _SQUARING, _POINT = 0.3, 0.6, 7.0
_SHORT_LAW = 130


@attrs.frozen(kw_only=True)
class Auto(Engine):
    """Hands each batch of nodes to the recursion or the DFT, whichever is expected to be faster."""

    def add_up(self, losses: ConditionalLosses) -> ConditionalLaws:
        return self.choose(losses).add_up(losses)

    def leave_one_out(self, losses: ConditionalLosses, payoffs: Array, marks: Array, relative: bool) -> Array:
        return self.choose(losses).leave_one_out(losses, payoffs, marks, relative)

    def choose(self, losses: ConditionalLosses) -> Engine:
        if losses.size <= _SHORT_LAW and len(losses.steps) < len(losses.starts):
            return _RECURSION
        recursion, dft = _costs(losses)
        return _RECURSION if recursion <= dft else _DFT


def _costs(losses: ConditionalLosses) -> tuple[float, float]:
    """Estimates from a few of the nodes and groups."""
    from lossgrid_plugins.engines import _dft_kernels as kernels

    nodes, counts, starts = losses.q.shape[1], losses.counts, losses.starts
    picks = np.linspace(0, nodes - 1, 7).astype(int)[1:-1]
    q = np.ascontiguousarray(losses.q[:, picks])
    chances = losses.chances if losses.chances.shape[1] == 1 else np.ascontiguousarray(losses.chances[:, picks])
    lows, highs = kernels.windows(q, counts, losses.law, starts, losses.steps, chances)
    widths, atoms = highs + 1.0 - lows, np.diff(starts)[losses.law]

    # Where many names are uncertain the transform dies away within a few dozen frequencies.
    uncertain = np.einsum("g,gn->n", counts, q * (1 - q))
    frequencies = np.where(uncertain > kernels.TAIL, np.minimum(widths / 2, 48), widths / 2)
    factors = _FACTOR * len(counts) + _SQUARING * np.log2(counts).sum()
    if losses.chances.shape[1] > 1:
        factors += _FACTOR / 3 * len(losses.steps)
    dft = float((factors * frequencies + _POINT * widths).mean())

    # The band grows as names are added, like the root of their share of the variance.
    largest = losses.steps[starts[losses.law + 1] - 1].astype(float)
    grown = np.cumsum(counts * largest**2)
    band = np.minimum(widths.mean() * np.sqrt((grown - largest**2 * counts / 2) / max(grown[-1], 1)), losses.size)
    passes = np.where(atoms > 1, counts * (atoms + 1), counts + 1)
    first = 1 + int(atoms[0] == 1 and counts[0] <= 512)
    recursion = _TAP * float((passes * band)[first - 1 :].sum()) + _ROW * 20 * min(widths.mean(), losses.size)
    return recursion if math.isfinite(recursion) else math.inf, dft
