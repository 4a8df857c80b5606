"""A tranche of the portfolio."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from lossgrid import Array, Distribution, LossgridError, Model, Number, Price, Product, Profile, When, parameter
from lossgrid_plugins.products._effects import layer_changes, upfront_changes
from lossgrid_plugins.products._strikes import check_strikes, strikes_label

Layer = tuple[float, float]


@attrs.frozen(kw_only=True)
class Tranche(Product):
    """Protection on the pool's loss between two strikes."""

    attachment: Number = parameter(0, 1, doc="Where its losses begin, as a fraction of the original pool.")
    detachment: Number = parameter(0, 1, doc="Where they end.")
    amortize: bool = parameter(default=True, doc="Whether recoveries write the pool down from the top.")

    def __attrs_post_init__(self) -> None:
        check_strikes(self.attachment, self.detachment)

    def check(self, model: Model) -> None:
        super().check(model)
        self._layers(model)

    def report_label(self) -> str:
        return strikes_label(self.attachment, self.detachment)

    def _layers(self, model: Model) -> tuple[Layer, Layer]:
        """What is left of the tranche, in currency: as a layer of future losses, and of future recoveries."""
        pool = model.portfolio
        lost, recovered = pool.settled_loss, pool.settled_recovery if self.amortize else 0.0
        bottom = max(self.attachment * pool.total_notional, lost)
        top = min(self.detachment * pool.total_notional, pool.total_notional - recovered)
        if top - bottom <= 1e-12 * pool.total_notional:
            raise LossgridError("settled defaults have wiped this tranche out. Remove it.")
        ceiling = pool.total_notional - recovered
        return (bottom - lost, top - lost), (ceiling - top, ceiling - bottom)

    def profile(self, model: Model, times: Array) -> Profile:
        return self._profiles([self], model, [times])[0]

    @classmethod
    def price_all(cls, products: Sequence[Self], model: Model) -> list[Price]:
        profiles = cls._profiles(products, model, [each.schedule(model.market).times for each in products])
        return [each.price_of(profile, model.market) for each, profile in zip(products, profiles, strict=True)]

    @classmethod
    def _profiles(cls, tranches: Sequence[Self], model: Model, times: Sequence[Array]) -> list[Profile]:
        """One pass gives the losses of all tranches at all dates, and one more their amortisation."""
        shared = all(each is times[0] for each in times)
        grid = times[0] if shared else np.unique(np.concatenate(times))
        loss_layers, recovery_layers = zip(*(each._layers(model) for each in tranches), strict=True)
        losses = model.expected_layers(grid, loss_layers)
        written_down, errors = losses.values.copy(), losses.errors.copy()
        if amortized := [index for index, each in enumerate(tranches) if each.amortize]:
            recoveries = model.expected_layers(grid, [recovery_layers[index] for index in amortized], of="recovery")
            written_down[:, amortized] += recoveries.values
            errors[:, amortized] += recoveries.errors
        profiles = []
        for index, (each, (low, high)) in enumerate(zip(tranches, loss_layers, strict=True)):
            rows = slice(None) if shared else np.searchsorted(grid, times[index])
            profile = Profile(
                loss=losses.values[rows, index],
                written_down=written_down[rows, index],
                error=errors[rows, index],
                sampled=losses.sampled,
                outstanding=round(
                    (high - low) / ((each.detachment - each.attachment) * model.portfolio.total_notional), 13
                ),
            )
            profiles.append(profile)
        return profiles

    @classmethod
    def name_effects(cls, products: Sequence[Self], model: Model, moved: Model | None) -> Array:
        schedules = [each.schedule(model.market) for each in products]
        grid = np.unique(np.concatenate([schedule.times for schedule in schedules]))
        loss_layers, recovery_layers = zip(*(each._layers(model) for each in products), strict=True)
        loss = layer_changes(model, moved, grid, loss_layers)
        written_down = loss.copy()
        if amortized := [index for index, each in enumerate(products) if each.amortize]:
            layers = [recovery_layers[index] for index in amortized]
            written_down[amortized] += layer_changes(model, moved, grid, layers, of="recovery")
        effects = []
        for index, (each, schedule) in enumerate(zip(products, schedules, strict=True)):
            own = np.searchsorted(grid, schedule.times)
            effects.append(upfront_changes(each, model, loss[index][:, own], written_down[index][:, own]))
        return np.array(effects)

    def loss_distribution(self, model: Model, horizon: When) -> Distribution:
        return model.loss_distribution(horizon).layer(*self._layers(model)[0])
