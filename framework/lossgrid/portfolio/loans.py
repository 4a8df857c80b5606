"""Loans at one horizon. What each loses is a step function of its borrower's uniform U."""

import functools

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.loss_law import mean_pmf
from lossgrid.interfaces.names import Names
from lossgrid.market import HazardCurves
from lossgrid.portfolio import amortization
from lossgrid.portfolio.rows import ragged

# A falling balance becomes a staircase, built period by period. In one period, a loan's loss falls by at most this
# many grid steps, or by this part of the deviation of its Beta law if that is more.
_STEPS_IN_PERIOD, _DEVIATIONS_IN_PERIOD = 5.5, 0.5
# There is also a period for each unit of cumulative hazard, up to this many.
_MOST_HAZARD = 40


def _floats(values: ArrayLike) -> Array:
    return np.asarray(values, float)


@attrs.frozen(kw_only=True, eq=False)
class RatingChanges:
    """What each row of a model's names loses, in currency, by its rating at the horizon. A gain is negative."""

    #: ``[rows, ratings]``, from the best rating to the worst, given no default. Each row is scaled to sum to 1.
    probabilities: Array = attrs.field(converter=_floats)
    #: ``[rows, ratings]``, for one name of the row.
    losses: Array = attrs.field(converter=_floats)
    #: What a default loses on top of notional × loss fraction: today's value less the notional.
    default_losses: Array = attrs.field(converter=_floats)

    def check(self, rows: int) -> None:
        if not (self.probabilities.ndim == 2 and self.probabilities.shape == self.losses.shape):
            raise LossgridError(
                "give probabilities and losses of one shape, with a column for each rating.", "migration"
            )
        if not len(self.losses) == len(self.default_losses) == rows:
            raise LossgridError(f"give a row for each of the model's {rows} rows of names.", "migration")
        amounts = self.losses.sum(axis=1) + self.default_losses
        if not (
            self.probabilities.min() >= 0 and self.probabilities.sum(axis=1).min() > 0 and np.isfinite(amounts).all()
        ):
            raise LossgridError("give finite losses, and probabilities from 0 up that are not all 0.", "migration")

    def take(self, rows: Array) -> "RatingChanges":
        return RatingChanges(**{key: column[rows] for key, column in attrs.asdict(self).items()})

    def possible_losses(self) -> Array:
        """The losses, with a possible one in place of each that has no probability."""
        likeliest = np.take_along_axis(self.losses, self.probabilities.argmax(axis=1)[:, None], axis=1)
        return np.where(self.probabilities > 0, self.losses, likeliest)


@attrs.frozen(kw_only=True, eq=False)
class Stairs:
    """Steps of U, sorted by loan and then by U. Above a loan's last step, it loses nothing."""

    loan: Array
    #: Where each step ends. It begins where the loan's step before it ends, or at 0.
    edges: Array
    #: The balance that is in default there.
    exposures: Array
    #: The fraction of it that is lost, or NaN if that is drawn from the loan's own law.
    fractions: Array
    #: A further loss, in currency.
    extras: Array

    def take(self, steps: Array) -> "Stairs":
        return Stairs(**{key: column[steps] for key, column in attrs.asdict(self).items()})

    @property
    def lower_edges(self) -> Array:
        return np.where(np.diff(self.loan, prepend=-1) == 0, np.roll(self.edges, 1), 0.0)

    def expected(self, amounts: Array) -> Array:
        """For each loan, the mean of something that has these amounts on the steps."""
        return np.bincount(self.loan, (self.edges - self.lower_edges) * amounts)


