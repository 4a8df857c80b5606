"""Dates, discounting, the legs of a default swap, and hazard curves fitted to quotes."""

from lossgrid.market.bootstrapping import bootstrap
from lossgrid.market.hazard_curves import HazardCurves
from lossgrid.market.index_matching import match_index
from lossgrid.market.market import Market
from lossgrid.market.schedule import Schedule

__all__ = ["HazardCurves", "Market", "Schedule", "bootstrap", "match_index"]
