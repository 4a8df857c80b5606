"""A basket that pays for the nth default."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from lossgrid import Array, LossgridError, Model, Product, Profile, parameter
from lossgrid_plugins.products._effects import layer_changes, upfront_changes
from lossgrid_plugins.products._nth_payout import NthPayout


@attrs.frozen(kw_only=True)
class NthToDefault(Product):
    """Pays the loss of the nth name to default, and then ends. Its unit of notional is the names' mean."""

    n: int = parameter(1, 1e15, doc="Which default triggers it, counting those already settled.")

    def check(self, model: Model) -> None:
        super().check(model)
        self._payout(model)

    def report_label(self) -> str:
        ending = "th" if self.n % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(self.n % 10, "th")
        return f"{self.n}{ending} to default"

    def _payout(self, model: Model) -> NthPayout:
        settled = model.portfolio.settled_count
        size = settled + int(model.names.counts.sum())
        if self.n > size:
            raise LossgridError(f"{self.n} is more than the {size} names. Give at most that.", "n")
        if self.n <= settled:
            raise LossgridError(f"{settled} settled defaults have triggered this basket. Remove it, or raise n.", "n")
        return NthPayout(model, self.n - settled, model.portfolio.total_notional / size)

    def profile(self, model: Model, times: Array) -> Profile:
        return self._payout(model).profile(np.asarray(times, float))

    @classmethod
    def name_effects(cls, products: Sequence[Self], model: Model, moved: Model | None) -> Array | None:
        effects = []
        for each in products:
            if (payout := each._payout(model)).common is None:
                return None
            (triggered,) = layer_changes(model, moved, each.schedule(model.market).times, payout.layers, of="count")
            effects.append(upfront_changes(each, model, payout.common * triggered, triggered))
        return np.array(effects)
