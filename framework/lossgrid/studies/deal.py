"""A deal: the model, products and analyses of a spec, as objects. A tree is the same as nested dicts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import attrs

from lossgrid.core import accuracy
from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.core.parameters import Terms, parameter
from lossgrid.core.parameters.convert import Context, converted
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.interfaces.analysis import Analysis
from lossgrid.interfaces.engine import Engine
from lossgrid.interfaces.product import Product
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.market import Market
from lossgrid.model.given import Given
from lossgrid.model.model import Model
from lossgrid.portfolio.portfolio import Portfolio
from lossgrid.studies import hints
from lossgrid.studies.product_table import ProductTable

Tree = Mapping[str, Any]
_EXAMPLES = {
    "portfolio": 'file = "names.csv", or size = 125, spread = "60bp" and recovery = 0.4',
    "model": 'copula = { type = "gaussian", correlation = 0.3 }',
}


@attrs.frozen(kw_only=True)
class Deal(Terms):
    """The tables of a spec that describe one model, with the products to price and the analyses to run on it."""

    portfolio: Portfolio = parameter(doc="The names.")
    model: FactorStructure = parameter(doc="How their defaults depend on each other.")
    engine: Engine | None = parameter(default=None, doc="How losses are added up, and how accurately.")
    market: Market = parameter(default=attrs.Factory(Market), doc="The trade date and interest rates.")
    given: Given | None = parameter(default=None, doc="Events to condition on.")
    products: Mapping[str, Product] = parameter(default=FrozenDict(), doc="What to price, by name.")
    quotes: ProductTable | None = parameter(
        default=None, doc="A table with a row for each quoted product, such as each tranche and maturity."
    )
    analyses: Mapping[str, Analysis] = parameter(default=FrozenDict(), doc="What to measure, by name.")
    _built: Model | None = attrs.field(default=None, init=False, eq=False, repr=False)
    #: What each table warned of while it was built.
    _warnings: dict[str, tuple[str, ...]] = attrs.field(factory=dict, init=False, eq=False, repr=False)
    #: Those of the products that came from `quotes`.
    _tabled: Mapping[str, Product] = attrs.field(factory=dict, init=False, eq=False, repr=False)

    @classmethod
    def of(cls, tree: Tree, folder: Path | None) -> Self:
        """The deal in a tree that has nothing left to fit. Paths are relative to `folder`."""
        objects, warnings = _objects(tree, folder)
        deal = cls(**objects)
        deal._warnings.update(warnings)
        return deal._with_products(deal._read_quotes(), deal.products)

    @classmethod
    def around(
        cls,
        model: Model,
        products: Mapping[str, Product] = FrozenDict(),
        analyses: Mapping[str, Analysis] = FrozenDict(),
    ) -> Self:
        """The deal whose `built` is this very model."""
        if not isinstance(model, Model):
            raise LossgridError(f"{shown(model)} is not a Model. Make one like Model(portfolio, structure).", "model")
        parts: dict[str, Any] = {key: getattr(model, key) for key in ("portfolio", "engine", "market", "given")}
        return cls(model=model.structure, products=products, analyses=analyses, **parts)._holding(model)

    def changed(self, tables: Tree, folder: Path | None) -> Self:
        """This deal with some whole tables replaced. Curves and grids are kept where they still apply."""
        objects, warnings = _objects(tables, folder)
        other = attrs.evolve(self, **objects)
        other._warnings.update(self._warnings | warnings)
        listed = {name: each for name, each in self.products.items() if name not in self._tabled}
        other._with_products(
            other._read_quotes() if "quotes" in tables else self._tabled,
            other.products if "products" in tables else listed,
        )
        changes = {key: getattr(other, key) for key in ("portfolio", "market", "given") if key in tables}
        changes |= {} if other.engine is None else {"engine": other.engine}
        return other._holding(self.built.replace(structure=other.model, **changes))

    @property
    def built(self) -> Model:
        """The portfolio under the model."""
        if self._built is None:
            engine = () if self.engine is None else (self.engine,)
            self._holding(Model(self.portfolio, self.model, *engine, given=self.given, market=self.market))
        assert self._built is not None
        return self._built

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts that building the objects raised, which every result of the deal repeats."""
        return tuple(text for texts in self._warnings.values() for text in texts)

    def _read_quotes(self) -> Mapping[str, Product]:
        with inside("quotes"):
            return {} if self.quotes is None else self.quotes.products()

    def _with_products(self, tabled: Mapping[str, Product], listed: Mapping[str, Product]) -> Self:
        for name in tabled.keys() & listed.keys():
            raise LossgridError("a row of [quotes] has this name too. Rename one of them.", f"products.{name}")
        object.__setattr__(self, "_tabled", tabled)
        object.__setattr__(self, "products", FrozenDict({**tabled, **listed}))
        return self

    def _holding(self, model: Model) -> Self:
        object.__setattr__(self, "_built", model)
        return self

    def check(self) -> None:
        """Refuse whatever can be found wrong without pricing."""
        self.built.check()
        for name, product in self.products.items():
            with inside(f"products.{name}"):
                product.check(self.built)
        for name, analysis in self.analyses.items():
            with inside(f"analyses.{name}"):
                analysis.check(self.built, self.products)


def check_outline(tree: Tree) -> None:
    """Refuse a spec that lacks a table, or whose products or analyses have no names."""
    for key, example in _EXAMPLES.items():
        if key not in tree:
            message = (
                f"this table is missing. Add [{key}], with keys like {example}. `lossgrid init` writes an example."
            )
            raise LossgridError(message, key)
    for key in ("products", "analyses"):
        table = tree.get(key)
        if isinstance(table, list) or (isinstance(table, Mapping) and isinstance(table.get("type"), str)):
            raise LossgridError(f"each needs a name of your choice. Head each one's keys with [{key}.NAME].", key)


def _objects(tables: Tree, folder: Path | None) -> tuple[dict[str, Any], dict[str, tuple[str, ...]]]:
    """Each table as an object, and the warnings that building it gave."""
    objects: dict[str, Any] = {}
    warnings, context = {}, Context(folder, hints.find_type, hints.home_of)
    for key, table in tables.items():
        with accuracy.collecting() as found:
            try:
                objects |= converted(Deal, {key: table}, context)
            except RecursionError:
                raise LossgridError("the spec is nested too deeply. Flatten it.") from None
        warnings[key] = tuple(text for each in found for text in each.warnings)
    return objects, warnings
