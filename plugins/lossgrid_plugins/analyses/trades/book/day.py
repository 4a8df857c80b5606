"""One day's market for a book: each pool's curves, matched to its index, and its base correlations."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid import Array, IndexQuotes, LossgridError, Model, Portfolio, Product, Risk, inside, warn
from lossgrid_plugins.analyses.trades.book.inputs import Inputs, PoolQuotes, Trade
from lossgrid_plugins.analyses.trades.book.terms import BookTerms
from lossgrid_plugins.correlation import BaseCorrelation
from lossgrid_plugins.correlation.implying import implied_curves
from lossgrid_plugins.correlation.skew import IndexSkew, MappedSkew, Pool, Rule, ShiftedSkew, Skew
from lossgrid_plugins.products import Tranche
from lossgrid_plugins.products._grids import on_coarser_grid
from lossgrid_plugins.structures import OneFactor

# Grid steps for each name's loss. Risk by name on a finer grid would take minutes, and change little.
_MOST_STEPS, _COARSE_STEPS = 80, 12


@attrs.frozen(kw_only=True, eq=False)
class Part:
    """Trades on one pool that are priced under one model: the pool's base correlations, or the spec's own."""

    pool: str
    on_surface: bool
    model: Model
    #: Their places among the book's trades.
    rows: list[int]
    products: dict[str, Product]

    @functools.cached_property
    def risk(self) -> Risk:
        return Risk(self.products, self.model)

    @property
    def positions(self) -> Array:
        """The outstanding notionals, negative for a seller."""
        return np.array(list(self.risk.positions.values()), float)

    @property
    def notionals(self) -> Array:
        """The original ones, likewise."""
        return np.array([(each.notional or 0) * (1 if each.side == "buyer" else -1) for each in self.products.values()])

    @property
    def cash_values(self) -> Array:
        """Values and errors. The errors leave out the time grid's, which is much the same before and after a move."""
        values, errors = np.transpose([(price.cash_value, price.error) for price in self.risk.prices.values()])
        return np.array([values, errors * np.abs(self.positions)])


