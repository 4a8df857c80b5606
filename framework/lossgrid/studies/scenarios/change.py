"""One change of one key, and how it applies to a deal's tables."""

from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any, Literal

import attrs
import numpy as np

from lossgrid.core.errors import LossgridError, inside
from lossgrid.core.parameters import Domain, Terms
from lossgrid.core.parameters.convert import keys_of
from lossgrid.core.parameters.values import Stated, as_number
from lossgrid.market import Market
from lossgrid.portfolio.adjustment import scalable_keys
from lossgrid.portfolio.name import OWN_KEYS, is_name_key
from lossgrid.studies import paths
from lossgrid.studies.changes import with_change
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.declared import declared
from lossgrid.studies.objects import opened
from lossgrid.studies.paths import KeyPath

Operation = Literal["set", "scale", "shift"]
#: What marks each operation in a grid point's label.
SIGNS: dict[Operation, str] = {"set": "=", "scale": "×", "shift": "+"}


@attrs.frozen(eq=False)
class Change:
    #: The scenario's key that asks for it, such as "scale_grid".
    key: str
    operation: Operation
    path: KeyPath
    value: Any

    @property
    def dotted(self) -> str:
        return paths.dotted(self.path)

    @property
    def is_neutral(self) -> bool:
        """Whether it scales by 1 or shifts by 0."""
        return self.operation != "set" and as_number(self.value) == (self.operation == "scale")


def is_of_names(path: KeyPath) -> bool:
    """Whether this is a key that each name has, or one entry of it: a spread's tenor, or a plugin's weight."""
    if path[0] != "portfolio" or len(path) not in (2, 3) or not is_name_key(path[1]):
        return False
    return len(path) == 2 or path[1] == "spreads" or path[1] not in OWN_KEYS


def changed_tables(
    base: Tree, changes: Iterable[Change], only: Mapping[str, Any], market_of: Callable[[Tree], Market]
) -> Tree:
    """The whole tables that the changes alter. `market_of` builds the market of a tree."""
    tree = base
    for change in changes:
        with inside(change.key):
            tree = _applied(tree, change, only, market_of)
    return {key: table for key, table in tree.items() if table is not base.get(key)}


def _applied(tree: Tree, change: Change, only: Mapping[str, Any], market_of: Callable[[Tree], Market]) -> Tree:
    path = change.path
    if path[0] not in keys_of(Deal):
        raise LossgridError(f"a scenario cannot change this. Begin with: {', '.join(keys_of(Deal))}.", change.dotted)
    if _adjusts_names(change):
        # A plain change would only set a default, which a name's own key hides.
        tree = opened(tree, ("portfolio", "adjust"))
        adjustment = {"only": only, change.operation: {".".join(map(str, path[1:])): change.value}}
        return paths.with_value(tree, ("portfolio", "adjust"), [*tree["portfolio"].get("adjust", ()), adjustment])
    if only and path[0] == "portfolio":
        raise LossgridError("this cannot change for some names only. Set the whole key.", change.dotted)
    tree = opened(tree, path)
    if change.operation == "set":
        return with_change(tree, path, change.value)
    key = declared(tree, path)
    with inside(change.dotted):
        amount = as_number(change.value)
        Domain(rate=key.domain.rate and change.operation == "shift").check(amount)
        if change.operation == "shift" and path == ("market", "rate"):
            return {**tree, "market": market_of(tree).shifted(amount)}
        value = _moved(_present_value(tree, path, key.owner), change.operation, amount)
    loading = (*path[:-1], "loading")
    if path[-1] == "correlation" and as_number(paths.value_at(tree, loading) or 0) < 0 <= value:
        return with_change(tree, loading, -(value**0.5))  # A correlation alone would lose the loading's sign.
    return with_change(tree, path, value)


def _adjusts_names(change: Change) -> bool:
    if not is_of_names(change.path):
        return False
    return len(change.path) == 2 if change.operation == "set" else change.path[1] in scalable_keys()


def _present_value(tree: Tree, path: KeyPath, owner: type) -> Any:
    """The key's value, or else what its alternative or its default says."""
    if (value := paths.value_at(tree, path)) is not None:
        return value
    for key, other, power in (("correlation", "loading", 2), ("loading", "correlation", 0.5)):
        if path[-1] == key and (value := paths.value_at(tree, (*path[:-1], other))) is not None:
            return as_number(value) ** power
    if (declaration := keys_of(owner).get(str(path[-1]))) and isinstance(declaration.default, float | int):
        return declaration.default
    raise LossgridError("the spec does not set this key, so there is nothing to scale or shift. Use `set`.")


def _moved(value: Any, operation: Operation, amount: float) -> Any:
    """A number, or each number in a list or a table, scaled or shifted."""
    if isinstance(value, Terms) or (isinstance(value, Mapping) and value.keys() & {"type", "file", "frame"}):
        raise LossgridError(f"this is not a list or a table of numbers. Name one of its keys to {operation}.")
    if isinstance(value, Mapping):
        return {key: _moved(entry, operation, amount) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        moved = [_moved(entry, operation, amount) for entry in value]
        for place in range(len(value)) if _is_correlation_matrix(value) else ():
            moved[place][place] = 1.0
        return moved
    if operation == "scale":
        return Stated(as_number(value) * amount)
    # Decimals keep 0.1 + 0.2 at 0.3, so that losses still share their unit.
    return Stated(Decimal(repr(float(as_number(value)))) + Decimal(repr(float(amount))))


def _is_correlation_matrix(rows: Any) -> bool:
    square = all(isinstance(row, list | tuple | np.ndarray) and len(row) == len(rows) for row in rows)
    return square and all(
        as_number(rows[i][j]) == (1 if i == j else as_number(rows[j][i]))
        for i in range(len(rows))
        for j in range(i + 1)
    )
