"""A basket that pays for the nth default."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from lossgrid import Array, LossgridError, Model, Product, Profile, parameter
from lossgrid_plugins.products._effects import Moves, layer_effects
from lossgrid_plugins.products._nth_payout import NthPayout
from lossgrid_plugins.products._overrides import overrides
from lossgrid_plugins.products._strikes import check_traded_names


@attrs.frozen(kw_only=True)
class NthToDefault(Product):
    """Pays the loss of the nth name to default, and then ends. Its unit of notional is the names' mean."""

    n: int = parameter(1, 1e15, doc="Which default triggers it, counting those already settled.")

    def check(self, model: Model) -> None:
        super().check(model)
        check_traded_names(model)
        if not self.why_ended(model):
            self._payout(model)

    def why_ended(self, model: Model) -> str | None:
        settled = model.portfolio.settled_count
        return super().why_ended(model) or ("settled defaults have triggered it" if self.n <= settled else None)

    def protection_paid(self, model: Model) -> float | None:
        """Defaults are put in order of `default_date`, with undated ones first. Those of one day share the turn."""
        if overrides(self, NthToDefault, "profile"):
            return None
        pool = model.portfolio
        if self.n > pool.settled_count:
            return 0.0
        names, days = pool.settled_names, np.array([day.toordinal() if day else 0 for day in pool.default_dates])
        order = np.argsort(days, kind="stable")
        tied = days == days[order][np.searchsorted(names.counts[order].cumsum(), self.n)]
        loss = np.average((names.notionals * names.lgds)[tied], weights=names.counts[tied])
        return float(loss * (pool.settled_count + model.names.counts.sum()) / pool.total_notional)

    def report_label(self) -> str:
        ending = "th" if self.n % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(self.n % 10, "th")
        return f"{self.n}{ending} to default"

    def _payout(self, model: Model) -> NthPayout:
        settled = model.portfolio.settled_count
        size = settled + int(model.names.counts.sum())
        if self.n > size:
            raise LossgridError(f"{self.n} is more than the {size} names. Give at most that.", "n")
        if self.n <= settled:
            raise LossgridError(f"{settled} settled defaults have triggered this basket, so it has no profile.", "n")
        return NthPayout(model, self.n - settled, model.portfolio.total_notional / size)

    def profile(self, model: Model, times: Array) -> Profile:
        return self._payout(model).profile(np.asarray(times, float))

    @classmethod
    def name_effects(cls, products: Sequence[Self], model: Model, moved: Model | None) -> Array | None:
        effects, moves = [], Moves.one(model, moved)
        for each in products:
            if (payout := each._payout(model)).common is None:
                return None
            (triggered,) = layer_effects(
                model, moves.jump, each.schedule(model.market).times, payout.layers, of="count"
            )
            effects.append(moves.upfront_changes(each, payout.common * triggered, triggered)[0])
        return np.array(effects)
