"""Analyses of the products: their risk and their implied correlations."""

from lossgrid_plugins.analyses.trades.implied_correlation import ImpliedCorrelation
from lossgrid_plugins.analyses.trades.sensitivities import Sensitivities

TYPES = {
    "sensitivities": Sensitivities,
    "implied_correlation": ImpliedCorrelation,
}
