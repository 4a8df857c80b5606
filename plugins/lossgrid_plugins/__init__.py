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
from lossgrid_plugins.products import BaseCorrelationTranche, CDOSquared, Index, IndexOption, NthToDefault, Tranche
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
