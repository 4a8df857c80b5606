"""What loans earn, and their return on capital."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lossgrid import Array, LossgridError, Model, NameKeys, Number, When, parameter


@attrs.frozen(kw_only=True)
class Margin(NameKeys):
    margin: Number | None = parameter(
        default=None, rate=True, doc="What a loan earns each year on its balance, after funding and costs."
    )


def income(model: Model, horizon: When) -> Array | None:
    """Each row's margin on its scheduled balance up to the horizon; None if the names have no margins."""
    names, margins = model.names, model.names.read(Margin)["margin"]
    if np.isnan(margins).all():
        return None
    for label in names.labels[np.isnan(margins)][:1]:
        message = f"{label!r} has none, though other names do. Fill it in, or set a default under [portfolio]."
        raise LossgridError(message, "portfolio.margin")
    years = np.minimum(model.maturities, model.market.time(horizon))
    repaid = np.where(names.amortizing, years / np.maximum(model.maturities, 1e-300), 0.0)
    return margins * names.counts * names.notionals * years * (1 - repaid / 2)


def raroc(profit: ArrayLike, capital: ArrayLike, errors: Mapping[str, Any], years: float) -> tuple[Array, Array]:
    """The yearly return on capital and its error, from the `errors` of "es" and "mean". NaN if the capital may be 0."""
    doubt, years = errors["es"] + errors["mean"], max(years, 1e-300)
    capital = np.where(np.abs(capital) > doubt, capital, np.nan)
    found = np.divide(profit, capital) / years
    return found, (np.abs(found) * doubt + errors["mean"] / years) / (np.abs(capital) - doubt)
