"""Deposit, swap and OIS quotes, with the conventions that they are quoted under."""

from collections.abc import Mapping
from typing import Literal

import attrs

from lossgrid.errors import LossgridError
from lossgrid.terms import Terms, When, parameter

DayCount = Literal["ACT/360", "ACT/365F", "30/360", "30E/360"]


@attrs.frozen(kw_only=True)
class RateQuotes(Terms):
    """Quotes from which QuantLib builds the discount curve. The defaults are the US dollar's."""

    deposits: Mapping[When, float] | None = parameter(
        default=None, rate=True, doc="Simple deposit rates by tenor."
    )
    swaps: Mapping[When, float] | None = parameter(
        default=None, rate=True, doc="Par rates of fixed-for-floating swaps by tenor."
    )
    ois: Mapping[When, float] | None = parameter(
        default=None, rate=True, doc="Par rates of overnight index swaps by tenor."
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
        if self.deposits is None and self.swaps is None and self.ois is None:
            raise LossgridError("there are no quotes. Give deposits, swaps or ois.")
