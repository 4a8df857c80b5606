"""Analyses of the products: their risk, their implied correlations, and a whole book of them."""

from lossgrid_plugins.analyses.trades.book import Book, BookPool, PreviousDay
from lossgrid_plugins.analyses.trades.implied_correlation import ImpliedCorrelation
from lossgrid_plugins.analyses.trades.sensitivities import Sensitivities

__all__ = ["Book", "BookPool", "ImpliedCorrelation", "PreviousDay", "Sensitivities"]

TYPES = {
    "book": Book,
    "sensitivities": Sensitivities,
    "implied_correlation": ImpliedCorrelation,
}
