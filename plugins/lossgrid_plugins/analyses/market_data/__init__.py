"""Analyses of what quotes and observed data imply."""

from lossgrid_plugins.analyses.market_data.price_bounds import PriceBounds
from lossgrid_plugins.analyses.market_data.recovery_fit import RecoveryFit

TYPES = {
    "price_bounds": PriceBounds,
    "recovery_fit": RecoveryFit,
}
