"""Exact loss distributions of credit portfolios under factor copula models.

The names in ``__all__`` are the public API.
"""

from lossgrid.accuracy import Diagnostics, warn
from lossgrid.analysis import Analysis
from lossgrid.arrays import Array
from lossgrid.compiled import kernel
from lossgrid.distribution import Distribution
from lossgrid.errors import LossgridError, LossgridWarning
from lossgrid.given import Given
from lossgrid.hooks import hookimpl
from lossgrid.interfaces.copula import Copula
from lossgrid.interfaces.engine import ConditionalLaws, ConditionalLosses, Engine
from lossgrid.interfaces.loss_law import LossLaw
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.market import Market
from lossgrid.model import Model
from lossgrid.portfolio.portfolio import Portfolio
from lossgrid.price import Price
from lossgrid.product import Product, Profile
from lossgrid.results import Results
from lossgrid.run import Spec, load
from lossgrid.tables import Column, TableSource
from lossgrid.terms import Terms, When, parameter

__all__ = [
    "Analysis",
    "Array",
    "Column",
    "ConditionalLaws",
    "ConditionalLosses",
    "Copula",
    "Diagnostics",
    "Distribution",
    "Engine",
    "FactorStructure",
    "Given",
    "LossLaw",
    "LossgridError",
    "LossgridWarning",
    "Market",
    "Model",
    "Names",
    "Portfolio",
    "Price",
    "Product",
    "Profile",
    "Results",
    "Spec",
    "TableSource",
    "Terms",
    "When",
    "hookimpl",
    "kernel",
    "load",
    "parameter",
    "warn",
]
