"""The index: protection on every live name."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from lossgrid import Array, Distribution, Model, Price, Product, Profile, When


@attrs.frozen(kw_only=True)
class Index(Product):
    """Protection on all live names. With one name it is a default swap."""

    def profile(self, model: Model, times: Array) -> Profile:
        weights = _shares(model)
        loss = weights @ _loss_fractions(model, times)
        written_down = weights @ model.expected_by_name(times, of="count")
        return Profile(loss=loss, written_down=written_down, outstanding=_outstanding(model))

    @classmethod
    def price_all(cls, products: Sequence[Self], model: Model) -> list[Price]:
        return [each._price(model) for each in products]

    def _price(self, model: Model) -> Price:
        schedule, names, weights = self.schedule(model.market), model.names, _shares(model)
        profile = self.profile(model, schedule.times)
        default_legs, annuities = schedule.exact_legs(model.curves)
        marginal = model.curves.default_probability(schedule.times)
        extra_loss = profile.loss - (weights * names.lgds) @ marginal
        extra_write_down = profile.written_down - weights @ marginal
        return self.price_of_legs(
            protection=float((weights * names.lgds) @ default_legs + schedule.protection_weights @ extra_loss),
            annuity=float(weights @ annuities - schedule.annuity_weights @ extra_write_down),
            expected_loss=float(profile.loss[-1]),
            market=model.market,
            outstanding=profile.outstanding,
        )

    def loss_distribution(self, model: Model, horizon: When) -> Distribution:
        return model.loss_distribution(horizon)


def _shares(model: Model) -> Array:
    amounts = model.names.counts * model.names.notionals
    return amounts / amounts.sum()


def _outstanding(model: Model) -> float:
    return round(float(model.names.counts @ model.names.notionals) / model.portfolio.total_notional, 13)


def _loss_fractions(model: Model, times: Array) -> Array:
    notionals = model.names.notionals
    return model.expected_by_name(times) / np.where(notionals > 0, notionals, 1)[:, None]


TYPES = {"index": Index}
