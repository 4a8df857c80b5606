"""A portfolio, as a spec or a program describes it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, ParamSpec

import attrs

from lossgrid.core import accuracy, limits, snapshot
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.core.parameters import Number, Terms, When, parameter
from lossgrid.interfaces.names import Names
from lossgrid.io.readers import TableSource
from lossgrid.market import HazardCurves, Market, match_index
from lossgrid.portfolio import columns, reading
from lossgrid.portfolio.adjustment import Adjustment
from lossgrid.portfolio.curve_quotes import ExpectedLosses, correction
from lossgrid.portfolio.holdings import Holdings, holdings
from lossgrid.portfolio.name import Name
from lossgrid.portfolio.ratings import MasterScale, RatingScale, Transitions

_Keys = ParamSpec("_Keys")


@attrs.frozen(kw_only=True)
class IndexQuotes(Terms):
    """Quotes of the whole index, which the names' curves are scaled to reprice."""

    spreads: Mapping[When, Number] | None = parameter(
        0, default=None, rate=True, doc="By maturity: par spreads, or with `coupon`, quoted spreads."
    )
    upfronts: Mapping[When, Number] | None = parameter(
        -1, 1, default=None, doc="Clean upfronts at `coupon`, by maturity."
    )
    coupon: Number | None = parameter(0, default=None, rate=True, doc="The index's running coupon.")
    recovery: Number | None = parameter(
        0,
        1,
        default=None,
        exclusive="high",
        doc="The recovery that converts quoted spreads; the pool's mean by default.",
    )

    def __attrs_post_init__(self) -> None:
        if self.one_of("spreads", "upfronts") == "upfronts" and self.coupon is None:
            raise LossgridError("upfronts need their coupon. Add it.", "coupon")


