"""Hypothesis strategies, and a conformance check for each interface. It needs the extra ``testing``.

A check returns nothing, or raises an `AssertionError` that says what is wrong. The names in ``__all__`` are
public API.
"""

from importlib.util import find_spec

if find_spec("hypothesis") is None:
    raise ImportError('lossgrid.testing needs Hypothesis. Install it with: pip install "lossgrid[testing]"')

from lossgrid.testing.copula import check_copula
from lossgrid.testing.engine import check_engine
from lossgrid.testing.loss_law import check_loss_law
from lossgrid.testing.model_users import check_analysis, check_product
from lossgrid.testing.strategies import instances, models, portfolios
from lossgrid.testing.structure import check_structure

__all__ = [
    "check_analysis",
    "check_copula",
    "check_engine",
    "check_loss_law",
    "check_product",
    "check_structure",
    "instances",
    "models",
    "portfolios",
]
