"""Checked columns turned into live names, their curve quotes and what has been settled."""

import collections
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.interfaces.loss_law import LossLaw, mean_pmf
from lossgrid.interfaces.name_keys import NameKeys, declarations_in
from lossgrid.interfaces.names import Names
from lossgrid.portfolio.columns import Columns
from lossgrid.portfolio.curve_quotes import CurveQuotes
from lossgrid.portfolio.name import ALTERNATIVES, CURVE_KEYS, LOSS_KEYS
from lossgrid.portfolio.rows import distinct_rows, indexed, sortable
from lossgrid.portfolio.steps import complement


@attrs.frozen(kw_only=True, eq=False)
class Holdings:
    names: Names
    #: The per-name keys that the loss laws have used.
    read_by_laws: tuple[type[NameKeys], ...]
    quotes: CurveQuotes
    #: The original notional, with that of settled names.
    notional: float
    settled_count: int
    settled_loss: float
    settled_recovery: float


def holdings(columns: Columns, ratings: Mapping[str, float] | None, from_table: bool) -> Holdings:
    settled = columns.numbers("defaulted", 0) > 0
    _check_alternatives(columns, settled, from_table)
    counts, notionals = columns.numbers("count", 1), columns.numbers("notional", 1)
    limits.NAMES.check(counts.sum())
    columns.refuse((notionals > 0) & (notionals < 1e-30), "the notional is below 1e-30. Give 0, or change its unit.")
    if settled.all():
        raise LossgridError("every name has defaulted. Leave at least one alive.")
    if not (counts * notionals)[~settled].any():
        raise LossgridError("every live name has a notional of 0. Give at least one a notional.", "notional")

    law, laws = _indexed(columns, "loss")
    columns.refuse(settled & (law >= 0), "a settled default has a known loss. Give `recovery`, not `loss`.")
    lgds = np.where(columns.has("lgd"), columns.numbers("lgd"), complement(columns.numbers("recovery")))
    link, links = _indexed(columns, "copula")
    sector, sectors = _indexed(columns, "sector")
    group, groups = _indexed(columns, "group")
    names = Names(
        labels=_labels(columns),
        counts=counts.astype(np.int64),
        notionals=notionals,
        lgds=lgds,
        law=law,
        laws=laws,
        link=link,
        links=links,
        loadings=np.where(columns.has("loading"), columns.numbers("loading"), np.sqrt(columns.numbers("correlation"))),
        sector=sector,
        sectors=sectors,
        group=group,
        groups=tuple((each,) if isinstance(each, str) else each for each in groups),
        plugin_columns=columns.plugin_columns(),
    )
    names, declarations = _with_own_laws(names), tuple(dict.fromkeys(declarations_in(laws)))
    lgds = np.where(names.law >= 0, np.array([*map(_mean_loss, names.laws), np.nan])[names.law], lgds)
    names = attrs.evolve(names, lgds=lgds)
    live, amounts = np.flatnonzero(~settled), (counts * notionals)[settled]
    return Holdings(
        names=names.take(live) if settled.any() else names,
        read_by_laws=declarations,
        quotes=_curve_quotes(columns, ratings, lgds, settled).take(live),
        notional=float((counts * notionals).sum()),
        settled_count=int(counts[settled].sum()),
        settled_loss=float(amounts @ lgds[settled]),
        settled_recovery=float(amounts @ complement(lgds[settled])),
    )


def _check_alternatives(columns: Columns, settled: Array, from_table: bool) -> None:
    for keys in ALTERNATIVES:
        given = {key: rows for key in keys if (rows := columns.has(key)).any()}
        count = np.sum([np.zeros(columns.size, int), *given.values()], axis=0)
        columns.refuse(count > 1, f"{' and '.join(given)} are alternatives. List the unwanted ones in `ignore`.")
        if keys in (CURVE_KEYS, LOSS_KEYS):
            what = "default curve" if keys is CURVE_KEYS else "loss at default"
            message = f"the {what} is missing. Give one of: {', '.join(keys)}."
            if from_table and given:
                message = f"{' or '.join(given)} is blank. Fill it in, or set a default under [portfolio]."
            elif from_table:
                message += f' If a column holds it, name it like columns = {{ {keys[1]} = "its header" }}.'
            missing = (count == 0) & ~(settled & (keys is CURVE_KEYS))
            if missing.all() and not given:
                raise LossgridError(message)
            columns.refuse(missing, message)


