"""A tranche priced from a curve of base correlations."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, Self

import attrs
import numpy as np

from lossgrid import Array, LossgridError, Model, Number, Price, Product, Profile, parameter, report, warn
from lossgrid_plugins.products._base_tranches import BaseTranches, arbitrage, check_links
from lossgrid_plugins.products._strikes import check_strikes, strikes_label
from lossgrid_plugins.products.tranche import Tranche


@attrs.frozen(kw_only=True)
class BaseCorrelationTranche(Product):
    """A tranche [A, D] as [0, D] less [0, A], each under a Gaussian copula at its own strike's correlation.

    The spec's model is not used. Correlations are linear in the strike, and flat beyond the curve's ends.
    """

    risk_keys: ClassVar[tuple[str, ...]] = ("correlations",)
    figure_units: ClassVar[Mapping[str, report.Unit]] = {
        "attachment_correlation": "percent",
        "detachment_correlation": "percent",
    }

    attachment: Number = parameter(0, 1, doc="Where its losses begin, as a fraction of the original pool.")
    detachment: Number = parameter(0, 1, doc="Where they end.")
    amortize: bool = parameter(default=True, doc="Whether recoveries write the pool down from the top.")
    strikes: Sequence[Number] = parameter(0, 1, exclusive="low", doc="The curve's strikes, ascending.")
    correlations: Sequence[Number] = parameter(0, 1, doc="The pairwise base correlation at each strike.")

    def __attrs_post_init__(self) -> None:
        check_strikes(self.attachment, self.detachment)
        if not self.strikes or any(low >= high for low, high in itertools.pairwise(self.strikes)):
            raise LossgridError(f"{list(self.strikes)} do not ascend. Give one or more, lowest first.", "strikes")
        if len(self.correlations) != len(self.strikes):
            message = f"there are {len(self.correlations)} for {len(self.strikes)} strikes. Give one for each."
            raise LossgridError(message, "correlations")

    def check(self, model: Model) -> None:
        check_links(model)
        Tranche(**{key: getattr(self, key) for key in attrs.fields_dict(Tranche)}).check(model)

    def report_label(self) -> str:
        return f"{strikes_label(self.attachment, self.detachment)} base correlation"

    def correlation_at(self, strike: float) -> float:
        return float(np.interp(strike, self.strikes, self.correlations))

    def profile(self, model: Model, times: Array) -> Profile:
        ends = [(strike, self.correlation_at(strike)) for strike in (self.attachment, self.detachment)]
        return BaseTranches(model, times, self.amortize).between(*ends)

    @classmethod
    def price_all(cls, products: Sequence[Self], model: Model) -> list[Price]:
        return [each._flagged(model) for each in products]

    def _flagged(self, model: Model) -> Price:
        profile = self.profile(model, self.schedule(model.market).times)
        faults = list(self._arbitrage(model, profile))
        ends = (self.attachment, self.detachment)
        extrapolated = any(0 < strike < 1 and not self.strikes[0] <= strike <= self.strikes[-1] for strike in ends)
        label = f"the {100 * self.attachment:g}-{100 * self.detachment:g}% tranche"
        if faults:
            warn(f"The base correlations imply arbitrage in {label}: {'; '.join(faults)}.")
        if extrapolated:
            warn(f"A strike of {label} lies beyond the base correlation curve, which is extended flat.")
        details = {
            "attachment_correlation": self.correlation_at(self.attachment),
            "detachment_correlation": self.correlation_at(self.detachment),
            "arbitrage": bool(faults),
        }
        return attrs.evolve(self.price_of(profile, model.market), details=details)

    def _arbitrage(self, model: Model, profile: Profile) -> Iterator[str]:
        """The tranche is set beside its neighbours, which reach to the curve's next strikes."""
        knots = (0.0, *self.strikes, 1.0)
        below = [strike for strike in knots if strike < self.attachment][-1:]
        above = [strike for strike in knots if strike > self.detachment][:1]
        points = [(each, self.correlation_at(each)) for each in (*below, self.attachment, self.detachment, *above)]
        yield from arbitrage(model, self.schedule(model.market).times[-1], points)
        if (np.diff(profile.loss) < -2 * np.max(profile.error) - 1e-12).any():
            yield "its expected loss falls with time"