@attrs.frozen(kw_only=True, slots=False, getstate_setstate=True, repr=False)
class Portfolio(TableSource, Name):
    """Names from `size`, `names`, a `file` or a `frame`. A name's key set here is the default for all."""

    row_limit: ClassVar[limits.Limit | None] = limits.ROWS

    size: int | None = parameter(1, 1e15, default=None, doc="A number of identical names.")
    names: Sequence[Name] | None = parameter(default=None, doc="A list of names.")
    ignore: Sequence[str] = parameter(default=(), doc="Keys not to read from the file, though it has their headers.")
    add: Sequence[Name] = parameter(default=(), doc="More names, which follow the others and take the same defaults.")
    ratings: Mapping[str, Number | Mapping[When, Number]] | MasterScale | None = parameter(
        0, 1, default=None, doc="The `pd` or `pds` of each rating, or a table with the `file` that holds them."
    )
    transitions: Transitions | None = parameter(
        default=None, doc="A one-year transition matrix. Without `ratings`, it gives each rating its `pds`."
    )
    loss_unit: Number | None = parameter(
        1e-30, 1e30, default=None, doc="The grid's mesh in currency; by default the losses' common divisor."
    )
    floor_hazards: bool = parameter(default=False, doc="Floor a negative bootstrapped hazard at 0, with a warning.")
    index: IndexQuotes | None = parameter(default=None, doc="Index quotes to match the names' curves to.")
    adjust: Sequence[Adjustment] = parameter(default=(), doc="Changes to all names or some, applied in order.")
    holdings: Holdings = attrs.field(init=False, eq=False, repr=False)
    #: Doubts about the file, which every result of this portfolio repeats.
    notes: tuple[str, ...] = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        Name.__attrs_post_init__(self)
        from_table = self.one_of("size", "names", "file", "frame") in ("file", "frame")
        with accuracy.collecting() as found:
            rows = self._rows(from_table)
            scale, settled = self._rating_scale(rows.size), rows.settled
            for index, adjustment in enumerate(self.adjust):
                with inside(f"adjust.{index}"):
                    adjustment.apply(rows, scale, settled)
            object.__setattr__(self, "holdings", holdings(rows, scale, self.coupon, from_table))
        notes = (*(self.transitions.notes if self.transitions else ()), *accuracy.merged(found).warnings)
        object.__setattr__(self, "notes", notes)

    def __repr__(self) -> str:
        names = self.holdings.names
        return f"<Portfolio: {names.counts.sum():,} live names, notional {self.total_notional:,.10g}>"

    @classmethod
    def homogeneous(
        cls: Callable[_Keys, "Portfolio"], size: int, *args: _Keys.args, **keys: _Keys.kwargs
    ) -> "Portfolio":
        """`size` identical names."""
        keys["size"] = size
        return cls(*args, **keys)

    @property
    def total_notional(self) -> float:
        """The original notional, with that of names that have defaulted."""
        return self.holdings.notional

    @property
    def settled_count(self) -> int:
        """How many names have defaulted and been settled."""
        return self.holdings.settled_count

    @property
    def settled_loss(self) -> float:
        """What they lost, in currency."""
        return self.holdings.settled_loss

    @property
    def settled_recovery(self) -> float:
        """What they recovered, in currency."""
        return self.holdings.settled_recovery

    @property
    def settled_names(self) -> Names:
        """The rows of the names that have defaulted and been settled."""
        return self.holdings.settled

    @property
    def default_dates(self) -> Array:
        """The `default_date` of each row of `settled_names`, or None."""
        return self.holdings.default_dates

    def select(self, notionals: Mapping[str, float], index: IndexQuotes | None = None) -> "Portfolio":
        """A pool of some of these names, live or settled, each with the notional given, and matched to `index`.

        Such a pool cannot be changed further, by `changed` or by a scenario.
        """
        return self.patched(holdings=self.holdings.selected(notionals), index=index, loss_unit=None)

    def changed(self, add: Sequence[Name] = (), adjust: Sequence[Adjustment] = ()) -> "Portfolio":
        """This portfolio with more names, and with more adjustments after its own."""
        with snapshot.keeping():
            return attrs.evolve(self, add=(*self.add, *add), adjust=(*self.adjust, *adjust))

    def with_loss_unit(self, unit: float) -> "Portfolio":
        """The same names with another `loss_unit`. As after `select`, they cannot be changed further."""
        if not 0 < unit < float("inf"):
            raise LossgridError(f"{shown(unit)} is not a unit. Give an amount above 0.", "loss_unit")
        return self.patched(loss_unit=float(unit))

    def patched(self, **fields: Any) -> "Portfolio":
        """A copy with fields such as `holdings` or `index` replaced unchecked, so that a bump reads no file again."""
        other = object.__new__(_Patched)
        for key in attrs.fields_dict(Portfolio):
            object.__setattr__(other, key, fields.get(key, getattr(self, key)))
        return other

    def _rows(self, from_table: bool) -> columns.Columns:
        """The names as columns, with the portfolio's defaults filled in."""
        if from_table:
            rows = reading.from_table(self, self, self.ignore, bool(self.ratings or self.transitions))
        else:
            rows = self._listed_rows()
        if self.add:
            rows = rows.followed_by(_from_list("add", self.add))
        limits.ROWS.check(rows.size)
        # The coupon is left out: a name's own means more than the default does.
        for key in rows.fill({key: value for key, value in self.stated().items() if key != "coupon"}):
            accuracy.warn(f"portfolio.{key} changes nothing: it is a default, and every name has its own.")
        return rows

    def _listed_rows(self) -> columns.Columns:
        reading.refuse_reading_keys(self, "ignore")
        if self.names is None:
            if self.count is not None:
                raise LossgridError("size and count are alternatives. Give only one of them.")
            limits.NAMES.check(self.size or 0, "size")
            return columns.from_list([Name(count=self.size)], lambda row: "")
        if not self.names:
            raise LossgridError("the list is empty. Give at least one name.", "names")
        return _from_list("names", self.names)

    def _rating_scale(self, rows: int) -> RatingScale:
        if self.transitions and not self.ratings:
            return self.transitions.scale_for(rows)
        if self.transitions and self.transitions.years:
            accuracy.warn("portfolio.transitions.years changes nothing: `ratings` gives the default probabilities.")
        with inside("ratings"):
            entries = self.ratings.pds() if isinstance(self.ratings, MasterScale) else self.ratings
        return RatingScale.of(entries) if entries else _NO_RATINGS

    def fitted_curves(self, market: Market, expected: ExpectedLosses | None) -> HazardCurves:
        """The live names' default curves, matched to the index if it is quoted."""
        names, index = self.holdings.names, self.index
        curves = self.holdings.curves(market, self.floor_hazards, expected)
        if index is None:
            return curves
        with inside("index"):
            return match_index(
                market,
                curves,
                names.counts * names.notionals,
                names.lgds,
                index.spreads or index.upfronts or {},
                coupon=index.coupon,
                upfronts=index.upfronts is not None,
                loss_correction=correction(expected, names),
                quoted_recovery=index.recovery,
            )


class _Patched(Portfolio):
    """A portfolio that its keys no longer describe. Making it again from them would silently undo the patch."""

    def __attrs_post_init__(self) -> None:
        raise LossgridError("a pool that was selected from a portfolio cannot be changed. Change that portfolio.")


_NO_RATINGS = RatingScale.of({})


def _from_list(key: str, names: Sequence[Name]) -> columns.Columns:
    return columns.from_list(names, lambda row: f"{key}.{row}" + (f" ({names[row].name})" if names[row].name else ""))