def _indexed(columns: Columns, key: str) -> tuple[Array, tuple[Any, ...]]:
    """The distinct values of a column in order of first appearance, and each row's index into them."""
    if key not in columns.values:
        return np.full(columns.size, -1), ()
    return indexed(columns.values[key])


def _with_own_laws(names: Names) -> Names:
    """Replace each loss law that reads per-name keys by one law for each distinct set of their values."""
    if not any(law.per_name_keys for law in names.laws):
        return names
    index = names.law.copy()
    laws: dict[LossLaw, int] = {}
    for place, law in enumerate(names.laws):
        rows = np.flatnonzero(names.law == place)
        if law.per_name_keys is None:
            own, kind = [law], np.zeros(len(rows), int)
        else:
            values = names.take(rows).read(law.per_name_keys)
            first, kind = distinct_rows(sortable(values))
            own = [law.for_name(law.per_name_keys(**_row_of(values, row))) for row in first]
        index[rows] = np.array([laws.setdefault(each, len(laws)) for each in own])[kind]
    return attrs.evolve(names, law=index, laws=tuple(laws))


def _row_of(values: Mapping[str, Any], row: int) -> dict[str, Any]:
    """One row of what `Names.read` gives, without its blanks."""
    cells = {key: _row_of(each, row) or None if isinstance(each, dict) else each[row] for key, each in values.items()}
    return {key: cell for key, cell in cells.items() if cell is not None and cell == cell}


def _mean_loss(law: LossLaw) -> float:
    support, pmf = np.asarray(law.support(), float), mean_pmf(law)
    if support.shape != pmf.shape or not 0 <= support.min() <= support.max() <= 1:
        raise LossgridError(f"{law!r} needs one loss from 0 to 1 for each probability. Mend its support.", "loss")
    return float(support @ pmf)


def _labels(columns: Columns) -> Array:
    given: Iterable[str | None] = columns.values.get("name", [None] * columns.size)
    labels = np.array([f"#{row}" if label is None else label for row, label in enumerate(given, 1)], object)
    if "name" in columns.values and len(set(labels)) < len(labels):
        label = next(label for label, count in collections.Counter(labels).items() if count > 1)
        columns.refuse(
            labels == label,
            f"the name {shown(label)} is repeated. Merge the rows, rename them, or pick one date's with `where`.",
        )
    return labels


def _curve_quotes(columns: Columns, ratings: Mapping[str, float] | None, lgds: Array, settled: Array) -> CurveQuotes:
    pds = columns.numbers("pd")
    rating, names = _indexed(columns, "rating")
    for index, name in enumerate(names):
        if name not in (ratings or {}):
            known = suggestion(name, ratings) if ratings else "Add a table of them, like { BBB = 0.002 }."
            columns.refuse(rating == index, f"the rating {shown(name)} is not in `ratings`. {known}")
    if ratings:
        pds = np.where(rating >= 0, np.array([*(ratings[name] for name in names), np.nan])[rating], pds)
    quoted = np.any([columns.has(key) for key in ("spread", "spreads", "upfronts")], axis=0) & ~settled
    columns.refuse(quoted & (lgds == 0), "with no loss at default, a spread says nothing. Give `hazard` or `pd`.")
    columns.refuse(columns.has("upfronts") & ~columns.has("coupon"), "upfronts need their `coupon`. Add it.")
    with np.errstate(divide="ignore", over="ignore"):
        from_pds = np.abs(np.log1p(-pds)) / columns.numbers("pd_horizon", 1)
    return CurveQuotes(
        hazards=np.where(np.isnan(pds), columns.numbers("hazard"), from_pds),
        flat_spreads=columns.numbers("spread"),
        spreads=columns.tables.get("spreads", {}),
        upfronts=columns.tables.get("upfronts", {}),
        coupons=columns.numbers("coupon"),
    )
