"""What a rating says of default: master scales and transition matrices."""

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.core.parameters import Domain, Number, When, parameter
from lossgrid.core.parameters.values import as_when
from lossgrid.io.readers import Column, TableSource
from lossgrid.market import Market
from lossgrid.portfolio.reading import refuse_reading_keys
from lossgrid.portfolio.term_structures import TermStructures

_PROBABILITY = Domain(low=0, high=1)
# Published matrices are rounded to a hundredth of a percent in each cell.
_ROUNDING = 5.1e-4
# Each name's curve has a hazard for every year that is tabulated, so a larger book gets fewer years.
_MOST_HAZARDS, _FEWEST_YEARS, _MOST_YEARS = 3_000_000, 10, 100


@attrs.frozen(kw_only=True)
class MasterScale(TableSource):
    """A table of ratings, with the columns `rating` and `pd`, or a column of cumulative probabilities for each time."""

    def pds(self) -> dict[str, Any]:
        """For each rating, its `pd` or its `pds`."""
        wanted = [Column("rating", "text", required=True), Column("pd", "number", _PROBABILITY)]
        by_time = Column("pds", "number", _PROBABILITY, blank_ok=True, by="time")
        table = self.read(wanted, label="rating", tenor_columns=by_time)
        columns = {as_when(when): column for when, column in table.family("pds").items()}
        if bool(columns) == ("pd" in table):
            raise LossgridError(
                f"{table.where} needs either a column `pd`, or one for each time with headers like 1Y and 3Y. "
                'Choose with columns = { pd = "its header" } or { pds = { 1Y = "its header" } }.'
            )
        found: dict[str, Any] = {}
        for row, rating in enumerate(table["rating"]):
            if rating in found:
                raise LossgridError(f"{table.place(row)}: this rating is repeated. Keep one of its rows.")
            by_row = {when: column[row] for when, column in columns.items() if not np.isnan(column[row])}
            found[rating] = by_row if columns else table["pd"][row]
        return found


