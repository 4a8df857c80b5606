"""A portfolio whose loans share borrowers, mature, amortise or migrate, which is computed one horizon at a time."""

from collections.abc import Mapping

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown
from lossgrid.interfaces.names import Names
from lossgrid.market import HazardCurves, Market
from lossgrid.numerics.conditional.evidence import Evidence
from lossgrid.portfolio.grouped import GroupedNames, identical_rows, merged_names
from lossgrid.portfolio.loans import Loans, RatingChanges
from lossgrid.portfolio.obligors import Obligors
from lossgrid.portfolio.rows import indexed


def maturities_in_years(names: Names, market: Market) -> Array:
    """Infinite for a name that has none."""
    if names.maturities.dtype != object:
        return np.where(np.isnan(names.maturities), np.inf, names.maturities)
    (index, written), years = indexed(names.maturities), []
    for place, when in enumerate(written):
        try:
            years.append(market.time(when))
        except LossgridError as error:
            label = names.labels[np.argmax(index == place)]
            raise LossgridError(f"for {shown(label)}, {error.message}", "portfolio.maturity") from None
    return np.array([*years, np.inf])[index]


@attrs.frozen(kw_only=True, eq=False)
class LoanBook:
    """Groups of identical loans, sorted by obligor."""

    grouped: GroupedNames
    obligor: Array
    #: How many loans of each group one obligor has.
    copies: Array
    migration: RatingChanges | None

    @classmethod
    def of(
        cls, names: Names, curves: HazardCurves, loss_unit: float | None, apart: Array, migration: RatingChanges | None
    ) -> "LoanBook":
        """`names.maturities` are in years. The rows `apart` each keep a group to themselves."""
        borrower = _shared_borrowers(names)
        more = [names.maturities, names.amortizing, borrower]
        if migration is not None:
            more += [*migration.probabilities.T, *migration.losses.T, migration.default_losses]
        first, group = identical_rows(names, curves, apart, *more)
        # An obligor stands where its largest loan does, so that small losses still come first.
        last = np.zeros(len(names.borrowers) + 1, np.int64)
        last[borrower[first]] = np.arange(len(first))
        place = np.where(borrower[first] >= 0, last[borrower[first]], np.arange(len(first)))
        order = np.argsort(place, kind="stable")
        first, group = first[order], np.argsort(order)[group]
        loans = merged_names(names, first, group)
        return cls(
            grouped=GroupedNames(names=loans, curves=curves.take(first), group_of_row=group, loss_unit=loss_unit),
            obligor=np.unique(place[order], return_inverse=True)[1],
            copies=np.where(borrower[first] >= 0, loans.counts, 1),
            migration=migration and migration.take(first),
        )

    def at(self, horizon: float, defaults: Mapping[int, float], alive_at: float) -> tuple[Obligors, Evidence | None]:
        """The obligors, and what is known of them: default times by row, and a time that all others survive to."""
        grouped, count = self.grouped, int(self.obligor[-1]) + 1
        known_u, defaulted = np.zeros(count), np.zeros(count, bool)
        if defaults or alive_at:
            known_u, defaulted = self._known(Evidence.of(grouped, defaults, alive_at))
        loans = Loans(
            names=grouped.names,
            curves=grouped.curves,
            obligor=self.obligor,
            copies=self.copies,
            horizon=horizon,
            known_u=known_u[self.obligor],
            defaulted=defaulted[self.obligor],
            migration=self.migration,
        )
        obligors = Obligors.of(loans, grouped.group_of_row, grouped.loss_unit)
        if not (defaults or alive_at):
            return obligors, None
        # An obligor's loans default at different times. What matters is whether its U makes any lose by the horizon.
        losing = np.bincount(self.obligor, loans.known_u <= loans.pds) > 0
        times = np.where(defaulted & ~losing & (self.migration is None), np.inf, 0.0)
        return obligors, Evidence(defaulted=defaulted, times=times, u=known_u)

    def _known(self, by_loan: Evidence) -> tuple[Array, Array]:
        """A loan's default time fixes its obligor's U. An obligor survives if its riskiest loan does."""
        known_u = np.maximum.reduceat(by_loan.u, np.flatnonzero(np.diff(self.obligor, prepend=-1)))
        owners = self.obligor[by_loan.defaulted]
        for place in np.flatnonzero(np.diff(owners) == 0)[:1]:
            one, other = self.grouped.names.labels[by_loan.defaulted][place : place + 2]
            message = (
                f"{shown(one)} and {shown(other)} have one borrower, so either's time fixes the other's. Give one."
            )
            raise LossgridError(message, "given.defaults")
        known_u[owners] = by_loan.u[by_loan.defaulted]
        return known_u, np.isin(np.arange(len(known_u)), owners)


def _shared_borrowers(names: Names) -> Array:
    """Each row's borrower, or -1 if it has none or is that borrower's only loan."""
    loans = np.bincount(names.borrower + 1, names.counts)
    return np.where(loans[names.borrower + 1] > 1, names.borrower, -1)


def one_for_each_borrower(names: Names, pds: Mapping[int, float]) -> list[int]:
    """Of these rows, each with a default probability, the safest of each borrower. Its default implies the others'."""
    safest: dict[int, int] = {}
    for row in sorted(pds, key=pds.__getitem__):
        safest.setdefault(int(names.borrower[row]) if names.borrower[row] >= 0 else -1 - row, row)
    return list(safest.values())
