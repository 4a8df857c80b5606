"""Dates, discounting, the legs of a default swap, and hazard curves fitted to quotes."""

from lossgrid.market.hazard_curves import HazardCurves
from lossgrid.market.market import Market
from lossgrid.market.schedule import Schedule

__all__ = ["HazardCurves", "Market", "Schedule"]