@attrs.frozen(kw_only=True, eq=False)
class Loans:
    """Groups of identical loans, sorted by obligor. `names.maturities` are years, and infinite if there is none."""

    names: Names
    curves: HazardCurves
    #: The obligor of each group, counted from 0.
    obligor: Array
    #: How many of the group's loans one obligor has. A group with no borrower is `names.counts` obligors instead.
    copies: Array
    horizon: float
    #: What is known of each loan's U: that it lies above this; or, if `defaulted`, that it equals this.
    known_u: Array
    defaulted: Array
    migration: RatingChanges | None = None

    def take(self, rows: Array) -> "Loans":
        arrays = {key: getattr(self, key)[rows] for key in ("obligor", "copies", "known_u", "defaulted")}
        migration = self.migration and self.migration.take(rows)
        return attrs.evolve(
            self, names=self.names.take(rows), curves=self.curves.take(rows), migration=migration, **arrays
        )

    @functools.cached_property
    def ends(self) -> Array:
        """The last time at which each loan can lose."""
        return np.minimum(self.names.maturities, self.horizon)

    @functools.cached_property
    def pds(self) -> Array:
        return self.curves.default_probability(self.ends[:, None])[:, 0]

    @functools.cached_property
    def gains(self) -> Array:
        """The most that each loan can gain. It is added to all of the loan's losses, so that none is negative."""
        if self.migration is None:
            return np.zeros(len(self.names))
        in_default = self.migration.default_losses + self.names.notionals * np.nan_to_num(self._constant_lgds)
        return -np.minimum(np.minimum(self.migration.possible_losses().min(axis=1), in_default), 0)

    @property
    def _constant_lgds(self) -> Array:
        """NaN where the loss is random."""
        return np.where((self.names.law < 0) & (self.names.lgd_stds == 0), self.names.lgds, np.nan)

    def stairs(self, unit: float = np.inf) -> Stairs:
        """The loans' losses, with amortisation followed closely enough for a grid of this unit."""
        stairs = self._by_rank()
        if self.names.amortizing.any():
            stairs = self._amortized(stairs, unit)
        return stairs if self.migration is None else self._with_migration(stairs, self.migration)

    def stair_deviations(self, unit: float) -> Array:
        """For each loan, roughly how far its staircase lies from the straight line of its amortisation."""
        names, loan = self.names, np.arange(len(self.names))
        drops, periods = self._repaid(loan, self.ends), self._periods(loan, self.ends, unit)
        # The widest step takes a third of its period, and an error spread evenly over a step deviates by 1/√12 of it.
        return names.notionals * np.hypot(names.lgds, names.lgd_stds) * drops / (3 * np.maximum(periods, 1) * 12**0.5)

    def _by_rank(self) -> Stairs:
        """One step for each loan; or under a ranked law one for each loss, with the largest lowest."""
        names = self.names
        ranked = {index: law for index, law in enumerate(names.laws) if law.ranked}
        sizes = np.array([*(len(law.support()) if law.ranked else 1 for law in names.laws), 1])
        _, loan, place = ragged(sizes[names.law])
        shares, fractions = np.ones(len(loan)), self._constant_lgds[loan]
        for index, law in ranked.items():
            support, own = np.asarray(law.support(), float), names.law[loan] == index
            order = np.argsort(-support, kind="stable")
            fractions[own] = support[order][place[own]]
            shares[own] = np.append(np.cumsum(mean_pmf(law)[order])[:-1].clip(max=1), 1)[place[own]]
        edges, exposures = self.pds[loan] * shares, names.notionals[loan]
        return Stairs(loan=loan, edges=edges, exposures=exposures, fractions=fractions, extras=np.zeros(len(loan)))

    def _periods(self, loan: Array, spans: Array, unit: float) -> Array:
        """Into how many periods to cut these spans of time."""
        names = self.names
        drops = self._repaid(loan, spans) * (names.notionals * names.lgds)[loan]
        allowed = np.maximum(_STEPS_IN_PERIOD * unit, _DEVIATIONS_IN_PERIOD * (names.notionals * names.lgd_stds)[loan])
        hazards = -np.log1p(-np.minimum(self.pds[loan], 1 - 1e-16))
        periods = np.ceil(np.maximum(drops / allowed, hazards.clip(1, _MOST_HAZARD)))
        return np.where(names.amortizing[loan] & (spans > 0), periods, 0).astype(np.int64)

    def _amortized(self, stairs: Stairs, unit: float) -> Stairs:
        """Cut each step of an amortising loan into smaller ones, down which its balance falls."""
        loan, lower = stairs.loan, stairs.lower_edges
        # The rule covers only the values that U can still take, since a part of it would not keep the mean.
        low = np.clip(self.known_u[loan], lower, stairs.edges)
        limits_of_u = np.column_stack([low, np.where(self.defaulted[loan], low, stairs.edges)])
        begin, end = np.minimum(self.curves.take(loan).default_time(limits_of_u), self.ends[loan, None]).T
        periods = self._periods(loan, end - begin, unit)
        limits.WORKING_NUMBERS.check(16 * amortization.NODES * periods.sum())
        _, step, place = ragged(periods)
        lengths = ((end - begin) / np.maximum(periods, 1))[step]
        first = begin[step] + place * lengths
        edges, spans = amortization.steps_within(self.curves, loan[step], first, first + lengths)
        starts, source, _ = ragged(amortization.NODES * periods + 1)
        finer, inner = stairs.take(source), np.ones(len(source), bool)
        inner[starts[1:] - 1] = False
        finer.edges[inner] = np.clip(edges, low[step, None], stairs.edges[step, None]).ravel()
        times = end[source]
        times[inner] = (first[:, None] + np.cumsum(spans, axis=1) - spans).ravel()
        return attrs.evolve(finer, exposures=finer.exposures * np.maximum(1 - self._repaid(finer.loan, times), 0))

    def _repaid(self, loan: Array, years: Array) -> Array:
        """The fraction of their notional that these loans repay in so many years."""
        return np.where(self.names.amortizing[loan], years / np.maximum(self.names.maturities[loan], 1e-300), 0.0)

    def _with_migration(self, stairs: Stairs, migration: RatingChanges) -> Stairs:
        """Above default come the ratings, the worst first."""
        shares = np.cumsum(migration.probabilities[:, ::-1], axis=1)
        loan, rating = np.nonzero(migration.probabilities[:, ::-1] > 0)
        nothing = np.zeros(len(loan))
        shares, pds = (shares / shares[:, -1:])[loan, rating], self.pds[loan]
        moves = Stairs(
            loan=loan,
            edges=np.where(shares < 1, pds + (1 - pds) * shares, 1.0),
            exposures=nothing,
            fractions=nothing,
            extras=migration.losses[:, ::-1][loan, rating] + self.gains[loan],
        )
        defaults = attrs.asdict(attrs.evolve(stairs, extras=(migration.default_losses + self.gains)[stairs.loan]))
        both = Stairs(**{key: np.concatenate([defaults[key], column]) for key, column in attrs.asdict(moves).items()})
        return both.take(np.argsort(both.loan, kind="stable"))
