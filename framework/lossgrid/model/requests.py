"""Turning what a model is asked into requests to the numerics."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.core.parameters import When
from lossgrid.interfaces.engine import Engine
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.market import HazardCurves, Market
from lossgrid.model.given import Given
from lossgrid.model.loan_book import LoanBook, one_for_each_borrower
from lossgrid.model.name_keys import reads_labels
from lossgrid.numerics.conditional import posterior
from lossgrid.numerics.conditional.evidence import Evidence
from lossgrid.numerics.conditional.request import Pool, Request
from lossgrid.portfolio.grouped import GroupedNames, Quantity
from lossgrid.portfolio.loans import RatingChanges
from lossgrid.portfolio.row_checks import disagreements

Pools = Sequence[tuple[str, float, float]]


def rows_and_times(names: Names, market: Market, times: Mapping[str, When]) -> dict[int, float]:
    found = {}
    for label, when in times.items():
        with inside(label):
            found[names.row(label)] = market.time(when)
    return found


def check_time(time: float, last_time: float) -> None:
    if time > last_time:
        message = f"the ratings' default curves cover {last_time:g} years, not {time:g}. Raise this."
        raise LossgridError(message, "portfolio.transitions.years")


@attrs.frozen(kw_only=True, eq=False)
class Requests:
    """A model's parts, with its curves fitted and its times in years."""

    names: Names
    curves: HazardCurves
    structure: FactorStructure
    engine: Engine
    market: Market
    loss_unit: float | None = None
    #: The years up to which the curves hold.
    last_time: float = math.inf
    given: Given = attrs.Factory(Given)
    #: From `given`: default times by row, and the time that all other names survive to.
    defaults: Mapping[int, float] = attrs.Factory(dict)
    alive_at: float = 0.0
    # Merged names and their grids. They do not depend on the structure, so a calibration makes them once.
    _merged: dict[Any, Any] = attrs.Factory(dict)

    def under(self, structure: FactorStructure, engine: Engine) -> "Requests":
        return attrs.evolve(self, structure=structure, engine=engine)

    def counting_loans(self) -> "Requests":
        """The same loans, each of which loses 1 when it defaults."""
        ones, zeros = np.ones(len(self.names)), np.zeros(len(self.names))
        certain: Any = {"lgd_stds": zeros, "lgd_loadings": zeros, "law": np.full(len(ones), -1), "laws": ()}
        names = attrs.evolve(self.names, notionals=ones, lgds=ones, amortizing=zeros > 0, **certain)
        return attrs.evolve(self, names=names, loss_unit=None, merged={})

    def needs_obligors(self, last_time: float) -> bool:
        """Whether a default by this time can lose anything but one fixed law of its own."""
        return self.names.has_borrowers or self._first_repayment < last_time

    def over(
        self, times: ArrayLike, of: Quantity, pools: Pools = (), migration: RatingChanges | None = None
    ) -> list[Request]:
        """One request for all the times; or, for a book of obligors, one for each."""
        if of not in ("loss", "recovery", "count"):
            raise LossgridError(f'{of!r} is not a total. Choose from: "loss", "recovery", "count".', "of")
        times = np.asarray(times, float).reshape(1, -1)
        if not times.size:
            raise LossgridError("the list is empty. Give at least one time.", "times")
        check_time(last := float(times.max()), self.last_time)
        if migration is None and not self.needs_obligors(last):
            return [self._request(self._grouped, self._evidence(self._grouped), times, of, pools)]
        self._check_obligors(last, pools, migration)
        book = self._loan_book(migration)
        return [self._request(*self._obligors(book, time), np.array([[time]]), of, pools) for time in times[0].tolist()]

    def singled_out(self, times: Mapping[str, When], density: bool) -> tuple[Request, Array, Array]:
        """A request in which each of these names has a group to itself; those groups; and the times in years."""
        with inside("times"):
            if not (named := rows_and_times(self.names, self.market, times)):
                raise LossgridError("the table is empty. Give at least one name and its time.")
        check_time(max(named.values()), self.last_time)
        if self.names.has_borrowers:
            named = self._one_for_each_borrower(named, density)
        grouped = GroupedNames.merge(self.names, self.curves, None, self._apart([*named, *self.defaults]))
        request = self._request(grouped, self._evidence(grouped), np.zeros((1, 1)), "count", ())
        return request, grouped.group_of_row[list(named)], np.array(list(named.values()))

    def _one_for_each_borrower(self, named: dict[int, float], density: bool) -> dict[int, float]:
        if self.defaults or self.alive_at:
            raise LossgridError("joint default times are not given under events, where loans share borrowers.", "given")
        pds = self.curves.take(list(named)).default_probability(np.array(list(named.values()))[:, None])[:, 0]
        rows = one_for_each_borrower(self.names, dict(zip(named, pds, strict=True)))
        if density and len(rows) < len(named):
            raise LossgridError("loans of one borrower default by one draw, so their times have no joint density.")
        return {row: named[row] for row in rows}

    @functools.cached_property
    def _first_repayment(self) -> float:
        return 0.0 if self.names.amortizing.any() else float(self.names.maturities.min())

    @functools.cached_property
    def _given_structure(self) -> FactorStructure:
        return self.given.structure_of(self.structure, self.names)

    def _plain(self, key: str, apart: Sequence[int] | Array) -> GroupedNames:
        if key not in self._merged:
            self._merged[key] = GroupedNames.merge(self.names, self.curves, self.loss_unit, apart)
        return self._merged[key]

    @functools.cached_property
    def _labels_matter(self) -> bool:
        """Whether the structure tells names apart by their labels, so that no rows may be merged."""
        return reads_labels(self.structure, self.names)

    def _apart(self, rows: Sequence[int]) -> Array:
        return np.arange(len(self.names)) if self._labels_matter else np.array(rows, int)

    @functools.cached_property
    def _grouped(self) -> GroupedNames:
        merged = self._plain("merged", list(self.defaults))
        if len(merged.names) == len(self.names) or not reads_labels(self.structure, merged.names):
            return merged
        return self._plain("apart", np.arange(len(self.names)))

    def _loan_book(self, migration: RatingChanges | None) -> LoanBook:
        key = ("loans", self._labels_matter)
        if migration is not None or key not in self._merged:
            book = LoanBook.of(self.names, self.curves, self.loss_unit, self._apart(list(self.defaults)), migration)
            if migration is not None:
                return book
            self._merged[key] = book
        return self._merged[key]

    def _obligors(self, book: LoanBook, horizon: float) -> tuple[GroupedNames, Evidence | None]:
        """The latest are kept, since a spec's analyses mostly share their horizon."""
        key, found = self._merged.get("obligors", (None, None))
        if key != (book, horizon):
            found = book.at(horizon, self.defaults, self.alive_at)
            self._merged["obligors"] = (book, horizon), found
        return found

    def _check_obligors(self, horizon: float, pools: Pools, migration: RatingChanges | None) -> None:
        names = self.names
        for _, message in disagreements(names.borrower, names, {"group": names.group}) if pools else ():
            raise LossgridError(message, "portfolio")
        if migration is None:
            return
        migration.check(len(names))
        if pools or not horizon > 0:
            raise LossgridError("migration needs a horizon above 0, and no pools.", "migration")
        for row in np.flatnonzero(names.amortizing | (names.maturities < horizon))[:1]:
            raise LossgridError(
                f"{shown(names.labels[row])} repays before the horizon, so its values there do not say what a default "
                "loses. Give it no `maturity` or `amortization`, and the `pd` and values that it has by then."
            )

    def _evidence(self, grouped: GroupedNames) -> Evidence | None:
        return Evidence.of(grouped, self.defaults, self.alive_at) if self.defaults or self.alive_at else None

    def _request(
        self, grouped: GroupedNames, evidence: Evidence | None, times: Array, of: Quantity, pools: Pools
    ) -> Request:
        request = Request(
            grouped=grouped,
            structure=self._given_structure,
            fixed=bool(self.given.factors),
            engine=self.engine,
            evidence=evidence,
            factor=self.given.factor,
            of=of,
            times=times,
            pools=tuple(Pool(group=group, low=low, high=high) for group, low, high in pools),
        )
        return posterior.anchored(request)
