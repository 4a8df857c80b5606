"""A portfolio under a factor structure: the source of every distribution and expected loss."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lossgrid.core import accuracy, registry
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside
from lossgrid.core.parameters import Terms, When
from lossgrid.interfaces.engine import Engine
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.market import HazardCurves, Market
from lossgrid.model import name_keys
from lossgrid.model.distribution import Distribution, JointDistribution, checked_level
from lossgrid.model.given import Given
from lossgrid.model.measures import contributions, default_times, large_pool, laws, layers
from lossgrid.numerics.conditional.assembly import branches, layout
from lossgrid.numerics.conditional.evidence import Evidence
from lossgrid.numerics.conditional.request import Pool, Request
from lossgrid.portfolio.grouped import GroupedNames, Quantity
from lossgrid.portfolio.portfolio import Portfolio

Pools = Sequence[tuple[str, float, float]]
Levels = Sequence[float | str]


@attrs.frozen
class Model(Terms):
    """Amounts are in currency and concern the live names. An array "by row" follows `names`.

    Where a method takes `pools`, a list of (group, low, high), the total is the sum of those layers of the
    groups' losses: the collateral of a CDO-squared. Where it takes `levels`, they are the confidence levels at
    which VaR and ES will be read, and a large model spends its accuracy there.
    """

    portfolio: Portfolio
    structure: FactorStructure
    engine: Engine = attrs.field(factory=lambda: registry.installed().find_type(Engine, None)())
    given: Given | None = attrs.field(default=None, kw_only=True)
    market: Market = attrs.field(factory=Market, kw_only=True)
    #: Default curves by row, to use in place of those that the portfolio implies.
    fixed_curves: HazardCurves | None = attrs.field(default=None, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        names = self.names
        if (
            names.has_borrowers
            or names.has_beta_losses
            or names.maturities.dtype == object
            or (names.maturities < np.inf).any()
        ):
            raise LossgridError("borrowers, maturities and Beta losses cannot be computed yet.", "portfolio")
        with accuracy.collecting():  # Any warnings come again with each result.
            for _, structure in branches(self.structure):
                name_keys.check(self.names, [structure])
                layout(structure, self.names)

    def replace(self, **changes: Any) -> "Model":
        """A copy with some arguments changed. It keeps the fitted curves if they still apply."""
        other = attrs.evolve(self, **changes)
        if changes.keys() <= {"structure", "engine"} and not self._curves_depend_on_structure:
            object.__setattr__(other, "_fitted", self._fitted)
            object.__setattr__(other, "_merged", self._merged)
        return other

    @property
    def names(self) -> Names:
        """The live rows of the portfolio."""
        return self.portfolio.holdings.names

    @property
    def curves(self) -> HazardCurves:
        """Marginal default curves by row, before any conditioning."""
        return self._fitted[0]

    def loss_distribution(self, horizon: When, *, pools: Pools = (), levels: Levels = ()) -> Distribution:
        """The law of the loss by the horizon."""
        return laws.distribution(self._at(horizon, "loss", pools, levels))[0]

    def default_count(self, horizon: When, *, levels: Levels = ()) -> Distribution:
        """The law of the number of defaults by the horizon."""
        return laws.distribution(self._at(horizon, "count", levels=levels))[0]

    def joint_distribution(self, horizon: When) -> JointDistribution:
        """The joint law of the number of defaults and the loss."""
        return laws.joint_distribution(self._at(horizon, "loss"))

    def large_pool_distribution(self, horizon: When, *, levels: Levels = ()) -> Distribution:
        """The law that the loss would have if each name were infinitely many small ones."""
        return large_pool.distribution(self._at(horizon, "loss", levels=levels))

    def contributions(self, horizon: When, level: float | str) -> contributions.Contributions:
        """Each row's share of the expected loss, the deviation, VaR and ES."""
        found = contributions.contributions(self._at(horizon, "loss", levels=[level]), checked_level(level))
        group, counts = self._grouped.group_of_row, self.names.counts
        return attrs.evolve(found, **{key: getattr(found, key)[group] * counts for key in ("mean", "std", "var", "es")})

    def joint_default_probability(self, times: Mapping[str, When]) -> float:
        """The probability that each of these names defaults by its own time."""
        return default_times.probability(*self._singled_out(times))

    def joint_default_density(self, times: Mapping[str, When]) -> float:
        """The joint density of these names' default times, per year for each name."""
        return default_times.density(*self._singled_out(times))

    def expected_layers(
        self, times: ArrayLike, strikes: layers.Layers, *, of: Quantity = "loss", pools: Pools = ()
    ) -> layers.Expected:
        """The expected part of each layer (low, high) that the total has taken by each time, in years.

        The total is `of` the "loss", the "recovery" or the "count". One pass serves all layers and times.
        """
        return layers.expected(self._request(times, of, pools), strikes)

    def expected_by_name(self, times: ArrayLike, *, of: Quantity = "loss") -> Array:
        """What one name of each row is expected to add to the total, ``[rows, times]``."""
        return layers.by_name(self._request(times, of))[self._grouped.group_of_row]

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
        return layers.effects(self._request(times, of, pools), strikes, effect)[self._grouped.group_of_row]

    def check(self) -> None:
        """Refuse now whatever is wrong with the curves, the grid or what is given, without pricing."""
        self._given_rows()
        _ = self._given_structure
        if not self._curves_depend_on_structure:
            self._at(0, "loss").grouped.unit("loss")

    def check_name_keys(self, plugins: Sequence[Terms]) -> None:
        """Refuse per-name keys that these products or analyses cannot use, and warn of those that nothing reads."""
        name_keys.check(self.names, plugins)
        for message in name_keys.unread(self.portfolio.holdings, [self.structure, *plugins]).values():
            accuracy.warn(message)

    @property
    def _curves_depend_on_structure(self) -> bool:
        quotes = self.portfolio.holdings.quotes
        return self.names.loss_depends_on_factor and bool(quotes.spreads or quotes.upfronts or self.portfolio.index)

    @functools.cached_property
    def _fitted(self) -> tuple[HazardCurves, accuracy.Diagnostics]:
        with accuracy.collecting() as found, inside("portfolio"):
            expected = self._expected_fractions if self.names.loss_depends_on_factor else None
            curves = self.fixed_curves or self.portfolio.fitted_curves(self.market, expected)
        warnings = (*self.portfolio.notes, *accuracy.merged(found).warnings)
        return curves, accuracy.Diagnostics(warnings=warnings)

    def _expected_fractions(self, names: Names, curves: HazardCurves, times: Array) -> Array:
        grouped = self._merge(attrs.evolve(names, notionals=np.ones(len(names))), curves, None, [])
        request = Request(grouped=grouped, structure=self.structure, engine=self.engine, of="loss", times=times[None])
        return layers.by_name(request)[grouped.group_of_row]

    @functools.cached_property
    def _merged(self) -> GroupedNames:
        """Identical rows merged. This does not depend on the structure, so copies of the model share it."""
        return GroupedNames.merge(self.names, self.curves, self.portfolio.loss_unit, list(self._given_rows()))

    @functools.cached_property
    def _grouped(self) -> GroupedNames:
        return self._apart_if_labelled(self._merged, self.names, self.curves)

    def _merge(self, names: Names, curves: HazardCurves, loss_unit: float | None, apart: list[int]) -> GroupedNames:
        return self._apart_if_labelled(GroupedNames.merge(names, curves, loss_unit, apart), names, curves)

    def _apart_if_labelled(self, merged: GroupedNames, names: Names, curves: HazardCurves) -> GroupedNames:
        """Undo the merging if the structure tells names apart by their labels."""
        if len(merged.names) == len(names) or not name_keys.reads_labels(self.structure, merged.names):
            return merged
        return GroupedNames.merge(names, curves, merged.loss_unit, np.arange(len(names)))

    @functools.cached_property
    def _notes(self) -> accuracy.Diagnostics:
        """Warnings that every result of this model repeats."""
        unread = name_keys.unread_by_model(self.portfolio.holdings, self.structure)
        return accuracy.Diagnostics(warnings=(*self._fitted[1].warnings, *unread))

    @functools.cached_property
    def _given_structure(self) -> FactorStructure:
        return (self.given or _NOTHING_GIVEN).structure_of(self.structure, self.names)

    def _given_rows(self) -> dict[int, float]:
        with inside("given.defaults"):
            return self._rows_and_times((self.given and self.given.defaults) or {})

    def _rows_and_times(self, times: Mapping[str, When]) -> dict[int, float]:
        found = {}
        for label, when in times.items():
            with inside(label):
                found[self.names.row(label)] = self.market.time(when)
        return found

    def _singled_out(self, times: Mapping[str, When]) -> tuple[Request, Array, Array]:
        with inside("times"):
            if not (named := self._rows_and_times(times)):
                raise LossgridError("the table is empty. Give at least one name and its time.")
        grouped = self._merge(self.names, self.curves, None, list(named | self._given_rows()))
        groups = grouped.group_of_row[list(named)]
        return self._request([0.0], "count", grouped=grouped), groups, np.array(list(named.values()))

    def _at(self, horizon: When, of: Quantity, pools: Pools = (), levels: Levels = ()) -> Request:
        with inside("horizon"):
            time = self.market.time(horizon)
        return attrs.evolve(self._request([time], of, pools), levels=tuple(map(checked_level, levels)))

    def _request(
        self, times: ArrayLike, of: Quantity, pools: Pools = (), grouped: GroupedNames | None = None
    ) -> Request:
        if of not in ("loss", "recovery", "count"):
            raise LossgridError(f'{of!r} is not a total. Choose from: "loss", "recovery", "count".', "of")
        times = np.asarray(times, float).reshape(1, -1)
        if not times.size:
            raise LossgridError("the list is empty. Give at least one time.", "times")
        if self._notes.warnings:
            accuracy.report(self._notes)
        grouped, given = grouped or self._grouped, self.given or _NOTHING_GIVEN
        evidence = None
        if given.defaults or given.others_alive_at:
            with inside("given.others_alive_at"):
                alive_at = self.market.time(given.others_alive_at or 0)
            evidence = Evidence.of(grouped, self._given_rows(), alive_at)
        return Request(
            grouped=grouped,
            structure=self._given_structure,
            fixed=bool(given.factors),
            engine=self.engine,
            evidence=evidence,
            factor=given.factor,
            of=of,
            times=times,
            pools=tuple(Pool(group=group, low=low, high=high) for group, low, high in pools),
        )


_NOTHING_GIVEN = Given()
