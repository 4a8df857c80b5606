"""Exact loss distributions of credit portfolios under factor copula models.

The manual's API reference lists which members of these names are public.
"""

from lossgrid.core.accuracy import Diagnostics, warn
from lossgrid.core.arrays import Array
from lossgrid.core.compiled import kernel
from lossgrid.core.errors import LossgridError, LossgridWarning, inside
from lossgrid.core.integrals import integrate
from lossgrid.core.parameters import Number, Terms, When, parameter
from lossgrid.hooks import hookimpl
from lossgrid.interfaces.analysis import Analysis
from lossgrid.interfaces.copula import Copula
from lossgrid.interfaces.engine import ConditionalLaws, ConditionalLosses, Engine
from lossgrid.interfaces.fit_method import FitMethod, FitProblem, Trial
from lossgrid.interfaces.loss_law import LossLaw
from lossgrid.interfaces.name_keys import NameKeys
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.product import Product
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.io.readers import Column, TableSource
from lossgrid.market import Market
from lossgrid.market.hazard_curves import HazardCurves
from lossgrid.market.rate_quotes import RateQuotes
from lossgrid.market.rate_table import RateTable
from lossgrid.model.distribution import Distribution
from lossgrid.model.given import Given
from lossgrid.model.model import Model
from lossgrid.portfolio.adjustment import Adjustment
from lossgrid.portfolio.loans import RatingChanges
from lossgrid.portfolio.name import Name
from lossgrid.portfolio.portfolio import IndexQuotes, Portfolio
from lossgrid.portfolio.ratings import MasterScale, Transitions
from lossgrid.pricing.index_pricer import IndexPricer
from lossgrid.pricing.price import Price
from lossgrid.pricing.profile import Profile
from lossgrid.pricing.quote import Quote
from lossgrid.pricing.risk import Risk
from lossgrid.spec.report import toolkit as report
from lossgrid.spec.results import Results
from lossgrid.spec.run import Spec, load
from lossgrid.studies.calibration.calibrate import calibrate, calibrate_history
from lossgrid.studies.calibration.daily import FitHistory
from lossgrid.studies.calibration.fitting import Fit
from lossgrid.studies.calibration.history import History
from lossgrid.studies.calibration.settings import Calibration
from lossgrid.studies.estimation.estimate import Estimate
from lossgrid.studies.estimation.observations import Observations
from lossgrid.studies.estimation.plan import estimate
from lossgrid.studies.product_table import ProductTable
from lossgrid.studies.scenarios.results import ScenarioResults, run_scenarios
from lossgrid.studies.scenarios.scenario import Scenario

__all__ = [
    "Adjustment",
    "Analysis",
    "Array",
    "Calibration",
    "Column",
    "ConditionalLaws",
    "ConditionalLosses",
    "Copula",
    "Diagnostics",
    "Distribution",
    "Engine",
    "Estimate",
    "FactorStructure",
    "Fit",
    "FitHistory",
    "FitMethod",
    "FitProblem",
    "Given",
    "HazardCurves",
    "History",
    "IndexPricer",
    "IndexQuotes",
    "LossLaw",
    "LossgridError",
    "LossgridWarning",
    "Market",
    "MasterScale",
    "Model",
    "Name",
    "NameKeys",
    "Names",
    "Number",
    "Observations",
    "Portfolio",
    "Price",
    "Product",
    "ProductTable",
    "Profile",
    "Quote",
    "RateQuotes",
    "RateTable",
    "RatingChanges",
    "Results",
    "Risk",
    "Scenario",
    "ScenarioResults",
    "Spec",
    "TableSource",
    "Terms",
    "Transitions",
    "Trial",
    "When",
    "calibrate",
    "calibrate_history",
    "estimate",
    "hookimpl",
    "inside",
    "integrate",
    "kernel",
    "load",
    "parameter",
    "report",
    "run_scenarios",
    "warn",
]
