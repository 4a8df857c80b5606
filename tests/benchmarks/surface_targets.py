"""The speed of fitting one copula to every maturity."""

from targets import SPECS, Target, ladder_arguments
from timing import ours, race, theirs

import lossgrid

CDX_IG_7 = {
    "quotes.where.Index": "CDX IG 7",
    "portfolio.spreads": {"2011-12-20": "31.37bp", "2013-12-20": "43.53bp", "2016-12-20": "55.81bp"},
    "market.rate": "5.2%",
    "products": None,
    "analyses": None,
}


def surface(financepy):
    """The whole run, which also works out which of these quotes conflict."""
    spec = lossgrid.load(SPECS / "implied-surface.toml", CDX_IG_7)
    times = race(ours(spec.run), theirs(financepy, "ladder", **ladder_arguments()), rounds=3)
    yield Target("Implied surface of CDX IG 7, 15 quotes", "a FinancePy ladder", *times, within=25)


GROUPS = {"surface": surface}
