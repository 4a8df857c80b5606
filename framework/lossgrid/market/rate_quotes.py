"""Deposit, swap and OIS quotes, with the conventions that they are quoted under."""

from collections.abc import Mapping
from typing import Literal

import attrs

from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.core.parameters import Domain, Number, When, parameter
from lossgrid.io.readers import Column, TableSource
from lossgrid.market.rate_table import TENOR, by_tenor, warn_of_percents

DayCount = Literal["ACT/360", "ACT/365F", "30/360", "30E/360"]

_KINDS = {"deposit": "deposits", "swap": "swaps", "ois": "ois"}
_RATE = Column("rate", "number", Domain(rate=True), required=True)
_INSTRUMENT = Column("instrument", "text")


@attrs.frozen(kw_only=True)
class RateQuotes(TableSource):
    """Quotes from which QuantLib builds the discount curve. The defaults are the US dollar's.

    Give them inline, or as a table with the columns `tenor`, `rate` and perhaps `instrument`.
    """

    deposits: Mapping[When, Number] | None = parameter(default=None, rate=True, doc="Simple deposit rates by tenor.")
    swaps: Mapping[When, Number] | None = parameter(
        default=None, rate=True, doc="Par rates of fixed-for-floating swaps by tenor."
    )
    ois: Mapping[When, Number] | None = parameter(
        default=None, rate=True, doc="Par rates of overnight index swaps by tenor."
    )
    instrument: Literal["deposit", "swap", "ois"] | None = parameter(
        default=None, doc="What every row of the table quotes, if no column says so."
    )
    spot_lag: int = parameter(0, 10, default=2, doc="Business days until the instruments start.")
    roll: Literal["modified_following", "following"] = parameter(
        default="modified_following", doc="How a date that is no business day moves."
    )
    day_count: DayCount = parameter(default="ACT/360", doc="The day count of deposits and both OIS legs.")
    swap_day_count: DayCount = parameter(
        default="30/360", doc="The day count of a swap's fixed leg; 30/360 is the bond basis."
    )
    swap_frequency: Literal[1, 2, 4, 12] = parameter(default=2, doc="A swap's fixed payments a year.")
    ois_frequency: Literal[1, 2, 4, 12] = parameter(default=1, doc="An OIS's payments a year.")
    ois_payment_lag: int = parameter(
        0, 10, default=0, doc="Business days from the end of an OIS period to its payment."
    )

    def __attrs_post_init__(self) -> None:
        inline = [kind for kind in _KINDS.values() if getattr(self, kind) is not None]
        if self.one_of("file", "frame", required=False) is not None:
            if inline:
                raise LossgridError(f"{inline[0]} and a table are alternatives. Give only one of them.")
        elif not inline:
            raise LossgridError("there are no quotes. Give deposits, swaps, ois or file.")
        else:
            for field in (*attrs.fields(TableSource), attrs.fields(RateQuotes).instrument):
                if getattr(self, field.name) != field.default:
                    raise LossgridError("this key applies only to a `file`. Remove it.", field.name)

    def by_kind(self) -> dict[str, Mapping[When, float]]:
        """The rates by tenor, under the key of each kind of instrument that has some."""
        if self.file is None and self.frame is None:
            return {kind: rates for kind in _KINDS.values() if (rates := getattr(self, kind)) is not None}
        table = self.read([TENOR, _RATE] if self.instrument else [TENOR, _RATE, _INSTRUMENT])
        warn_of_percents(self, table, _RATE.key)
        if self.instrument is None and _INSTRUMENT.key not in table:
            message = f'{table.where} does not say what its rates are. Set it to "deposit", "swap" or "ois".'
            raise LossgridError(message, "instrument")
        rows: dict[str, list[int]] = {}
        for row in range(len(table)):
            name = self.instrument or table[_INSTRUMENT.key][row]
            if name.lower() not in _KINDS:
                raise LossgridError(
                    f"{table.place(row)}: {shown(name)} is not an instrument. {suggestion(name, _KINDS)}"
                )
            rows.setdefault(_KINDS[name.lower()], []).append(row)
        return {kind: by_tenor(table, _RATE.key, indices) for kind, indices in rows.items()}
