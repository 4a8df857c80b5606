"""Reading names from a file or a frame."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.core.parameters import Domain
from lossgrid.core.parameters.convert import keys_of
from lossgrid.core.parameters.values import as_when
from lossgrid.interfaces.name_keys import declared_keys, kind_of
from lossgrid.io.readers import Column, Records, TableSource
from lossgrid.portfolio.columns import Columns
from lossgrid.portfolio.name import ALTERNATIVES, Name, family
from lossgrid.portfolio.rows import indexed

# These keys are found by their headers, and are read as these kinds.
_BY_HEADER: dict[str, Any] = {
    **dict.fromkeys(("name", "rating", "sector", "group"), "text"),
    "count": "integer",
    **dict.fromkeys(("notional", "hazard", "pd", "pd_horizon", "spread", "coupon", "recovery", "lgd"), "number"),
    **dict.fromkeys(("loading", "correlation"), "number"),
    "defaulted": "flag",
}
# These are read only if `columns` names them, since many a file has a column such as Maturity for other uses.
_NAMED_ONLY: dict[str, Any] = {
    **dict.fromkeys(("borrower", "amortization", "tags"), "text"),
    **dict.fromkeys(("lgd_std", "lgd_loading", "pds"), "number"),
    "maturity": "when",
    "default_date": "date",
}
_FAMILIES: dict[str, Any] = {"tags": "label", "pds": "time"}


def from_table(source: TableSource, defaults: Name, ignored: Sequence[str], has_ratings: bool) -> Columns:
    """A key is found by its header, unless it is ignored or `columns` maps one of its alternatives."""
    readable = (*_BY_HEADER, "spreads", *_NAMED_ONLY, *Name.extra_keys())
    for key in ignored:
        if key not in readable:
            raise LossgridError(f"{key!r} is not read from files. {suggestion(key, readable)}", "ignore")
    mapped = {key.partition(".")[0] for key in source.columns}
    by_tenor = "upfronts" if "upfronts" in mapped else "spreads"
    hidden = {*ignored, *(key for keys in ALTERNATIVES if mapped & set(keys) for key in keys)}
    hidden |= ({"coupon"} if by_tenor == "spreads" else set()) | (set() if has_ratings else {"rating"})
    hidden -= mapped
    wanted = [*(_own_column(key, defaults) for key in (*_BY_HEADER, *_NAMED_ONLY)), *_plugin_columns(source, mapped)]
    table = source.read(
        [column for column in wanted if column.key not in hidden],
        label=None if "name" in hidden else "name",
        tenor_columns=None if by_tenor in hidden else _own_column(by_tenor, defaults),
    )
    if "notional" not in table and "notional" not in ignored and defaults.notional is None:
        _warn_of_amounts(table)
    if table.family("spreads") and "coupon" not in {*ignored, *mapped}:
        _warn_of_coupons(table)
    return _as_columns(table, by_time=(by_tenor, "pds"))


def refuse_reading_keys(source: TableSource, *more: str) -> None:
    """Refuse the keys that say how to read a table, for a source whose data is written inline."""
    for key in (*keys_of(TableSource), *more):
        if getattr(source, key):
            raise LossgridError("this applies only to a `file` or a `frame`. Remove it.", key)


def _own_column(key: str, defaults: Name) -> Column:
    kind, domain = _BY_HEADER.get(key) or _NAMED_ONLY.get(key, "number"), keys_of(Name)[key].domain
    # A blank is fine if something else may stand in for it; rows left with nothing are refused later.
    optional = key in _NAMED_ONLY or kind in ("text", "flag") or getattr(defaults, key) is not None
    blank_ok = optional or len(family(key)) > 1
    return Column(key, kind, domain, blank_ok=blank_ok, named_only=key in _NAMED_ONLY, by=_FAMILIES.get(key))


def _plugin_columns(source: TableSource, mapped: Collection[str]) -> Iterator[Column]:
    """If plugins declare one key in different ways, it is read in the widest, and checked by the one that uses it."""
    for key in Name.extra_keys():
        declarations = declared_keys()[key]
        try:
            kinds = {kind_of(each) for each in declarations}
        except LossgridError:
            if key in mapped:
                raise
            continue
        domain = declarations[0].domain if len(declarations) == 1 else Domain()
        one_column = isinstance(source.columns.get(key), str | int) and kinds != {"numbers by label"}
        if "numbers by label" in kinds and not one_column:
            yield Column(key, "number", domain, blank_ok=True, named_only=True, by="label")
        else:
            yield Column(key, "text" if "text" in kinds else "number", domain, blank_ok=True, named_only=True)


def _warn_of_amounts(table: Records) -> None:
    if headers := [each.header for each in table.unread if not each.warned and each.holds_amounts()]:
        accuracy.warn(
            f"{table.where} gives no notional, so each name has 1, but {' and '.join(map(shown, headers[:5]))} went "
            f'unread. If the amounts are the notionals, set columns = {{ notional = "{headers[0]}" }}; '
            "if not, set notional = 1."
        )


def _warn_of_coupons(table: Records) -> None:
    for header in [each.header for each in table.unread if each.header.lower().startswith("coupon")][:1]:
        accuracy.warn(
            f"{table.where}: the column {shown(header)} was not read, so the spreads are par spreads. If they are "
            f'conventional spreads, set columns = {{ coupon = "{header}" }}; if not, set ignore = ["coupon"].'
        )


def _as_columns(table: Records, by_time: Collection[str]) -> Columns:
    columns = Columns(len(table), {}, {}, table.place)
    for path, cells in table.values.items():
        key, _, member = path.partition(".")
        column = cells if cells.dtype != object else np.where(cells == "", np.array(None), cells)
        if key == "maturity" and set(map(type, column.tolist())) <= {float, type(None)}:
            column = column.astype(float)  # Plain years then need no conversion one by one.
        if member:
            columns.tables.setdefault(key, {})[as_when(member) if key in by_time else member] = column
        else:
            columns.values[key] = _amortizations(columns, column) if key == "amortization" else column
    return columns


def _amortizations(columns: Columns, cells: Array) -> Array:
    index, texts = indexed(cells)
    for place, text in enumerate(texts):
        if text.lower() not in ("bullet", "linear"):
            columns.refuse(index == place, f'the amortization {shown(text)} is unknown. Write "bullet" or "linear".')
    return np.array([*(text.lower() for text in texts), None], object)[index]
