"""A deal with free keys and a default history, and the likelihood at each trial point."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Self

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside
from lossgrid.studies import paths
from lossgrid.studies.calibration.settings import Calibration
from lossgrid.studies.calibration.space import Space
from lossgrid.studies.calibration.unknowns import FreeNumber, FreeShares, find_unknowns
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.estimation.classes import Classes
from lossgrid.studies.estimation.climbing import point_of
from lossgrid.studies.estimation.counts import Counts
from lossgrid.studies.estimation.likelihood import Effort, Likelihood, likelihood
from lossgrid.studies.estimation.observations import Observations


def space_of(tables: Tree, spelt: Iterable[str] = ()) -> Space:
    """The free keys, which may be none. A path in `spelt` that picks a row by its name is kept so."""
    by_name = [path for path in map(paths.parse, spelt) if path[:2] == ("portfolio", "names")]
    of_mark = {id(mark): path for path in by_name if isinstance(mark := paths.value_at(tables, path), Mapping)}
    unknowns = [
        attrs.evolve(each, path=of_mark.get(id(paths.value_at(tables, each.path)), each.path))
        for each in find_unknowns(tables)
    ]
    for each in (each for each in unknowns if not isinstance(each, FreeNumber | FreeShares)):
        raise LossgridError(
            "this is fitted to tranche quotes: it has more free values than a default history can tell apart. "
            "Give it a value, or fit a mixture of two or three copulas.",
            paths.dotted(each.path),
        )
    return Space(tables, unknowns)


def first_point(space: Space) -> Array:
    return space.first() if space.unknowns else np.empty(0)


@attrs.frozen(kw_only=True, eq=False)
class Problem:
    space: Space
    #: The deal at the first point, whose curves the trials share where they can.
    deal: Deal
    counts: Counts
    #: The row of the portfolio's live names for each class.
    rows: Array
    #: The length of a period.
    years: float
    settings: Calibration
    folder: Path | None

    @classmethod
    def of(
        cls, space: Space, deal: Deal, observations: Observations, settings: Calibration, folder: Path | None
    ) -> Self:
        """Read and check the history. Nothing is integrated."""
        with inside("observations"):
            counts, rows = observations.counts(deal.built.names)
            years = observations.years(deal.market)
        return cls(space=space, deal=deal, counts=counts, rows=rows, years=years, settings=settings, folder=folder)

    def with_model(self, table: object) -> Self:
        """The same history and portfolio under another ``[model]`` table."""
        space = space_of({**self.space.tree, "model": table}, self.space.parameters(first_point(self.space)))
        deal = self.deal.changed({"model": table, **space.tables(first_point(space))}, self.folder)
        return attrs.evolve(self, space=space, deal=deal)

    @property
    def size(self) -> int:
        """The number of free parameters."""
        return len(first_point(self.space))

    def deal_at(self, point: Array) -> Deal:
        return self.deal.changed(self.space.tables(point), self.folder)

    def branches_at(self, point: Array) -> list[Classes]:
        with accuracy.collecting():  # Only the fitted model's warnings matter, and they come with its results.
            return Classes.by_branch(self.deal_at(point).built, self.rows, self.years)

    def likelihood_at(self, point: Array, effort: Effort) -> Likelihood:
        return likelihood(self.branches_at(point), self.counts, effort, self.settings.seed)


@attrs.define(eq=False)
class Trials:
    """The log-likelihood as a function of angles, which remembers what it has found."""

    problem: Problem
    effort: Effort
    heights: dict[bytes, float] = attrs.field(factory=dict)
    #: The first refusal of a trial point.
    refusal: LossgridError | None = None

    def __call__(self, angles: Array) -> float:
        point = point_of(angles)
        if (key := point.tobytes()) not in self.heights:
            try:
                self.heights[key] = self.problem.likelihood_at(point, self.effort).total
            except LossgridError as error:
                self.heights[key], self.refusal = -math.inf, self.refusal or error
        return self.heights[key]
