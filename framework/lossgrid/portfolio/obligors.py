"""A loan book made ready to compute with at one horizon: its loans gathered under those who may default."""

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.interfaces.names import Names
from lossgrid.market import HazardCurves
from lossgrid.portfolio import grid, steps
from lossgrid.portfolio.bands import banded_steps
from lossgrid.portfolio.grouped import GroupedNames, Quantity
from lossgrid.portfolio.loans import Loans


@attrs.frozen(kw_only=True, eq=False)
class Obligors(GroupedNames):
    """Groups of identical obligors, each with one uniform U and any number of loans.

    `names` has the keys by which each depends on the factors. Its notional and its loss fraction are the means given
    that it loses at all, and `curves` give the probability of that at the loans' horizon, and at no other time.
    """

    loans: Loans
    #: The group of loans of each row of the portfolio.
    loan_of_row: Array
    #: The mean balance in default, and the mean loss, of one loan of each group.
    loan_exposures: Array
    loan_losses: Array

    @classmethod
    def of(cls, loans: Loans, loan_of_row: Array, loss_unit: float | None) -> "Obligors":
        first = np.flatnonzero(np.diff(loans.obligor, prepend=-1))
        # Means are those before conditioning.
        stairs = attrs.evolve(loans, known_u=np.zeros(len(loans.names)), defaulted=loans.defaulted & False).stairs()
        fractions = np.where(np.isnan(stairs.fractions), loans.names.lgds[stairs.loan], stairs.fractions)
        exposures = stairs.expected(stairs.exposures)
        losses = stairs.expected(stairs.exposures * fractions + stairs.extras)
        # An obligor loses something if its U is below the highest step of any of its loans.
        tops = np.maximum.reduceat(stairs.edges, np.searchsorted(stairs.loan, first))
        exposure, loss = (np.add.reduceat(loans.copies * each, first) for each in (exposures, losses))
        exposure = np.maximum(exposure, loss)
        names = attrs.evolve(
            loans.names.take(first),
            counts=(loans.names.counts // loans.copies)[first],
            notionals=exposure / np.maximum(tops, 1e-300),
            lgds=loss / np.maximum(exposure, 1e-300),
            lgd_loadings=np.maximum.reduceat(np.abs(loans.names.lgd_loadings), first),
        )
        with np.errstate(divide="ignore"):
            curves = HazardCurves.flat(np.abs(np.log1p(-tops)) / max(loans.horizon, 1e-300))
        return cls(
            names=names,
            curves=curves,
            group_of_row=loans.obligor[loan_of_row],
            loss_unit=loss_unit,
            loans=loans,
            loan_of_row=loan_of_row,
            loan_exposures=exposures,
            loan_losses=losses,
        )

    def automatic_unit(self, recovered: bool) -> float:
        names, migration = self.loans.names, self.loans.migration
        amounts, largest = steps.possible_amounts(names, recovered)
        if migration is not None:
            extras = migration.default_losses + self.loans.gains
            moves = migration.possible_losses() + self.loans.gains[:, None]
            # A constant loss at default is split together with what comes on top of it, and a random one apart.
            random = names.take(np.flatnonzero(names.law >= 0))
            certain = np.where(names.law < 0, names.notionals * names.lgds, 0.0) + extras
            amounts = np.concatenate([steps.possible_amounts(random, False)[0], certain, moves.ravel()])
            largest = np.maximum(largest + extras, moves.max(axis=1))
        if names.has_beta_losses or names.amortizing.any():
            return steps.unit_for_densities(largest, names.counts)
        return grid.automatic_unit(amounts, largest, names.counts)

    def largest_total(self, recovered: bool) -> float:
        names, migration = self.loans.names, self.loans.migration
        largest = steps.largest_amounts(names, recovered)
        if migration is not None:
            largest = np.maximum(largest + migration.default_losses, migration.possible_losses().max(axis=1))
        return float((largest + self.loans.gains) @ names.counts)

    def on_grid(self, names: Names, rows: Array | None, of: Quantity) -> steps.Steps:
        own = np.arange(len(self.loans.names)) if rows is None else np.flatnonzero(np.isin(self.loans.obligor, rows))
        loans = self.loans if rows is None else self.loans.take(own)
        return banded_steps(loans, own, names.counts, self.unit(of), of == "recovery")
