"""A deal with free keys and a default history, and the likelihood at each trial point."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Self

import attrs

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.studies.calibration.settings import Calibration
from lossgrid.studies.calibration.space import Space, point_of
from lossgrid.studies.calibration.unknowns import FreeNumber, FreeShares
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.estimation.classes import Classes
from lossgrid.studies.estimation.counts import Counts
from lossgrid.studies.estimation.likelihood import Effort, Likelihood, likelihood


def space_of(tables: Tree, spelt: Iterable[str] = ()) -> Space:
    """As `Space.of`, but it refuses the keys that only quotes can decide."""
    space = Space.of(tables, spelt)
    for key in (key for key, each in space.unknowns.items() if not isinstance(each, FreeNumber | FreeShares)):
        raise LossgridError(
            "this is fitted to tranche quotes: it has more free values than a default history can tell apart. "
            "Give it a value, or fit a mixture of two or three copulas.",
            key,
        )
    return space


@attrs.frozen(kw_only=True, eq=False)
class Problem:
    """One estimation, checked and ready to be solved."""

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

    def with_model(self, table: object) -> Self:
        """The same history and portfolio under another ``[model]`` table."""
        space = space_of({**self.space.tree, "model": table}, self.space.unknowns)
        deal = self.deal.changed({"model": table, **space.free_tables(space.parameters())}, self.folder)
        return attrs.evolve(self, space=space, deal=deal)

    def deal_at(self, point: Array) -> Deal:
        return self.deal.changed(self.space.free_tables(self.space.parameters(point)), self.folder)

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
