"""What analyses at a horizon share."""

from collections.abc import Mapping

import attrs

from lossgrid import Analysis, Distribution, Model, Product, When, inside, parameter, report


def years_to(model: Model, horizon: When) -> float:
    with inside("horizon"):
        return model.market.time(horizon)


def title_by(subject: str, horizon: When) -> str:
    """A title such as "loss by 5Y"."""
    return f"{subject} by {report.formatted(horizon, 'time')}"


def whole_errors(law: Distribution, level: float) -> dict[str, float]:
    """How far each measure of a law may be off, from averaging over the factors and from the grid together."""
    parts = law.errors(level) | law.moment_errors()
    return {key: parts[key] + parts[f"grid_{key}"] for key in ("es", "var", "std", "mean")}


@attrs.frozen(kw_only=True)
class AtHorizon(Analysis):
    horizon: When = parameter(doc="Years, a tenor or a date.")

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        years_to(model, self.horizon)
