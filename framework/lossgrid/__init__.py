"""Exact loss distributions of credit portfolios under factor copula models."""

from lossgrid.accuracy import Diagnostics, warn
from lossgrid.arrays import Array
from lossgrid.compiled import kernel
from lossgrid.errors import LossgridError, LossgridWarning
from lossgrid.interfaces.copula import Copula
from lossgrid.interfaces.loss_law import LossLaw
from lossgrid.terms import Terms, When, parameter

__all__ = [
    "Array",
    "Copula",
    "Diagnostics",
    "LossLaw",
    "LossgridError",
    "LossgridWarning",
    "Terms",
    "When",
    "kernel",
    "parameter",
    "warn",
]
