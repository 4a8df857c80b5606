"""The built-in plugins. The names in ``__all__`` are public API."""

from lossgrid_plugins.copulas import (
    Clayton,
    Frank,
    Gaussian,
    Gumbel,
    Implied,
    Independence,
    Joe,
    LinearFactor,
    Mixture,
    StudentT,
)
from lossgrid_plugins.engines import DFT, Auto, MonteCarlo, Recursion
from lossgrid_plugins.losses import BetaBinomial, Constant, Discrete, Krekel
from lossgrid_plugins.products.base_correlation import BaseCorrelationTranche
from lossgrid_plugins.products.cdo_squared import CDOSquared
from lossgrid_plugins.products.index import Index
from lossgrid_plugins.products.index_option import IndexOption
from lossgrid_plugins.products.nth_to_default import NthToDefault
from lossgrid_plugins.products.tranche import Tranche
from lossgrid_plugins.structures import MultivariateT, OneFactor, Regimes, Sectors, Vine

__all__ = [
    "DFT",
    "Auto",
    "BaseCorrelationTranche",
    "BetaBinomial",
    "CDOSquared",
    "Clayton",
    "Constant",
    "Discrete",
    "Frank",
    "Gaussian",
    "Gumbel",
    "Implied",
    "Independence",
    "Index",
    "IndexOption",
    "Joe",
    "Krekel",
    "LinearFactor",
    "Mixture",
    "MonteCarlo",
    "MultivariateT",
    "NthToDefault",
    "OneFactor",
    "Recursion",
    "Regimes",
    "Sectors",
    "StudentT",
    "Tranche",
    "Vine",
]
