"""What analyses at one horizon share."""

from collections.abc import Mapping

import attrs

from lossgrid import Analysis, LossgridError, Model, Product, When, parameter, report


@attrs.frozen(kw_only=True)
class AtHorizon(Analysis):
    horizon: When = parameter(doc="Years, a tenor or a date.")

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        try:
            model.market.time(self.horizon)
        except LossgridError as error:
            raise error.under("horizon") from None

    def by_horizon(self, subject: str) -> str:
        """A title such as "loss by 5Y"."""
        return f"{subject} by {report.formatted(self.horizon, 'time')}"
