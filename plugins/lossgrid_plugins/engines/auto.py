"""The choice between the two exact engines."""

import attrs

from lossgrid import Array, ConditionalLaws, ConditionalLosses, Engine
from lossgrid_plugins.engines._costs import Costs
from lossgrid_plugins.engines.dft import DFT
from lossgrid_plugins.engines.recursion import Recursion

_DFT, _RECURSION = DFT(), Recursion()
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
        costs = Costs.of(losses)
        if leaving_out and costs.rows > _CACHED_ROWS:
            return _DFT
        return _RECURSION if costs.recursion <= costs.dft else _DFT

    def work(self, losses: ConditionalLosses) -> float:
        return self.choose(losses).work(losses)
