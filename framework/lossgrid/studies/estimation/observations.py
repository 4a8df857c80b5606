"""The keys of a spec's ``[observations]`` table, and the counts that its file holds."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown, suggestion
from lossgrid.core.parameters import Domain, When, parameter
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.interfaces.names import Names
from lossgrid.io.readers import Column, Records, TableSource
from lossgrid.io.readers.faults import Cause, Fault, refuse
from lossgrid.io.readers.selection import flattened_columns
from lossgrid.market import Market
from lossgrid.studies.estimation.counts import Counts

_PERIOD = Column("period", "text", required=True)
_FIRMS = Domain(low=0, high=1e9)
_NO_COUNT = (
    "With no `count` column each row is one firm. "
    'If a column holds the number of firms, name it like columns = { count = "its header" }.'
)
# Fewer firms than this in each period suggest that the rows are really classes, whose counts went unread.
_FEWEST_FIRMS = 30
_YEAR_FIRST = re.compile(r"(19|20)\d\d(?!\d{5})")


@attrs.frozen(kw_only=True)
class Observations(TableSource):
    """A history of defaults, to which the keys marked `fit` are fitted by maximum likelihood.

    In long form the columns are `period`, `name` (a row of the portfolio), `count` and `defaults`. Without `count`,
    each row is one firm. In wide form, `columns.count` and `columns.defaults` give a column for each name.
    """

    period_length: When = parameter(default=1.0, doc='The length of one period: years, or a tenor such as "3M".')
    compare: Mapping[str, Any] = parameter(
        default=FrozenDict(), doc="Other `[model]` tables by name, to fit to the same history and rank by AIC."
    )
    intervals: Sequence[str] | None = parameter(
        default=None, doc="The fitted keys that get an interval; all by default. Intervals take most of the time."
    )
    stress: Sequence[str] | None = parameter(
        default=None,
        doc="The fitted keys to run as scenarios at both ends of their intervals; by default those of dependence.",
    )

    def __attrs_post_init__(self) -> None:
        self.one_of("file", "frame")

    def years(self, market: Market) -> float:
        """The length of a period."""
        with inside("period_length"):
            if not isinstance(self.period_length, float | str) or (years := market.time(self.period_length)) <= 0:
                raise LossgridError(f'{self.period_length} is not a length. Give years above 0, or a tenor like "3M".')
        return years

    def counts(self, names: Names) -> tuple[Counts, Array]:
        """The history, and the row of `names` for each of its classes."""
        by_name = [key for key, _ in flattened_columns(self.columns) if key.startswith(("count.", "defaults."))]
        entries = self._wide(by_name, names) if by_name else self._long(names)
        entries.check()
        counts, rows = entries.summed()
        _check_borrowers(names.take(rows))
        if self.period_length in (1, "1Y", "12M"):
            _check_one_a_year(counts.periods)
        return counts, rows

    def _wide(self, keys: Sequence[str], names: Names) -> "_Entries":
        labels, row_of = list(dict.fromkeys(key.partition(".")[2] for key in keys)), _rows_by_label(names)
        for label in labels:
            for kind in ("count", "defaults"):
                with inside(f"columns.{kind}.{label}"):
                    if label not in row_of:
                        raise LossgridError(f"the portfolio has no such live name. {suggestion(label, row_of)}")
                    if f"{kind}.{label}" not in keys:
                        raise LossgridError("this is missing. Each name needs a column of both count and defaults.")
        wanted = [Column(key, "integer", _FIRMS, required=True, blank_ok=True) for key in keys]
        table = self.read([_PERIOD, *wanted], label="period")
        firms, defaults = (
            np.concatenate([table[f"{kind}.{label}"] for label in labels]).astype(float)
            for kind in ("count", "defaults")
        )
        lines = np.tile(np.arange(len(table)), len(labels))
        rows = np.repeat([row_of[label] for label in labels], len(table))
        # Two blanks say that the class was not followed in that period.
        kept = ~(np.isnan(firms) & np.isnan(defaults))
        return _Entries(table, names, lines[kept], rows[kept], firms[kept], defaults[kept])

    def _long(self, names: Names) -> "_Entries":
        common = [_PERIOD, Column("name", "text", required=len(names) > 1), Column("count", "integer", _FIRMS)]
        # Only `count` tells whether defaults are numbers or flags.
        with accuracy.collecting():
            by_firm = "count" not in self.read([*common, Column("defaults", "text", required=True)], label="period")
        try:
            wanted = Column("defaults", "flag" if by_firm else "integer", _FIRMS, required=True)
            table = self.read([*common, wanted], label="period")
        except LossgridError as error:
            raise LossgridError(f"{error.message}\n{_NO_COUNT}" if by_firm else error.message, error.path) from None
        firms, defaults = (
            np.ones(len(table)) if by_firm else table["count"].astype(float),
            table["defaults"].astype(float),
        )
        rows = _named_rows(table, names) if "name" in table else np.zeros(len(table), int)
        return _Entries(table, names, np.arange(len(table)), rows, firms, defaults, by_firm)


def _check_borrowers(names: Names) -> None:
    for borrower in np.flatnonzero(np.bincount(names.borrower[names.borrower >= 0]) > 1):
        one, other, *_ = names.labels[names.borrower == borrower]
        raise LossgridError(
            f"{shown(one)} and {shown(other)} share the borrower {shown(names.borrowers[borrower])}, but a history "
            "counts separate firms. Observe one row for each borrower."
        )


def _check_one_a_year(periods: Sequence[str]) -> None:
    for one, other in itertools.pairwise(periods):
        if _YEAR_FIRST.match(one) and _YEAR_FIRST.match(other) and one[:4] == other[:4]:
            accuracy.warn(
                f"The periods {one} and {other} seem to lie in one year, but each is taken to last a year. Set "
                'observations.period_length, like "3M". If they are years that overlap, keep one in each year.'
            )
            return


def _rows_by_label(names: Names) -> dict[str, int]:
    return {label: row for row, label in enumerate(names.labels)}


def _named_rows(table: Records, names: Names) -> Array:
    row_of = _rows_by_label(names)
    rows = np.array([row_of.get(label, -1) for label in table["name"]])
    firsts = {table["name"][line]: int(line) for line in np.flatnonzero(rows < 0)[::-1]}
    faults: list[Fault] = []
    for label, line in sorted(firsts.items(), key=lambda entry: entry[1]):
        advice = suggestion(label, row_of) if len(faults) < 3 else ""
        cause = Cause(f"is not a live name of the portfolio. Add it there, or leave it out with `where`. {advice}")
        faults.append(Fault(line, cause, "name", label))
    refuse(faults, table)
    return rows


@attrs.frozen(eq=False)
class _Entries:
    """A history in long form: the firms and defaults that one line of the table gives for one row of the names."""

    table: Records
    names: Names
    lines: Array
    rows: Array
    firms: Array
    defaults: Array
    by_firm: bool = False

    def check(self) -> None:
        faults = []
        for at in np.flatnonzero(~(self.defaults <= self.firms)):
            label, firms, defaults = shown(self.names.labels[self.rows[at]]), self.firms[at], self.defaults[at]
            if np.isnan(firms + defaults):
                cause = f"{label} has only one of count and defaults. Give both, or leave both blank."
            else:
                cause = (
                    f"{label} has more defaults ({defaults:,.0f}) than firms ({firms:,.0f}). "
                    "Give as `count` the firms alive at the start of the period."
                )
            faults.append(Fault(int(self.lines[at]), Cause(cause)))
        refuse(faults, self.table)
        if not self.firms.any():
            raise LossgridError(f"{self.table.where} counts no firm in any period. Check the columns.")

    def summed(self) -> tuple[Counts, Array]:
        """A period or a class with no firms is left out."""
        kept, names = self.firms > 0, self.names
        lines, labels = self.lines[kept], self.table["period"][self.lines[kept]]
        periods = _in_order(list(dict.fromkeys(labels)))
        place_of = {period: place for place, period in enumerate(periods)}
        rows, classes = np.unique(self.rows[kept], return_inverse=True)
        cells = np.array([place_of[label] for label in labels]) * len(rows) + classes
        firms, defaults = (
            np.bincount(cells, values[kept], len(periods) * len(rows)).reshape(len(periods), -1)
            for values in (self.firms, self.defaults)
        )
        if self.by_firm and firms.max() == 1 and len(rows) < _FEWEST_FIRMS:
            accuracy.warn(f"{self.table.where} has only {len(rows)} firms. {_NO_COUNT}")
        repeats = np.setdiff1d(np.arange(len(cells)), np.unique(cells, return_index=True)[1])
        if len(repeats) and not self.by_firm:
            accuracy.warn(
                f"{self.table.place(lines[repeats[0]])} repeats the period of an earlier row of "
                f"{shown(names.labels[rows[classes[repeats[0]]]])}, so their counts were added up. "
                "If they are the same firms, remove one."
            )
        return Counts(periods=tuple(periods), classes=tuple(names.labels[rows]), firms=firms, defaults=defaults), rows


def _in_order(periods: list[str]) -> list[str]:
    """Numbers, and labels that begin with a year, are sorted. Any others keep the table's order."""
    if all(period.isdecimal() for period in periods):
        return sorted(periods, key=lambda period: (len(period), period))
    if all(map(_YEAR_FIRST.match, periods)):
        return sorted(periods, key=lambda period: re.sub(r"\d+", lambda digits: digits[0].zfill(8), period))
    return periods
