"""Turning a model into figures."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

import attrs

from lossgrid.model import Model
from lossgrid.product import Product
from lossgrid.terms import Terms


@attrs.frozen(kw_only=True)
class Analysis(Terms):
    """Figures about a model, and perhaps about the spec's products."""

    hook: ClassVar[str] = "lossgrid_analyses"

    @abc.abstractmethod
    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        """Numbers, text, arrays, lists and tables of them, by name. NaN and None mean undefined."""

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        """Refuse, without computing, an analysis that does not suit the model or the products."""
