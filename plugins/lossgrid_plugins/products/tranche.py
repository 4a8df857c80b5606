"""A tranche of the portfolio."""

import abc
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import attrs
import numpy as np

from lossgrid import Array, Distribution, FactorStructure, LossgridError, Model, Price, When, report, warn
from lossgrid_plugins.products import _layered, _slices
from lossgrid_plugins.products._effects import Moves
from lossgrid_plugins.products._layered import Ends, Layered
from lossgrid_plugins.products._overrides import priced
from lossgrid_plugins.products._strikes import strikes_label

_MOST_LISTED = 6


@attrs.frozen(kw_only=True)
class SkewedStructure(FactorStructure):
    """A model under which a tranche is priced on base correlations."""

    @abc.abstractmethod
    def correlations_at(self, model: Model, maturity: When, strikes: Array) -> Array:
        """The base correlations at ``[tranches, 2]`` attachments and detachments, for a maturity as a date or years."""


@attrs.frozen(kw_only=True)
class Tranche(Layered):
    """Protection on the pool's loss between two strikes."""

    figure_units: ClassVar[Mapping[str, report.Unit]] = {
        "attachment_correlation": "percent",
        "detachment_correlation": "percent",
    }

    def report_label(self) -> str:
        start = "" if self.deferred_to is None else f" from {report.formatted(self.deferred_to, 'time')}"
        return strikes_label(self.attachment, self.detachment) + start

    @classmethod
    def correlations_at_ends(cls, products: Sequence[Self], model: Model) -> Sequence[Ends | None]:
        """The correlations at each one's two strikes under a base correlation model; None under any other.

        :meta private:
        """
        if not isinstance(model.structure, SkewedStructure):
            return [None] * len(products)
        _slices.check_links(model)
        maturities = np.array([model.market.maturity(each.maturity) for each in products], object)
        strikes = np.array([(each.attachment, each.detachment) for each in products])
        ends = np.zeros(strikes.shape)
        for maturity in dict.fromkeys(maturities):
            own = maturities == maturity
            ends[own] = model.structure.correlations_at(model, maturity, strikes[own])
        return [(float(low), float(high)) for low, high in ends]

    @classmethod
    def price_all(cls, products: Sequence[Self], model: Model) -> list[Price]:
        return priced(products, model, Tranche, ["profile"], lambda plain: cls._priced_together(plain, model))

    @classmethod
    def _priced_together(cls, tranches: Sequence[Self], model: Model) -> list[Price]:
        ends, prices, flagged = cls.correlations_at_ends(tranches, model), [], []
        profiles = _slices.profiles(model, _layered.requests(tranches, model, ends))
        for each, own, profile in zip(tranches, ends, profiles, strict=True):
            price, faults = each.price_of(profile, model.market), [] if own is None else _layered.faults(profile)
            prices.append(price if own is None else _layered.with_correlations(price, own, bool(faults)))
            flagged += [f"{each.report_label()} {report.formatted(each.maturity, 'time')}, {fault}" for fault in faults]
        if flagged := list(dict.fromkeys(flagged)):
            more = f"; and {len(flagged) - _MOST_LISTED} more" if len(flagged) > _MOST_LISTED else ""
            warn(f"The base correlations imply arbitrage in: {'; '.join(flagged[:_MOST_LISTED])}{more}.")
        return prices

    @classmethod
    def name_effects(cls, products: Sequence[Self], model: Model, moved: Model | None) -> Array:
        return _layered.name_effects(products, cls.correlations_at_ends(products, model), Moves.one(model, moved))[0]

    @classmethod
    def name_effects_of_moves(cls, products: Sequence[Self], model: Model, moves: Sequence[Model]) -> Array:
        return _layered.name_effects(products, cls.correlations_at_ends(products, model), Moves(model, moves))

    def loss_distribution(self, model: Model, horizon: When) -> Distribution:
        if self.deferred_to is not None and self.schedule(model.market).start:
            raise LossgridError(
                "the loss after a forward start has no law here. Name a tranche that has started.", "of"
            )
        if not _layered.whole_slice(self).left(model):
            raise LossgridError("settled defaults have wiped this tranche out. Name another.", "of")
        return model.loss_distribution(horizon).layer(*_layered.whole_slice(self).layers(model)[0])
