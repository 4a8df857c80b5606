"""Python objects as a spec's tree, so that studies on objects and on specs share their code."""

from collections.abc import Mapping
from typing import Any

import attrs

from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.core.parameters import Terms
from lossgrid.core.parameters.convert import is_interface, keys_of
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.interfaces.analysis import Analysis
from lossgrid.interfaces.product import Product
from lossgrid.model.model import Model
from lossgrid.studies import paths
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.declared import declared
from lossgrid.studies.paths import KeyPath


def tables_of(
    model: Model, products: Mapping[str, Product] = FrozenDict(), analyses: Mapping[str, Analysis] = FrozenDict()
) -> Tree:
    """A deal's tables, each of which is still a whole object."""
    deal = Deal.around(model, products, analyses)
    return {key: table for key in keys_of(Deal) if (table := getattr(deal, key)) is not None}


def opened(tree: Tree, path: KeyPath) -> Tree:
    """The tree in which each object above `path` has become a table of its keys, so that the path can be set."""
    for depth in range(1, len(path)):
        above = path[:depth]
        if isinstance(value := paths.value_at(tree, above), Terms):
            tree = paths.with_value(tree, above, table_of(value))
            if declared(tree, above).table_class(paths.value_at(tree, above)) is not type(value):
                with inside(paths.dotted(above)):
                    raise LossgridError(f"the keys of {shown(value)} cannot be changed one by one. Give it whole.")
    return tree


def table_of(terms: Terms) -> dict[str, Any]:
    """The arguments that would make the object again."""
    cls = type(terms)
    fields = [field for field in attrs.fields(cls) if field.init and getattr(terms, field.name) is not field.default]
    table = {field.alias: getattr(terms, field.name) for field in fields}
    return {"type": cls, **table} if any(map(is_interface, cls.__mro__)) else table
