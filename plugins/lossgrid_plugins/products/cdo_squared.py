"""A tranche of a portfolio of tranches."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from lossgrid import Array, Distribution, LossgridError, Model, Number, Product, Profile, Terms, When, inside, parameter
from lossgrid_plugins.products._effects import Moves, layer_effects
from lossgrid_plugins.products._strikes import check_strikes


@attrs.frozen(kw_only=True)
class InnerTranche(Terms):
    """A tranche of one group of names."""

    group: str = parameter(doc="The `group` of its names.")
    attachment: Number = parameter(0, 1, doc="Where its losses begin, as a fraction of the group's notional.")
    detachment: Number = parameter(0, 1, doc="Where they end.")

    def __attrs_post_init__(self) -> None:
        check_strikes(self.attachment, self.detachment)


@attrs.frozen(kw_only=True)
class CDOSquared(Product):
    """Protection on the summed losses of several tranches, between two strikes."""

    tranches: Sequence[InnerTranche] = parameter(doc="The inner tranches.")
    attachment: Number = parameter(
        0, 1, default=0.0, doc="Where its losses begin, as a fraction of their summed widths."
    )
    detachment: Number = parameter(0, 1, default=1.0, doc="Where they end.")

    def __attrs_post_init__(self) -> None:
        check_strikes(self.attachment, self.detachment)
        if not self.tranches:
            raise LossgridError("the list is empty. Give at least one inner tranche.", "tranches")

    def check(self, model: Model) -> None:
        super().check(model)
        self._strikes(model)

    def _strikes(self, model: Model) -> tuple[list[tuple[str, float, float]], tuple[float, float]]:
        """The inner tranches and the outer one, in currency."""
        if model.portfolio.settled_count:
            raise LossgridError("a CDO-squared takes no settled defaults. Remove them, and lower the inner strikes.")
        names, pools = model.names, []
        for index, inner in enumerate(self.tranches):
            with inside(f"tranches.{index}.group"):
                rows = names.members(inner.group)
            notional = float((names.counts[rows] * names.notionals[rows]).sum())
            pools.append((inner.group, inner.attachment * notional, inner.detachment * notional))
        if not (width := sum(high - low for _, low, high in pools)):
            raise LossgridError("their names have no notional. Give them one.", "tranches")
        return pools, (self.attachment * width, self.detachment * width)

    def profile(self, model: Model, times: Array) -> Profile:
        pools, layer = self._strikes(model)
        found = model.expected_layers(times, [layer], pools=pools)
        return Profile(
            loss=found.values[:, 0],
            written_down=found.values[:, 0],
            error=found.errors[:, 0],
            sampled=found.sampled,
        )

    @classmethod
    def name_effects(cls, products: Sequence[Self], model: Model, moved: Model | None) -> Array:
        effects, moves = [], Moves.one(model, moved)
        for each in products:
            pools, layer = each._strikes(model)
            (loss,) = layer_effects(model, moves.jump, each.schedule(model.market).times, [layer], pools=pools)
            effects.append(moves.upfront_changes(each, loss, loss)[0])
        return np.array(effects)

    def loss_distribution(self, model: Model, horizon: When) -> Distribution:
        pools, layer = self._strikes(model)
        return model.loss_distribution(horizon, pools=pools).layer(*layer)
