"""The keys that describe a name."""

import contextlib
import datetime
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs

from lossgrid.core.errors import LossgridError, inside
from lossgrid.core.parameters import Number, Terms, When, parameter
from lossgrid.core.parameters.convert import Context, keys_of, unknown_key
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.interfaces.copula import Copula
from lossgrid.interfaces.loss_law import LossLaw
from lossgrid.interfaces.name_keys import declared_keys

# Within each of these, a name's own key hides the portfolio's defaults for all of them.
CURVE_KEYS = ("hazard", "pd", "spread", "spreads", "upfronts", "rating", "pds")
LOSS_KEYS = ("recovery", "lgd", "loss")
LOADING_KEYS = ("loading", "correlation")
ALTERNATIVES = (CURVE_KEYS, LOSS_KEYS, LOADING_KEYS)


def family(key: str) -> tuple[str, ...]:
    """The key with its alternatives."""
    return next((keys for keys in ALTERNATIVES if key in keys), (key,))


# Without slots, so that Portfolio can inherit these keys beside those of a table.
@attrs.frozen(kw_only=True, slots=False, getstate_setstate=True)
class Name(Terms):
    """One name, or `count` identical ones. A key that is left out comes from the portfolio."""

    name: str | None = parameter(default=None, doc="Its label.")
    borrower: str | None = parameter(
        default=None, doc="Rows of one borrower default by one draw: those of equal PD together, and the riskier first."
    )
    count: int | None = parameter(1, 1e15, default=None, doc="The number of identical copies; 1 by default.")
    notional: Number | None = parameter(0, 1e30, default=None, doc="The notional of each copy; 1 by default.")
    hazard: Number | None = parameter(0, default=None, doc="A constant default intensity.")
    pd: Number | None = parameter(0, 1, default=None, doc="The probability of default by `pd_horizon`.")
    pd_horizon: Number | None = parameter(
        1e-6, 1000, default=None, doc="The horizon of `pd` or `rating` in years; 1 by default."
    )
    pds: Mapping[When, Number] | None = parameter(
        0, 1, default=None, doc="Cumulative default probabilities by time, with constant hazards between."
    )
    rating: str | None = parameter(
        default=None, doc="A rating of `portfolio.ratings` or `portfolio.transitions`, which gives its default curve."
    )
    spread: Number | None = parameter(
        0, default=None, rate=True, doc="A flat spread: hazard = spread ÷ mean loss fraction."
    )
    spreads: Mapping[When, Number] | None = parameter(
        0, default=None, rate=True, doc="Par spreads by tenor or maturity date, to bootstrap."
    )
    upfronts: Mapping[When, Number] | None = parameter(
        -1, 1, default=None, doc="Clean upfronts at `coupon` by tenor or maturity date, to bootstrap."
    )
    coupon: Number | None = parameter(
        0,
        default=None,
        rate=True,
        doc="The running coupon of `upfronts`. A name's own makes its `spreads` conventional.",
    )
    recovery: Number | None = parameter(0, 1, default=None, doc="A constant recovery.")
    lgd: Number | None = parameter(0, 1, default=None, doc="A constant loss, as a fraction of notional.")
    lgd_std: Number | None = parameter(
        0, 0.5, default=None, doc="The deviation of a Beta law of the loss, whose mean is `lgd` or 1 − `recovery`."
    )
    lgd_loading: Number | None = parameter(
        -0.95,
        0.95,
        default=None,
        doc="The Gaussian loading of that Beta law on the factor: above 0, bad years lose more.",
    )
    loss: LossLaw | None = parameter(default=None, doc="A loss law.")
    maturity: When | None = parameter(default=None, doc="When the loan ends. A later default loses nothing.")
    amortization: Literal["bullet", "linear"] | None = parameter(
        default=None, doc="Whether the balance stays until `maturity`, which is the default, or falls evenly to 0."
    )
    copula: Copula | Sequence[Copula] | None = parameter(
        default=None, doc="Its own link, in place of the model's; in a vine, a list with one for each factor."
    )
    loading: Number | None = parameter(-1, 1, default=None, doc="Its own loading, in place of its link's.")
    correlation: Number | None = parameter(0, 1, default=None, doc="The square of its own loading.")
    sector: str | None = parameter(default=None, doc="Its sector factor.")
    group: str | Sequence[str] | None = parameter(default=None, doc="Its pool inside a CDO-squared, or a list of them.")
    tags: Mapping[str, str] | None = parameter(
        default=None, doc='Labels to sum and stress by, like { country = "DE" }. They do not affect the model.'
    )
    defaulted: bool | None = parameter(
        default=None, doc="True if it has defaulted and been settled, at its `recovery`."
    )
    default_date: datetime.date | None = parameter(default=None, doc="When a `defaulted` name defaulted.")
    plugin_keys: Mapping[str, Any] | None = parameter(
        default=None,
        doc="The keys that plugins add, in a table that type checkers accept. Each may also stand beside the others.",
    )

    @classmethod
    def extra_keys(cls) -> tuple[str, ...]:
        return tuple(key for key in declared_keys() if key not in keys_of(cls))

    @classmethod
    def resolve_extra_keys(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        own = keys_of(cls)
        if arguments.keys() <= own.keys() and not arguments.get("plugin_keys"):
            return arguments
        given = {**(arguments.get("plugin_keys") or {}), **{k: v for k, v in arguments.items() if k not in own}}
        checked = FrozenDict({key: _plugin_value(key, value) for key, value in given.items() if value is not None})
        return {key: value for key, value in arguments.items() if key in own} | {"plugin_keys": checked}

    def stated(self) -> dict[str, Any]:
        """The name's keys that are set, with the plugins' among them."""
        found = {key: value for key in OWN_KEYS if (value := getattr(self, key)) is not None}
        return found | dict(self.plugin_keys or {})

    @classmethod
    def alternative_keys(cls) -> tuple[tuple[str, ...], ...]:
        return ALTERNATIVES

    def __attrs_post_init__(self) -> None:
        for keys in ALTERNATIVES:
            self.one_of(*keys, required=False)


OWN_KEYS = tuple(field.name for field in attrs.fields(Name) if field.name != "plugin_keys")


def is_name_key(key: object) -> bool:
    """Whether a name may have this key, of its own or from a plugin."""
    return key in OWN_KEYS or key in declared_keys()


def _plugin_value(key: str, value: Any) -> Any:
    """The value as the latest declaration that accepts it converts it. The plugin that reads it checks it again."""
    if key not in declared_keys():
        raise unknown_key(key, list(declared_keys()))
    *earlier, latest = declared_keys()[key]
    with inside(key):
        try:
            return latest.convert(value, Context())
        except LossgridError:
            for declaration in reversed(earlier):
                with contextlib.suppress(LossgridError):
                    return declaration.convert(value, Context())
            raise
