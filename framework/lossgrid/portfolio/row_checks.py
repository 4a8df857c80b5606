"""Refusing rows whose keys are missing or contradict each other, and warning of doubtful ones."""

import collections
from collections.abc import Iterable, Mapping

import numpy as np

from lossgrid.core import accuracy, limits
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown
from lossgrid.interfaces.names import Names
from lossgrid.portfolio.columns import Columns
from lossgrid.portfolio.name import ALTERNATIVES, CURVE_KEYS, LOSS_KEYS
from lossgrid.portfolio.rows import sortable

_MOST_SPELLINGS = 5


def check_keys(columns: Columns, settled: Array, from_table: bool) -> None:
    for keys in ALTERNATIVES:
        _check_alternatives(columns, keys, settled, from_table)
    if "default_date" in columns.values:
        columns.refuse(columns.has("default_date") & ~settled, "`default_date` needs `defaulted = true`. Add it.")
    if "amortization" in columns.values:
        endless = (columns.values["amortization"] == "linear") & ~columns.has("maturity") & ~settled
        columns.refuse(endless, "linear amortization needs a `maturity`. Add it.")


def _check_alternatives(columns: Columns, keys: tuple[str, ...], settled: Array, from_table: bool) -> None:
    given = {key: rows for key in keys if (rows := columns.has(key)).any()}
    count = np.sum([np.zeros(columns.size, int), *given.values()], axis=0)
    columns.refuse(count > 1, f"{' and '.join(given)} are alternatives. List the unwanted ones in `ignore`.")
    if keys not in (CURVE_KEYS, LOSS_KEYS):
        return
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


def check_names(columns: Columns, names: Names, settled: Array) -> None:
    limits.NAMES.check(columns.numbers("count", 1).sum())
    tiny = (names.notionals > 0) & (names.notionals < 1e-30)
    columns.refuse(tiny, "the notional is below 1e-30. Give 0, or change its unit.")
    if settled.all():
        raise LossgridError("every name has defaulted. Leave at least one alive.")
    if not names.notionals[~settled].any():
        raise LossgridError("every live name has a notional of 0. Give at least one a notional.", "notional")
    if "name" in columns.values and len(set(names.labels)) < len(names):
        label = next(label for label, count in collections.Counter(names.labels).items() if count > 1)
        columns.refuse(
            names.labels == label,
            f"the name {shown(label)} is repeated. If these are loans to one borrower, make this their `borrower` "
            "instead of their name. Otherwise rename them, or pick one date's rows with `where`.",
        )
    if names.borrowers:
        dependence = {"sector": names.sector, "copula": names.link, "loading or correlation": names.loadings}
        for rows, message in disagreements(np.where(settled, -1, names.borrower), names, dependence):
            columns.refuse(rows, message)
    labels = {"sector": names.sectors, "borrower": names.borrowers, "group": {g for each in names.groups for g in each}}
    labels |= {f"tags.{tag}": dict.fromkeys(column.tolist()) for tag, column in names.tags.items()}
    for key, values in labels.items():
        _warn_of_spellings(key, values)


def disagreements(borrower: Array, names: Names, columns: Mapping[str, object]) -> Iterable[tuple[Array, str]]:
    """For each key on which a borrower's loans differ: two such loans, marked, and a message."""
    rows, first = np.flatnonzero(borrower >= 0), np.zeros(len(names.borrowers), np.int64)
    first[borrower[rows[::-1]]] = rows[::-1]
    for key, column in columns.items():
        for values in sortable({key: column}):
            for row in rows[~np.isclose(values[rows], values[first[borrower[rows]]], rtol=1e-9, atol=0)][:1]:
                message = (
                    f"the borrower {shown(names.borrowers[borrower[row]])} has loans that differ in their {key}. "
                    "They default by one draw, so they must depend on the factors in one way. Make them agree."
                )
                yield np.isin(np.arange(len(names)), [first[borrower[row]], row]), message


def _warn_of_spellings(key: str, labels: Iterable[str | None]) -> None:
    """Labels that differ only in case or spacing are taken as they are, and so as different."""
    seen: dict[str, str] = {}
    pairs = []
    for label in filter(None, labels):
        if (earlier := seen.setdefault("".join(label.split()).casefold(), label)) != label:
            pairs.append(" and ".join(map(shown, sorted([earlier, label]))))
    if pairs:
        more = f"; and {len(pairs) - _MOST_SPELLINGS:,} more" if len(pairs) > _MOST_SPELLINGS else ""
        accuracy.warn(
            f"portfolio.{key}: {'; '.join(sorted(pairs)[:_MOST_SPELLINGS])}{more} differ only in case or spacing, and "
            "count as different. If they are one, spell them alike."
        )
