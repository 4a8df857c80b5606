"""A tranche priced from its own curve of base correlations."""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, Self

import attrs
import numpy as np

from lossgrid import Array, Model, Number, Price, Profile, parameter, report, warn
from lossgrid_plugins.products import _layered, _slices
from lossgrid_plugins.products._arbitrage import arbitrage
from lossgrid_plugins.products._effects import Moves
from lossgrid_plugins.products._layered import Ends, Layered
from lossgrid_plugins.products._overrides import priced
from lossgrid_plugins.products._strikes import check_curve, strikes_label
from lossgrid_plugins.products.tranche import Tranche


@attrs.frozen(kw_only=True)
class BaseCorrelationTranche(Layered):
    """A tranche [A, D] as [0, D] less [0, A], each under a Gaussian copula at its own strike's correlation.

    The spec's model is not used. Correlations are linear in the strike, and flat beyond the curve's ends.
    """

    risk_keys: ClassVar[tuple[str, ...]] = ("correlations",)
    figure_units: ClassVar[Mapping[str, report.Unit]] = Tranche.figure_units

    strikes: Sequence[Number] = parameter(0, 1, exclusive="low", doc="The curve's strikes, ascending.")
    correlations: Sequence[Number] = parameter(0, 1, doc="The pairwise base correlation at each strike.")

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        check_curve(self.strikes, self.correlations)

    def check(self, model: Model) -> None:
        _slices.check_links(model)
        super().check(model)

    def report_label(self) -> str:
        return f"{strikes_label(self.attachment, self.detachment)} base correlation"

    def correlation_at(self, strike: float) -> float:
        """The base correlation at a strike."""
        return float(np.interp(strike, self.strikes, self.correlations))

    @classmethod
    def correlations_at_ends(cls, products: Sequence[Self], model: Model) -> Sequence[Ends]:
        """:meta private:"""
        return [(each.correlation_at(each.attachment), each.correlation_at(each.detachment)) for each in products]

    @classmethod
    def price_all(cls, products: Sequence[Self], model: Model) -> list[Price]:
        def together(tranches: list[Self]) -> list[Price]:
            ends = cls.correlations_at_ends(tranches, model)
            profiles = _slices.profiles(model, _layered.requests(tranches, model, ends))
            return [
                each._flagged(model, profile, own) for each, profile, own in zip(tranches, profiles, ends, strict=True)
            ]

        return priced(products, model, BaseCorrelationTranche, ["profile"], together)

    @classmethod
    def name_effects(cls, products: Sequence[Self], model: Model, moved: Model | None) -> Array:
        return _layered.name_effects(products, cls.correlations_at_ends(products, model), Moves.one(model, moved))[0]

    @classmethod
    def name_effects_of_moves(cls, products: Sequence[Self], model: Model, moves: Sequence[Model]) -> Array:
        return _layered.name_effects(products, cls.correlations_at_ends(products, model), Moves(model, moves))

    def _flagged(self, model: Model, profile: Profile, ends: Ends) -> Price:
        faults = [*self._beside_neighbours(model), *_layered.faults(profile)]
        label = f"the {100 * self.attachment:g}-{100 * self.detachment:g}% tranche"
        if faults:
            warn(f"The base correlations imply arbitrage in {label}: {'; '.join(faults)}.")
        strikes = (self.attachment, self.detachment)
        if any(0 < strike < 1 and not self.strikes[0] <= strike <= self.strikes[-1] for strike in strikes):
            warn(f"A strike of {label} lies beyond the base correlation curve, which is extended flat.")
        return _layered.with_correlations(self.price_of(profile, model.market), ends, bool(faults))

    def _beside_neighbours(self, model: Model) -> Iterator[str]:
        """Any arbitrage between the tranche and its neighbours, which reach to the curve's next strikes."""
        knots = (0.0, *self.strikes, 1.0)
        below = [strike for strike in knots if strike < self.attachment][-1:]
        above = [strike for strike in knots if strike > self.detachment][:1]
        points = [(each, self.correlation_at(each)) for each in (*below, self.attachment, self.detachment, *above)]
        return arbitrage(model, self.schedule(model.market).times[-1], points)
