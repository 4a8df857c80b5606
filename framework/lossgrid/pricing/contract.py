"""What pricing needs of a product. `Product` provides it, and sits in the layer above."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol, Self

from lossgrid.core.arrays import Array
from lossgrid.core.parameters import When
from lossgrid.io.units import Unit
from lossgrid.market import Market, Schedule
from lossgrid.model.model import Model
from lossgrid.pricing.price import Price
from lossgrid.pricing.profile import Profile
from lossgrid.pricing.quote import Quote


class Contract(Protocol):
    """Each member is described on `Product`."""

    risk_keys: ClassVar[tuple[str, ...]]
    figure_units: ClassVar[Mapping[str, Unit]]
    reports_conventional_spread: ClassVar[bool]

    @property
    def maturity(self) -> When: ...
    @property
    def coupon(self) -> float: ...
    @property
    def notional(self) -> float | None: ...
    @property
    def side(self) -> str: ...
    @property
    def quote(self) -> Quote | None: ...

    def check(self, model: Model) -> None: ...
    def why_ended(self, model: Model) -> str | None: ...
    def schedule(self, market: Market) -> Schedule: ...
    def profile(self, model: Model, times: Array) -> Profile: ...
    def price_of(self, profile: Profile, market: Market) -> Price: ...
    def protection_paid(self, model: Model) -> float | None: ...
    def with_implied_keys(self, model: Model) -> Self: ...
    def with_dates(self, market: Market) -> Self: ...

    @classmethod
    def price_all(cls, products: Sequence[Any], model: Model) -> list[Price]: ...
    @classmethod
    def name_effects(cls, products: Sequence[Any], model: Model, moved: Model | None) -> Array | None: ...
    @classmethod
    def name_effects_of_moves(cls, products: Sequence[Any], model: Model, moves: Sequence[Model]) -> Array | None: ...


Contracts = Mapping[str, Contract]


def position(product: Contract, outstanding: float = 1.0) -> float | None:
    """What turns a figure per unit into currency: the outstanding `notional`, negative for a seller."""
    return product.notional and product.notional * outstanding * (1 if product.side == "buyer" else -1) + 0.0
