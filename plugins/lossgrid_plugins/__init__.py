"""The built-in plugins. The names in ``__all__`` are public API."""

from lossgrid_plugins.analyses.losses import (
    BaselIrb,
    Contributions,
    DefaultCount,
    JointDefaultProbability,
    JointDistribution,
    LossDistribution,
    Migration,
    WhatIf,
)
from lossgrid_plugins.analyses.market_data import RecoveryFit
from lossgrid_plugins.analyses.market_data.price_bounds import PriceBounds
from lossgrid_plugins.analyses.trades import ImpliedCorrelation, Sensitivities
from lossgrid_plugins.analyses.trades.book.analysis import Book
from lossgrid_plugins.analyses.trades.book.terms import BookPool, PreviousDay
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
from lossgrid_plugins.copulas.implied_surface import ImpliedSurface
from lossgrid_plugins.copulas.linear_factor import StandardLaw
from lossgrid_plugins.correlation.surface import BaseCorrelation, BaseCorrelationCurve
from lossgrid_plugins.engines import DFT, Auto, MonteCarlo, Recursion
from lossgrid_plugins.losses import BetaBinomial, Constant, Discrete, Krekel
from lossgrid_plugins.products import BaseCorrelationTranche, CDOSquared, Index, IndexOption, NthToDefault, Tranche
from lossgrid_plugins.products.cdo_squared import InnerTranche
from lossgrid_plugins.structures import MultivariateT, OneFactor, Regimes, Sectors, Vine
from lossgrid_plugins.structures.factors import Factors
from lossgrid_plugins.structures.gamma_factors import GammaFactors

__all__ = [
    "DFT",
    "Auto",
    "BaseCorrelation",
    "BaseCorrelationCurve",
    "BaseCorrelationTranche",
    "BaselIrb",
    "BetaBinomial",
    "Book",
    "BookPool",
    "CDOSquared",
    "Clayton",
    "Constant",
    "Contributions",
    "DefaultCount",
    "Discrete",
    "Factors",
    "Frank",
    "GammaFactors",
    "Gaussian",
    "Gumbel",
    "Implied",
    "ImpliedCorrelation",
    "ImpliedSurface",
    "Independence",
    "Index",
    "IndexOption",
    "InnerTranche",
    "Joe",
    "JointDefaultProbability",
    "JointDistribution",
    "Krekel",
    "LinearFactor",
    "LossDistribution",
    "Migration",
    "Mixture",
    "MonteCarlo",
    "MultivariateT",
    "NthToDefault",
    "OneFactor",
    "PreviousDay",
    "PriceBounds",
    "RecoveryFit",
    "Recursion",
    "Regimes",
    "Sectors",
    "Sensitivities",
    "StandardLaw",
    "StudentT",
    "Tranche",
    "Vine",
    "WhatIf",
]
