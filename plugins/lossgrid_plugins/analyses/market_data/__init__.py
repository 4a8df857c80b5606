"""Analyses of what quotes and observed data imply."""

from lossgrid_plugins.analyses.market_data.recovery_fit import RecoveryFit

TYPES = {
    "recovery_fit": RecoveryFit,
}