@attrs.frozen(eq=False)
class Day:
    """`model` holds every name of the desk, with its own curve."""

    terms: BookTerms
    inputs: Inputs
    model: Model
    quotes: Mapping[str, PoolQuotes]
    _surfaces: dict[str, BaseCorrelation] = attrs.field(factory=dict, init=False)
    _skews: dict[str, IndexSkew] = attrs.field(factory=dict, init=False)

    @functools.cached_property
    def pools(self) -> dict[str, Pool]:
        pools = {}
        for name, settings in self.inputs.pools.items():
            with inside(f"pools.{name}"):
                index = self.quotes[name].index_quotes(self.model.market, settings.recovery)
                if index is None and settings.recovery is not None:
                    raise LossgridError("the pool has no index quote to convert. Remove this key.", "recovery")
                model = self.pool_of(name, self.model, index)
                model.check()
            pools[name] = Pool(model)
        return pools

    @property
    def name_labels(self) -> list[str]:
        """The live names of all pools, each once."""
        return list(dict.fromkeys(label for pool in self.pools.values() for label in pool.model.names.labels))

    def pool_of(self, name: str, model: Model, index: IndexQuotes | None = None) -> Model:
        """One pool of a model of all the desk's names."""
        portfolio = _selected(model, self.inputs.members[name], index)
        if unit := self.inputs.pools[name].loss_unit:
            portfolio = portfolio.with_loss_unit(unit)
        return on_coarser_grid(model.replace(portfolio=portfolio), _MOST_STEPS, _COARSE_STEPS)

    def check_pools(self) -> None:
        """Refuse, without pricing, pools and quotes that do not fit together."""
        own = self.model.portfolio.index
        if own is not None and all(pool.model.portfolio.index is not own for pool in self.pools.values()):
            raise LossgridError("no pool of the book takes it. Put each index's quotes in `quotes`.", "portfolio.index")
        for name in self.pools:
            with inside(f"pools.{name}"):
                self._check_surface(name)
        if not any(map(self.surface_of, self.pools)):
            self._check_without_surfaces()

    def _check_without_surfaces(self) -> None:
        """Every tranche is then priced under [model], which the book's keys for surfaces do not reach."""
        advice = "Give a pool `curves` or tranche quotes, or remove this key."
        for key in ("correlation_shift", "interpolation", "refit"):
            if getattr(self.terms, key) != attrs.fields_dict(type(self.terms))[key].default:
                raise LossgridError(f"no pool has base correlations of its own. {advice}", key)
        if isinstance(self.model.structure, BaseCorrelation) and self.terms.wants("correlation"):
            warn("The book gives no correlation risk for a surface in [model]. Give it as a pool's `curves` instead.")

    def check_trades(self) -> None:
        for trade in self.inputs.trades:
            model = self.pools[trade.pool].model
            with inside(f"trades.{trade.name}"):
                if not trade.product.why_ended(model):
                    trade.product.check(model)

    def surface_of(self, pool: str) -> str | None:
        """The pool whose base correlations price this one's tranches: itself, the index it is mapped to, or none."""
        settings, quotes = self.inputs.pools[pool], self.quotes[pool]
        return pool if settings.curves or quotes.tranches or quotes.correlations else settings.mapped_to

    def index_of(self, pool: str) -> str:
        """The index that a bespoke pool is mapped to; for any other pool, itself."""
        return self.inputs.pools[pool].mapped_to or pool

    def surface(self, pool: str) -> BaseCorrelation:
        """An index's base correlations, as given or implied, before any shift."""
        if pool not in self._surfaces:
            self._surfaces[pool] = self.implied_on(pool, self.pools[pool].model)
        return self._surfaces[pool]

    def implied_on(self, pool: str, model: Model) -> BaseCorrelation:
        """The same with the pool's names as they are in `model`."""
        quotes = self.quotes[pool]
        curves: Any = self.inputs.pools[pool].curves or {
            when: {"strikes": sorted(points), "correlations": [points[each] for each in sorted(points)]}
            for when, points in quotes.correlations.items()
        }
        with inside(f"pools.{pool}"):
            curves = curves or implied_curves(model, {f"{pool} {name}": each for name, each in quotes.tranches.items()})
        copula = model.structure.copula if isinstance(model.structure, OneFactor | BaseCorrelation) else None
        return BaseCorrelation(curves=curves, interpolation=self.terms.interpolation, copula=copula)

    def index_skew(self, pool: str) -> IndexSkew:
        """An index's base correlations at any strike and maturity, with the book's shifts."""
        if pool not in self._skews:
            self._skews[pool] = self.shifted_skew(pool, self.surface(pool), self.pools[pool])
        return self._skews[pool]

    def shifted_skew(self, pool: str, surface: BaseCorrelation, on: Pool) -> IndexSkew:
        shift = self.terms.correlation_shift + self.inputs.pools[pool].correlation_shift
        return attrs.evolve(surface.skew(on.model), pool=on).shifted(shift)

    def skew(self, pool: str, index: IndexSkew | None = None, on: Pool | None = None, rule: Rule | None = None) -> Skew:
        """A pool's base correlations. The arguments stand in for its index's, for the pool itself, and for its rule."""
        settings = self.inputs.pools[pool]
        index = index or self.index_skew(self.index_of(pool))
        if settings.mapped_to is None:
            return index
        mapped = MappedSkew(index, on or self.pools[pool], rule or settings.mapping or "loss_proportion")
        return ShiftedSkew(mapped, settings.correlation_shift)

    def priced_on(self, pool: str, skew: Skew, model: Model | None = None) -> Model:
        """The pool's model, or another of it, with tranches priced on these correlations."""
        return (model or self.pools[pool].model).replace(structure=self.surface(self.index_of(pool)).holding(skew))

    def model_for(self, pool: str, on_surface: bool) -> Model:
        return self.priced_on(pool, self.skew(pool)) if on_surface else self.pools[pool].model

    def parts(self, chosen: Callable[[Trade], bool] = lambda trade: True) -> Iterator[Part]:
        """The trades, or the chosen ones, grouped so that they share their passes."""
        trades, groups = self.inputs.trades, dict[tuple[str, bool], list[int]]()
        for row, trade in enumerate(trades):
            if chosen(trade):
                on_surface = isinstance(trade.product, Tranche) and self.surface_of(trade.pool) is not None
                groups.setdefault((trade.pool, on_surface), []).append(row)
        for (pool, on_surface), rows in groups.items():
            products = {trades[row].name: trades[row].product for row in rows}
            yield Part(
                pool=pool, on_surface=on_surface, model=self.model_for(pool, on_surface), rows=rows, products=products
            )

    def _check_surface(self, name: str) -> None:
        settings, quotes = self.inputs.pools[name], self.quotes[name]
        sources = {
            "curves": settings.curves,
            "mapped_to": settings.mapped_to,
            "tranche quotes": quotes.tranches,
            "correlations in `quotes`": quotes.correlations,
        }
        if len(given := [source for source, value in sources.items() if value]) > 1:
            raise LossgridError(f"it has both {' and '.join(given)}. Give its base correlations in one way.")
        indices = [each for each in self.pools if self.surface_of(each) == each == self.index_of(each)]
        if settings.mapped_to is not None and settings.mapped_to not in indices:
            choices = f"Choose from: {', '.join(indices)}." if indices else "Quote an index's tranches."
            raise LossgridError(f"{settings.mapped_to!r} has no base correlations of its own. {choices}", "mapped_to")
        if settings.correlation_shift and not given:
            raise LossgridError("the pool has no base correlations to shift. Change [model].", "correlation_shift")


def _selected(model: Model, members: Mapping[str, float] | None, index: IndexQuotes | None) -> Portfolio:
    """Some of the desk's names, or all. A notional of NaN stands for the name's own."""
    if members is None and index is None:
        return model.portfolio
    own = {
        label: float(notional)
        for names in (model.names, model.portfolio.settled_names)
        for label, notional in zip(names.labels, names.notionals, strict=True)
    }
    listed = own if members is None else members
    # `select` refuses a name that the portfolio lacks.
    return model.portfolio.select({name: own.get(name, 0) if np.isnan(n) else n for name, n in listed.items()}, index)
