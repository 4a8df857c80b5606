"""The keys that describe a name."""

from collections.abc import Mapping, Sequence

import attrs

from lossgrid.core.parameters import Number, Terms, When, parameter
from lossgrid.interfaces.copula import Copula
from lossgrid.interfaces.loss_law import LossLaw

# Within each of these, a name's own key hides the portfolio's defaults for all of them.
CURVE_KEYS = ("hazard", "pd", "spread", "spreads", "upfronts", "rating")
LOSS_KEYS = ("recovery", "lgd", "loss")
LOADING_KEYS = ("loading", "correlation")
ALTERNATIVES = (CURVE_KEYS, LOSS_KEYS, LOADING_KEYS)


def family(key: str) -> tuple[str, ...]:
    """The key with its alternatives."""
    return next((keys for keys in ALTERNATIVES if key in keys), (key,))


# Without slots, so that Portfolio can inherit these keys beside those of a table.
@attrs.frozen(kw_only=True, slots=False)
class Name(Terms):
    """One name, or `count` identical ones. A key that is left out comes from the portfolio."""

    name: str | None = parameter(default=None, doc="Its label.")
    count: int | None = parameter(1, 1e15, default=None, doc="The number of identical copies; 1 by default.")
    notional: Number | None = parameter(0, 1e30, default=None, doc="The notional of each copy; 1 by default.")
    hazard: Number | None = parameter(0, default=None, doc="A constant default intensity.")
    pd: Number | None = parameter(0, 1, default=None, doc="The probability of default by `pd_horizon`.")
    pd_horizon: Number | None = parameter(
        1e-6, 1000, default=None, doc="The horizon of `pd` or `rating` in years; 1 by default."
    )
    rating: str | None = parameter(default=None, doc="A key of `portfolio.ratings`, which gives its `pd`.")
    spread: Number | None = parameter(
        0, default=None, rate=True, doc="A flat spread: hazard = spread ÷ mean loss fraction."
    )
    spreads: Mapping[When, Number] | None = parameter(
        0, default=None, rate=True, doc="Par spreads by tenor or maturity date, to bootstrap."
    )
    upfronts: Mapping[When, Number] | None = parameter(
        -1, 1, default=None, doc="Clean upfronts at `coupon` by tenor or maturity date, to bootstrap."
    )
    coupon: Number | None = parameter(0, default=None, rate=True, doc="The running coupon of `upfronts`.")
    recovery: Number | None = parameter(0, 1, default=None, doc="A constant recovery.")
    lgd: Number | None = parameter(0, 1, default=None, doc="A constant loss, as a fraction of notional.")
    loss: LossLaw | None = parameter(default=None, doc="A loss law.")
    copula: Copula | Sequence[Copula] | None = parameter(
        default=None, doc="Its own link, in place of the model's; in a vine, a list with one for each factor."
    )
    loading: Number | None = parameter(-1, 1, default=None, doc="Its own loading, in place of its link's.")
    correlation: Number | None = parameter(0, 1, default=None, doc="The square of its own loading.")
    sector: str | None = parameter(default=None, doc="Its sector factor.")
    group: str | Sequence[str] | None = parameter(default=None, doc="Its pool inside a CDO-squared, or a list of them.")
    defaulted: bool | None = parameter(
        default=None, doc="True if it has defaulted and been settled, at its `recovery`."
    )

    @classmethod
    def alternative_keys(cls) -> tuple[tuple[str, ...], ...]:
        return ALTERNATIVES

    def __attrs_post_init__(self) -> None:
        for keys in ALTERNATIVES:
            self.one_of(*keys, required=False)
