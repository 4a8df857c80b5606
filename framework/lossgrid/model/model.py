"""A portfolio under a factor structure: the source of every distribution and expected loss."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lossgrid.core import accuracy, registry
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.core.parameters import Terms, When
from lossgrid.interfaces.engine import Engine
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.market import HazardCurves, Market
from lossgrid.model import name_keys
from lossgrid.model.distribution import Distribution, JointDistribution, checked_level
from lossgrid.model.given import Given
from lossgrid.model.loan_book import maturities_in_years
from lossgrid.model.measures import comparison, contributions, default_times, large_pool, laws, layers
from lossgrid.model.requests import Pools, Requests, check_time, rows_and_times
from lossgrid.numerics.conditional.assembly import branches, layout
from lossgrid.numerics.conditional.request import Request
from lossgrid.portfolio.grouped import Quantity
from lossgrid.portfolio.loans import RatingChanges
from lossgrid.portfolio.portfolio import Portfolio

Levels = Sequence[float | str]


@attrs.frozen
class Model(Terms):
    """Amounts are in currency and concern the live names. An array "by row" follows `names`.

    Where a method takes `pools`, a list of (group, low, high), the total is the sum of those layers of the groups'
    losses: the collateral of a CDO-squared. Where it takes `levels`, they are the confidence levels at which VaR and ES
    will be read, and a large model spends its accuracy there. With `migration`, a name that does not default gains or
    loses by its rating at the horizon.
    """

    portfolio: Portfolio
    structure: FactorStructure
    engine: Engine = attrs.field(factory=lambda: registry.installed().find_type(Engine, None)())
    given: Given | None = attrs.field(default=None, kw_only=True)
    market: Market = attrs.field(factory=Market, kw_only=True)
    #: Default curves by row, to use in place of those that the portfolio implies.
    fixed_curves: HazardCurves | None = attrs.field(default=None, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        with accuracy.collecting():  # Any warnings come again with each result.
            for _, structure in branches(self.structure):
                name_keys.check(self.names, [structure])
                layout(structure, self.names)
            if self.names.has_borrowers:
                name_keys.check_borrowers(self.names, self.structure)

    def replace(self, **changes: Any) -> "Model":
        """A copy with some arguments changed. It keeps the fitted curves if they still apply."""
        other = attrs.evolve(self, **changes)
        if changes.keys() <= {"structure", "engine"} and not self._curves_depend_on_structure:
            object.__setattr__(other, "_fitted", self._fitted)
            object.__setattr__(other, "_requests", self._requests.under(other.structure, other.engine))
        return other

    @property
    def names(self) -> Names:
        """The live rows of the portfolio."""
        return self.portfolio.holdings.names

    @property
    def curves(self) -> HazardCurves:
        """Marginal default curves by row, before any conditioning."""
        return self._fitted[0]

    @functools.cached_property
    def maturities(self) -> Array:
        """Each row's `maturity` in years, or infinity if it has none."""
        return maturities_in_years(self.names, self.market)

    def loss_distribution(
        self, horizon: When, *, pools: Pools = (), levels: Levels = (), migration: RatingChanges | None = None
    ) -> Distribution:
        """The law of the loss by the horizon."""
        request = self._at(horizon, "loss", pools, levels, migration)
        return _with_gains(laws.distribution(request)[0], request)

    def default_count(self, horizon: When, *, levels: Levels = ()) -> Distribution:
        """The law of the number of defaults by the horizon. A borrower counts once, if any loan of its defaults."""
        return laws.distribution(self._at(horizon, "count", levels=levels))[0]

    def joint_distribution(self, horizon: When) -> JointDistribution:
        """The joint law of the number of defaults and the loss."""
        return laws.joint_distribution(self._at(horizon, "loss"))

    def large_pool_distribution(
        self, horizon: When, *, levels: Levels = (), migration: RatingChanges | None = None
    ) -> Distribution:
        """The law that the loss would have if each name were infinitely many small ones."""
        request = self._at(horizon, "loss", (), levels, migration)
        return _with_gains(large_pool.distribution(request), request)

    def contributions(
        self, horizon: When, level: float | str, *, migration: RatingChanges | None = None
    ) -> contributions.Contributions:
        """Each row's share of the expected loss, the deviation, VaR and ES."""
        request = self._at(horizon, "loss", (), [level], migration)
        loan, counts = request.loan_of_row, self.names.counts
        found = contributions.contributions(request, checked_level(level)).by_row(loan, counts)
        shares = {key: getattr(found, key) - request.loan_gains[loan] * counts for key in ("mean", "var", "es")}
        return attrs.evolve(found, distribution=_with_gains(found.distribution, request), **shares)

    def compare(self, other: "Model", horizon: When, level: float | str) -> comparison.Comparison:
        """How the expected loss, VaR and ES change from this model to a similar one, and the errors of the changes."""
        before, after = (each._at(horizon, "loss", (), [level]) for each in (self, other))
        return comparison.compare(before, after, checked_level(level))

    def joint_default_probability(self, times: Mapping[str, When]) -> float:
        """The probability that each of these names defaults by its own time, whatever its maturity."""
        return default_times.probability(*self._reporting().singled_out(times, density=False))

    def joint_default_density(self, times: Mapping[str, When]) -> float:
        """The joint density of these names' default times, per year for each name."""
        return default_times.density(*self._reporting().singled_out(times, density=True))

    def expected_layers(
        self, times: ArrayLike, strikes: layers.Layers, *, of: Quantity = "loss", pools: Pools = ()
    ) -> layers.Expected:
        """The expected part of each layer (low, high) that the total has taken by each time, in years.

        The total is `of` the "loss", the "recovery" or the "count". One pass serves all layers and times.
        """
        parts = [layers.expected(request, strikes) for request in self._reporting().over(times, of, pools)]
        if len(parts) == 1:
            return parts[0]
        values, errors = np.vstack([part.values for part in parts]), np.vstack([part.errors for part in parts])
        return layers.Expected(values, errors, sampled=any(part.sampled for part in parts))

    def expected_by_name(self, times: ArrayLike, *, of: Quantity = "loss") -> Array:
        """What one name of each row is expected to add to the total, ``[rows, times]``."""
        requests = self._reporting()
        if of == "count" and self.names.has_borrowers:
            requests, of = requests.counting_loans(), "loss"
        return _by_row(requests.over(times, of))

    def layer_effects(
        self,
        times: ArrayLike,
        strikes: layers.Layers,
        effect: Literal["slope", "paying_slope", "default"],
        *,
        of: Quantity = "loss",
        pools: Pools = (),
    ) -> Array:
        """What one name of each row does to `expected_layers`, ``[rows, times, layers]``, from one pass.

        "slope" is the derivative in its default probability by that time; "paying_slope" weighs that by its
        loss at default; "default" is the change if it defaults for sure, telling nothing about the factors.
        """
        if self._requests.needs_obligors(np.max(times, initial=0)):
            raise LossgridError("these effects are not given for loans that share a borrower, mature or amortise.")
        (request,) = self._reporting().over(times, of, pools)
        return layers.effects(request, strikes, effect)[request.loan_of_row]

    def check(self) -> None:
        """Refuse now whatever is wrong with the curves, the grid or what is given, without pricing."""
        self._given_rows()
        for label, day in zip(self.portfolio.settled_names.labels, self.portfolio.default_dates, strict=True):
            if day is not None and self.market.date is not None and day > self.market.date:
                message = f"{label} has defaulted on {day}, which is after market.date. Correct one of the two dates."
                raise LossgridError(message, "portfolio.default_date")
        _ = self.maturities, (self.given or _NOTHING_GIVEN).structure_of(self.structure, self.names)
        if not self._curves_depend_on_structure:
            self._at(0, "loss").grouped.unit("loss")

    def repeat_warnings(self) -> None:
        """Report the doubts about the portfolio and its curves, which every result of this model carries."""
        if self._notes.warnings:
            accuracy.report(self._notes)

    def check_name_keys(self, plugins: Sequence[Terms]) -> None:
        """Refuse per-name keys that these products or analyses cannot use, and warn of those that nothing reads."""
        name_keys.check(self.names, plugins)
        for message in name_keys.unread(self.portfolio.holdings, [self.structure, *plugins]).values():
            accuracy.warn(message)

    def check_tradable(self, last_time: float) -> None:
        """Refuse names that repay before this time, in years. A contract's terms take the pool's notional as fixed."""
        check_time(last_time, self.portfolio.holdings.last_time)
        for row in np.flatnonzero(self.names.amortizing | (self.maturities < last_time))[:1]:
            raise LossgridError(
                f"{shown(self.names.labels[row])} repays before this contract ends, and no product follows a pool "
                "that runs off. Remove the names' `maturity` and `amortization`, or use a `loss_distribution` analysis."
            )

    @property
    def _curves_depend_on_structure(self) -> bool:
        quotes = self.portfolio.holdings.quotes
        return self.names.loss_depends_on_factor and bool(quotes.spreads or quotes.upfronts or self.portfolio.index)

    @functools.cached_property
    def _fitted(self) -> tuple[HazardCurves, tuple[str, ...]]:
        """The curves, and the warnings that came with them."""
        with accuracy.collecting() as found, inside("portfolio"):
            expected = self._expected_fractions if self.names.loss_depends_on_factor else None
            curves = self.fixed_curves or self.portfolio.fitted_curves(self.market, expected)
        return curves, (*self.portfolio.notes, *accuracy.merged(found).warnings)

    def _expected_fractions(self, names: Names, curves: HazardCurves, times: Array) -> Array:
        """What a default swap on each name is expected to pay, which no loan's terms affect."""
        size = len(names)
        alone = attrs.evolve(
            names,
            notionals=np.ones(size),
            borrower=np.full(size, -1),
            maturities=np.full(size, np.inf),
            amortizing=np.zeros(size, bool),
        )
        requests = Requests(
            names=alone, curves=curves, structure=self.structure, engine=self.engine, market=self.market
        )
        return _by_row(requests.over(times, "loss"))

    @functools.cached_property
    def _requests(self) -> Requests:
        given = self.given or _NOTHING_GIVEN
        with inside("given.others_alive_at"):
            alive_at = self.market.time(given.others_alive_at or 0)
        return Requests(
            names=attrs.evolve(self.names, maturities=self.maturities),
            curves=self.curves,
            structure=self.structure,
            engine=self.engine,
            market=self.market,
            loss_unit=self.portfolio.loss_unit,
            given=given,
            defaults=self._given_rows(),
            alive_at=alive_at,
            last_time=self.portfolio.holdings.last_time,
        )

    @functools.cached_property
    def _notes(self) -> accuracy.Diagnostics:
        unread = name_keys.unread_by_model(self.portfolio.holdings, self.structure)
        return accuracy.Diagnostics(warnings=(*self._fitted[1], *unread))

    def _reporting(self) -> Requests:
        """The maker of requests, once the warnings that every result of this model repeats are reported."""
        self.repeat_warnings()
        return self._requests

    def _given_rows(self) -> dict[int, float]:
        with inside("given.defaults"):
            return rows_and_times(self.names, self.market, (self.given and self.given.defaults) or {})

    def _at(
        self,
        horizon: When,
        of: Quantity,
        pools: Pools = (),
        levels: Levels = (),
        migration: RatingChanges | None = None,
    ) -> Request:
        with inside("horizon"):
            time = self.market.time(horizon)
        (request,) = self._reporting().over([time], of, pools, migration)
        return attrs.evolve(request, levels=tuple(map(checked_level, levels))) if len(levels) else request


_NOTHING_GIVEN = Given()


def _with_gains(law: Distribution, request: Request) -> Distribution:
    return law.shifted(request.offset) if request.offset else law


def _by_row(requests: Sequence[Request]) -> Array:
    """What one name of each row of the portfolio is expected to add to the total, ``[rows, times]``."""
    found = [(request.loan_means(), request) for request in requests]
    return np.hstack([(layers.by_name(each) if means is None else means)[each.loan_of_row] for means, each in found])
