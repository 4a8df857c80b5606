"""The keys of a spec's ``[calibration]`` table."""

from typing import Literal

import attrs

from lossgrid.core.errors import LossgridError, shown
from lossgrid.core.parameters import Terms, parameter


@attrs.frozen(kw_only=True)
class Calibration(Terms):
    """How the keys marked with `fit` are fitted to the products' quotes."""

    weighting: Literal["equal", "width", "bid_ask"] = parameter(
        default="equal",
        doc="Take each upfront error as it is, times its tranche's width, or divided by its bid-ask spread.",
    )
    search: Literal["global", "local"] = parameter(
        default="global", doc="Explore the whole of every range, or only descend from each `start`."
    )
    seed: int = parameter(0, 2**53, default=0, doc="Seed of the global search.")
    effort: int = parameter(1, 100, default=1, doc="Multiplies the global search's population and its descents.")
    max_steps: int = parameter(1, 100_000, default=200, doc="Most steps in the last descent.")


def checked_settings(settings: Calibration | None) -> Calibration:
    """The argument `settings` of a function, or the defaults for None."""
    if not isinstance(settings, Calibration | None):
        raise LossgridError(f"{shown(settings)} is not a Calibration. Make one like Calibration(seed=1).", "settings")
    return settings or Calibration()