@attrs.frozen(kw_only=True)
class Transitions(TableSource):
    """The probabilities of moving between ratings in one year, as `ratings` and `matrix` or in a `file`."""

    ratings: Sequence[str] | None = parameter(
        default=None, doc="The ratings from best to worst, and then default; unless the file labels them."
    )
    matrix: Sequence[Sequence[Number]] | None = parameter(
        0, 100, default=None, doc="A row for each rating, which sums to 1 or to 100. Default's row may be left out."
    )
    years: int | None = parameter(
        1, 1000, default=None, doc="The years that the default curves cover: 100, down to 10 in the largest books."
    )
    #: The ratings from best to worst, and then default.
    labels: tuple[str, ...] = attrs.field(init=False, eq=False, repr=False)
    _one_year: Array = attrs.field(init=False, eq=False, repr=False)
    #: What was mended, which every result repeats.
    notes: tuple[str, ...] = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        source = self.one_of("matrix", "file", "frame")
        if source == "matrix":
            refuse_reading_keys(self)
        with accuracy.collecting() as found:
            labels, rows = (None, self.matrix or ()) if source == "matrix" else self.read_matrix(square=False)
            if self.ratings and labels and list(self.ratings) != labels:
                raise LossgridError(f"the table's own labels are {', '.join(labels)}. Remove this key.", "ratings")
            named = tuple(self.ratings or labels or ())
            if len(set(named)) < max(len(named), 2):
                raise LossgridError(
                    'name each rating once, best first and default last, like ["A", "B", "D"].', "ratings"
                )
            with inside(source):
                object.__setattr__(self, "_one_year", _stochastic(rows, named))
        object.__setattr__(self, "labels", named)
        object.__setattr__(self, "notes", accuracy.merged(found).warnings)

    def over(self, years: int) -> Array:
        """The matrix for a whole number of years."""
        return np.linalg.matrix_power(self._one_year, years)

    def scale_for(self, rows: int) -> "RatingScale":
        """Each rating's probability of default by each whole year, for a book of this many rows."""
        years = self.years or min(max(_MOST_HAZARDS // rows, _FEWEST_YEARS), _MOST_YEARS)
        columns = [self._one_year[:, -1]]
        for _ in range(years - 1):
            columns.append(np.clip(self._one_year @ columns[-1], columns[-1], 1))
        times = tuple(float(year + 1) for year in range(years))
        no_single_pds = np.full(len(self.labels), np.nan)
        return RatingScale(self.labels, no_single_pds, TermStructures(times, np.transpose(columns)), years)


def _stochastic(rows: Sequence[Sequence[float]] | Array, labels: Sequence[str]) -> Array:
    """The checked square matrix. What rounding left over goes to the diagonal, so default probabilities stay."""
    size = len(labels)
    if len(rows) not in (size - 1, size):
        raise LossgridError(f"it has {len(rows)} rows for {size} ratings. Give a row for each.")
    for label, row in zip(labels, rows, strict=False):
        if len(row) != size:
            raise LossgridError(f"row {shown(label)} has {len(row)} numbers for {size} ratings. Give one for each.")
        if min(row) < 0:
            raise LossgridError(f"row {shown(label)} holds {min(row):g}. Give probabilities.")
    given, matrix = np.array(rows, float), np.eye(size)
    whole = 100 if np.median(given.sum(axis=1)) > 10 else 1
    matrix[: len(given)] = given / whole
    missing = 1 - matrix.sum(axis=1)
    for at in np.flatnonzero((np.abs(missing) > _ROUNDING) | (np.diag(matrix) + missing < -1e-12))[:1]:
        raise LossgridError(
            f"row {shown(labels[at])} sums to {given[at].sum():.6g}, not {whole}. Correct it; if withdrawn ratings "
            "were left out, spread their share over the others."
        )
    if matrix[-1, :-1].any():
        raise LossgridError(
            f"the last rating, {shown(labels[-1])}, must be default, which no name leaves. Put it last."
        )
    if np.abs(missing).max() > 1e-9:
        accuracy.warn(
            f"The rows of portfolio.transitions miss 1 by up to {np.abs(missing).max():.1e}. The difference was added "
            "to each rating's probability of staying."
        )
    return np.maximum(matrix + np.diag(missing), 0)


@attrs.frozen(eq=False)
class RatingScale:
    """Each rating's default probability: one `pd`, or a term structure."""

    labels: tuple[str, ...]
    #: NaN for a rating that has a term structure.
    pds: Array
    term_structures: TermStructures
    #: The years that the term structures cover, if a transition matrix gave them.
    last_time: float = math.inf

    @classmethod
    def of(cls, entries: Mapping[str, Any]) -> "RatingScale":
        tables = [each if isinstance(each, Mapping) else {} for each in entries.values()]
        times = tuple(dict.fromkeys(when for table in tables for when in table))
        values = np.array([[table.get(when, np.nan) for when in times] for table in tables], float)
        pds = np.array([np.nan if isinstance(each, Mapping) else each for each in entries.values()], float)
        scale = cls(tuple(entries), pds, TermStructures(times, values.reshape(len(tables), len(times))))
        for at in np.flatnonzero(np.isnan(pds) & np.isnan(scale.term_structures.pds).all(axis=1))[:1]:
            raise LossgridError("it has no default probability. Give one.", f"ratings.{scale.labels[at]}")
        if (curved := np.flatnonzero(np.isnan(pds))).size and not has_dates(times):
            for rows, message in scale.term_structures.take(curved).faults(Market()):
                raise LossgridError(message, f"ratings.{scale.labels[curved[rows[0]]]}")
        return scale

    def places(self, ratings: Sequence[str]) -> Array:
        """Where each rating stands in the scale, or -1; and a last -1, for an index that stands for no rating."""
        known = {label: place for place, label in enumerate(self.labels)}
        return np.array([*(known.get(rating, -1) for rating in ratings), -1])


def has_dates(times: Sequence[When]) -> bool:
    """Whether the times need a market's date to be put in order."""
    return any(isinstance(when, datetime.date) for when in times)
