"""The risk-weight functions of the internal ratings-based approach (Basel Committee, CRE31)."""

import numpy as np
from scipy import special

from lossgrid import Array

LEVEL = 0.999
WHOLESALE = ("corporate", "financial")


def correlations(pds: Array, classes: Array, turnovers: Array) -> Array:
    """`turnovers` are annual sales in millions of euros, or NaN."""

    def sliding(lowest: float, highest: float, decay: float) -> Array:
        return highest - (highest - lowest) * np.expm1(-decay * pds) / np.expm1(-decay)

    corporate = sliding(0.12, 0.24, 50)
    small = 0.04 * (50 - np.nan_to_num(turnovers, nan=50).clip(5, 50)) / 45
    by_class = {
        "corporate": corporate - small,
        "financial": 1.25 * corporate,
        "mortgage": 0.15,
        "revolving": 0.04,
        "retail": sliding(0.03, 0.16, 35),
    }
    return np.select([classes == name for name in by_class], list(by_class.values()))


def unexpected_defaults(pds: Array, correlations: Array) -> Array:
    """The default probability when a single factor is at its worst in a thousand years, less the average one."""
    score = special.ndtri(pds) + np.sqrt(correlations) * special.ndtri(LEVEL)
    return special.ndtr(score / np.sqrt(np.maximum(1 - correlations, 1e-300))) - pds


def maturity_adjustments(pds: Array, maturities: Array) -> Array:
    """For effective maturities, which count from one year to five."""
    slope = (0.11852 - 0.05478 * np.log(pds)) ** 2
    return (1 + (maturities.clip(1, 5) - 2.5) * slope) / (1 - 1.5 * slope)
