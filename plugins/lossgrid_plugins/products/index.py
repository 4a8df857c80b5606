"""The index: protection on every live name."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from lossgrid import Array, Distribution, Model, Price, Product, Profile, When
from lossgrid_plugins.products import _pool


@attrs.frozen(kw_only=True)
class Index(Product):
    """Protection on all live names. With one name it is a default swap."""

    def profile(self, model: Model, times: Array) -> Profile:
        return _profile(model, *_pool.expected_by_row(model, times))

    @classmethod
    def price_all(cls, products: Sequence[Self], model: Model) -> list[Price]:
        return [each._price(model) for each in products]

    def _price(self, model: Model) -> Price:
        legs = _pool.pool_legs(model, self.schedule(model.market))
        on_grid = self.price_of(_profile(model, legs.loss, legs.written_down), model.market)
        exact = not _pool.needs_factors(model)
        protection, annuity = float(legs.protection.sum()), float(legs.annuity.sum())
        return attrs.evolve(
            on_grid,
            upfront=protection - self.coupon * annuity,
            par_spread=protection / annuity if annuity > 0 else None,
            protection_leg=protection,
            annuity=annuity,
            time_error=None if exact else on_grid.time_error,
            annuity_time_error=None if exact else on_grid.annuity_time_error,
        )

    @classmethod
    def name_effects(cls, products: Sequence[Self], model: Model, moved: Model | None) -> Array:
        payouts = _pool.shares(model) * model.names.lgds
        changes = [(payouts if moved is None else each._by_row(moved)) - each._by_row(model) for each in products]
        return np.array(changes) / model.names.counts

    def _by_row(self, model: Model) -> Array:
        legs = _pool.pool_legs(model, self.schedule(model.market))
        return legs.protection - self.coupon * legs.annuity

    def loss_distribution(self, model: Model, horizon: When) -> Distribution:
        return model.loss_distribution(horizon)


def _profile(model: Model, loss: Array, written_down: Array) -> Profile:
    return Profile(
        loss=loss.sum(axis=0),
        written_down=written_down.sum(axis=0),
        error=model.engine.tolerance if _pool.needs_factors(model) else 0.0,
        outstanding=_pool.outstanding(model),
    )
