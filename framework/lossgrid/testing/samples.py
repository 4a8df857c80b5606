"""The synthetic portfolio and model that checks use unless they are given others."""

from typing import Any

from lossgrid.model.model import Model
from lossgrid.portfolio.portfolio import Portfolio
from lossgrid.studies.deal import Deal

_NAMES: Any = [
    {"name": "1", "hazard": 0.01, "notional": 20, "recovery": 0.4, "sector": "1", "group": "1"},
    {"name": "2", "hazard": 0.03, "notional": 10, "recovery": 0.3, "sector": "2", "group": "2"},
    {"name": "3", "hazard": 0.02, "notional": 10, "recovery": 0.4, "sector": "1", "group": "1", "count": 5},
    {"name": "4", "hazard": 0.06, "notional": 10, "recovery": 0.2, "sector": "2", "group": "2", "count": 5},
]


def sample_portfolio() -> Portfolio:
    return Portfolio(names=_NAMES)


def sample_model() -> Model:
    structure = {"copula": {"type": "gaussian", "correlation": 0.3}}
    return Deal.of({"portfolio": {"names": _NAMES}, "model": structure, "market": {"rate": 0.03}}, None).built
