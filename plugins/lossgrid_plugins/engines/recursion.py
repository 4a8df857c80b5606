"""The recursion of Andersen, Sidenius and Basu."""

import attrs
import numpy as np

from lossgrid import Array, ConditionalLaws, ConditionalLosses, Engine, LossgridError
from lossgrid_plugins.engines._costs import Costs
from lossgrid_plugins.engines._layout import BINOMIAL_NAMES, arrays, filled, largest_steps, scratch, tiles, widened

# The most mass that trimming may drop at a node.
_DROPPED = 5e-14
_MOST_KEPT_ROWS = 2**23


@attrs.frozen(kw_only=True)
class Recursion(Engine):
    """Adds names one at a time, on the band where the mass is. It is fastest for short laws."""

    def add_up(self, losses: ConditionalLosses) -> ConditionalLaws:
        from lossgrid_plugins.engines import _recursion_kernels as kernels

        nodes, losses = losses.q.shape[1], filled(losses)
        out = np.zeros((losses.size, losses.q.shape[1]))
        low, high = kernels.add_up(*arrays(losses), tiles(losses.q.shape[1]), *_workspace(losses), out)
        return ConditionalLaws(np.full(nodes, low), out[low : high + 1, :nodes])

    def work(self, losses: ConditionalLosses) -> float:
        return Costs.of(losses).recursion

    def leave_one_out(self, losses: ConditionalLosses, payoffs: Array, marks: Array, relative: bool) -> Array:
        from lossgrid_plugins.engines import _adjoint_kernels as kernels

        nodes, losses, payoffs, marks = losses.q.shape[1], filled(losses), widened(payoffs), widened(marks)
        (groups, width), count = losses.q.shape, len(payoffs)
        sizes = losses.size - np.argmax(np.abs(payoffs).max(axis=2)[:, ::-1] > 0, axis=1)
        room = scratch(min(groups * losses.size, _MOST_KEPT_ROWS)), scratch(count * (losses.size + 1))
        out, payoffs = np.empty((count * groups, width)), payoffs.reshape(count * losses.size, -1)
        if not kernels.leave_one_out(
            *arrays(losses), marks, relative, payoffs, sizes, tiles(width), *_workspace(losses), *room, out
        ):
            raise LossgridError('this book is too large for per-name figures by recursion. Use "auto".', "engine.type")
        return out.reshape(count, groups, width)[:, :, :nodes]


def _workspace(losses: ConditionalLosses) -> tuple[Array, Array, float]:
    """Room for the law and for one group's taps, and the mass below which a row is dropped."""
    from lossgrid_plugins.engines import _recursion_kernels as kernels

    taps = 1 + max(min(BINOMIAL_NAMES, losses.size), len(losses.steps) + 2 - len(losses.starts))
    room = scratch(taps + losses.size + 2 * kernels.MARGIN)
    # Each row is added once and so dropped at most once.
    rows = 1 + int(losses.counts @ largest_steps(losses))
    return room[taps:], room[:taps], _DROPPED / rows
