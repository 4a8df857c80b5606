"""The index: protection on every live name."""

from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
import numpy as np

from lossgrid import Array, Distribution, IndexPricer, Model, Price, Product, Profile, When
from lossgrid_plugins.products._overrides import overrides, priced


@attrs.frozen(kw_only=True)
class Index(Product):
    """Protection on all live names. With one name it is a default swap."""

    reports_conventional_spread: ClassVar[bool] = True

    def profile(self, model: Model, times: Array) -> Profile:
        return IndexPricer(model).profile(times)

    def protection_paid(self, model: Model) -> float | None:
        if overrides(self, Index, "profile"):
            return None
        return model.portfolio.settled_loss / model.portfolio.total_notional

    @classmethod
    def price_all(cls, products: Sequence[Self], model: Model) -> list[Price]:
        # The names' exact legs are those of the standard contract, so other terms are priced on the time grid.
        bypassed = ["profile", "price_of", "schedule"]
        return priced(products, model, Index, bypassed, lambda plain: [each._exact_price(model) for each in plain])

    def _exact_price(self, model: Model) -> Price:
        pool = IndexPricer(model)
        legs = pool.legs(self.schedule(model.market))
        on_grid = self.price_of(legs.profile, model.market)
        protection, annuity = float(legs.protection.sum()), float(legs.annuity.sum())
        return attrs.evolve(
            on_grid,
            upfront=protection - self.coupon * annuity,
            par_spread=protection / annuity if annuity > 0 else None,
            protection_leg=protection,
            annuity=annuity,
            time_error=on_grid.time_error if pool.needs_factors else None,
            annuity_time_error=on_grid.annuity_time_error if pool.needs_factors else None,
        )

    @classmethod
    def name_effects(cls, products: Sequence[Self], model: Model, moved: Model | None) -> Array:
        payouts = IndexPricer(model).shares * model.names.lgds
        changes = [(payouts if moved is None else each._by_row(moved)) - each._by_row(model) for each in products]
        return np.array(changes) / model.names.counts

    def _by_row(self, model: Model) -> Array:
        return IndexPricer(model).legs(self.schedule(model.market)).upfronts(self.coupon)

    def loss_distribution(self, model: Model, horizon: When) -> Distribution:
        return model.loss_distribution(horizon)
