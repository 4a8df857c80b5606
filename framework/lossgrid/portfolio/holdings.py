"""Checked columns turned into live names, what is known of their default curves, and settled defaults."""

import functools
import math
import numbers
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.interfaces.name_keys import NameKeys, declarations_in
from lossgrid.interfaces.names import Names
from lossgrid.market import HazardCurves, Market
from lossgrid.portfolio import row_checks
from lossgrid.portfolio.columns import Columns
from lossgrid.portfolio.curve_quotes import CurveQuotes, ExpectedLosses
from lossgrid.portfolio.own_losses import with_own_losses
from lossgrid.portfolio.ratings import RatingScale, has_dates
from lossgrid.portfolio.rows import indexed
from lossgrid.portfolio.steps import complement
from lossgrid.portfolio.term_structures import TermStructures


@attrs.frozen(kw_only=True, eq=False)
class Holdings:
    """What a portfolio's keys come to, once its file is read and its defaults and adjustments are applied."""

    #: The live rows.
    names: Names
    #: A name with a term structure has a hazard of 0 here, to which its own curve is added.
    quotes: CurveQuotes
    #: The curves to which `Names.term_structure` points.
    term_structures: TermStructures | None
    #: The years up to which those curves hold, if a transition matrix gave them.
    last_time: float
    #: The rows that have defaulted, and when: a date, or None.
    settled: Names
    default_dates: Array
    #: The per-name keys that the loss laws have used.
    read_by_laws: tuple[type[NameKeys], ...]

    @functools.cached_property
    def notional(self) -> float:
        """The original notional, with that of settled names."""
        return float((self.names.counts * self.names.notionals).sum() + self._settled_amounts.sum())

    @functools.cached_property
    def settled_count(self) -> int:
        return int(self.settled.counts.sum())

    @functools.cached_property
    def settled_loss(self) -> float:
        return float(self._settled_amounts @ self.settled.lgds)

    @functools.cached_property
    def settled_recovery(self) -> float:
        return float(self._settled_amounts @ complement(self.settled.lgds)) if len(self.settled) else 0.0

    @property
    def _settled_amounts(self) -> Array:
        return self.settled.counts * self.settled.notionals

    def curves(self, market: Market, floor: bool, expected: ExpectedLosses | None) -> HazardCurves:
        """The live names' own default curves."""
        curves, index = self.quotes.curves(self.names, market, floor, expected), self.names.term_structure
        if self.term_structures is None or index.max() < 0:
            return curves
        used = self.term_structures
        # Times that did not need the market's date were checked when the portfolio was made.
        for rows, message in used.faults(market) if has_dates(used.times) or market.date else ():
            raise LossgridError(f"for {shown(self.names.labels[np.argmax(index == rows[0])])}, {message}")
        # The row of zeros serves the index -1. The last row only brings in the other curves' knots.
        both = HazardCurves.stack([used.curves(market), HazardCurves.flat([0.0]), curves.take(slice(1))])
        return HazardCurves(both.knots, both.rates[:-1][index] + curves.hazard(both.knots))

    def selected(self, notionals: Mapping[str, float]) -> "Holdings":
        """Some of the names, live or settled, each with a new notional."""
        known = dict.fromkeys([*self.names.labels, *self.settled.labels])
        for label, notional in notionals.items():
            if label not in known:
                raise LossgridError(f"no name is called {shown(label)}. {suggestion(label, known)}")
            if not (isinstance(notional, numbers.Real) and 0 <= float(notional) < math.inf):
                raise LossgridError(f"the notional of {shown(label)} is {shown(notional)}. Give a number from 0 up.")

        def part(names: Names) -> tuple[Array, Names]:
            rows = np.flatnonzero([label in notionals for label in names.labels])
            amounts = np.array([notionals[label] for label in names.labels[rows]], float)
            return rows, attrs.evolve(names.take(rows), notionals=amounts)

        (live, names), (gone, settled) = part(self.names), part(self.settled)
        if not names.notionals.any():
            raise LossgridError("no live name is left with a notional. Keep at least one.")
        quotes, dates = self.quotes.take(live), self.default_dates[gone]
        return attrs.evolve(self, names=names, quotes=quotes, settled=settled, default_dates=dates)


def holdings(columns: Columns, scale: RatingScale, default_coupon: float | None, from_table: bool) -> Holdings:
    settled = columns.settled
    row_checks.check_keys(columns, settled, from_table)
    rated = _places_in_scale(columns, scale)
    term_structure, term_structures = _term_structures(columns, scale, rated)
    names = _names(columns, term_structure)
    row_checks.check_names(columns, names, settled)
    read_by_laws = tuple(dict.fromkeys(declarations_in(names.laws)))
    names = with_own_losses(names, columns, settled)
    pds = np.where(rated >= 0, np.append(scale.pds, np.nan)[rated], columns.numbers("pd"))
    quotes = _curve_quotes(columns, names, pds, _coupons(columns, default_coupon), settled)
    live, gone = np.flatnonzero(~settled), np.flatnonzero(settled)
    dates = columns.values.get("default_date")
    return Holdings(
        names=names.take(live) if len(gone) else names,
        quotes=quotes.take(live) if len(gone) else quotes,
        term_structures=term_structures,
        last_time=scale.last_time,
        settled=names.take(gone),
        default_dates=np.full(len(gone), None) if dates is None else dates[gone],
        read_by_laws=read_by_laws,
    )


def _names(columns: Columns, term_structure: Array) -> Names:
    # For these keys, `Names` holds an index such as `law` into the distinct values, such as `laws`.
    fields: dict[str, Any] = {}
    for key, index in (("loss", "law"), ("copula", "link"), ("sector",) * 2, ("group",) * 2, ("borrower",) * 2):
        fields[index], fields[f"{index}s"] = columns.indexed(key)
    fields["groups"] = tuple((each,) if isinstance(each, str) else each for each in fields["groups"])
    rating, ratings = columns.indexed("rating") if columns.ratings is None else indexed(columns.ratings)
    given, nothing = columns.values, np.zeros(columns.size)
    return Names(
        labels=columns.labels,
        counts=columns.numbers("count", 1).astype(np.int64),
        notionals=columns.numbers("notional", 1),
        lgds=np.where(columns.has("lgd"), columns.numbers("lgd"), complement(columns.numbers("recovery"))),
        lgd_stds=nothing,
        lgd_loadings=nothing,
        loadings=columns.loadings,
        rating=rating,
        ratings=ratings,
        tags=columns.tables.get("tags", {}),
        maturities=given.get("maturity", nothing + np.nan),
        amortizing=given["amortization"] == "linear" if "amortization" in given else nothing > 0,
        term_structure=term_structure,
        plugin_columns=columns.plugin_columns(),
        **fields,
    )


def _places_in_scale(columns: Columns, scale: RatingScale) -> Array:
    """For each row whose rating gives its default curve, that rating's place in the scale; -1 for the others."""
    index, ratings = columns.indexed("rating")
    places = scale.places(ratings)
    for at in np.flatnonzero(places[:-1] < 0)[:1]:
        known = suggestion(ratings[at], scale.labels) if scale.labels else "Add a table of them, like { BBB = 0.002 }."
        columns.refuse(index == at, f"the rating {shown(ratings[at])} is not in `ratings` or `transitions`. {known}")
    return places[index]


def _term_structures(columns: Columns, scale: RatingScale, rated: Array) -> tuple[Array, TermStructures | None]:
    """The ratings' term structures that are in use, then the rows' own; and each row's index into them."""
    index = np.full(columns.size, -1)
    if not scale.term_structures.times and "pds" not in columns.tables:
        return index, None
    by_rating, own = np.append(np.isnan(scale.pds), False)[rated], np.flatnonzero(columns.has("pds"))
    used, index[by_rating] = np.unique(rated[by_rating], return_inverse=True)
    index[own] = len(used) + np.arange(len(own))
    stated = TermStructures.of(columns.tables.get("pds", {}), columns.size).take(own)
    for rows, message in stated.faults(Market()) if len(own) and not has_dates(stated.times) else ():
        columns.refuse(np.isin(np.arange(columns.size), own[rows]), message)
    if index.min() >= 0 and "pd_horizon" in columns.values:
        accuracy.warn("portfolio.pd_horizon changes nothing: every name's default probabilities have their own times.")
    return index, scale.term_structures.take(used).followed_by(stated)


def _coupons(columns: Columns, default: float | None) -> Array:
    """A name's own coupon serves its upfronts or its spreads. The portfolio's serves upfronts only."""
    coupons, upfronts = columns.numbers("coupon"), columns.has("upfronts")
    if default is None:
        columns.refuse(upfronts & np.isnan(coupons), "upfronts need their `coupon`. Add it.")
    elif (lacking := upfronts & np.isnan(coupons)).any():
        coupons[lacking] = default
    else:
        accuracy.warn(
            "portfolio.coupon changes nothing: it is a default for names with `upfronts`, and none needs it. "
            "If `spreads` are conventional spreads, give each name a `coupon` of its own."
        )
    if "coupon" in columns.values and not (columns.has("coupon") & (upfronts | columns.has("spreads"))).any():
        accuracy.warn("The names' own `coupon` changes nothing: it serves only `upfronts` and `spreads`.")
    return coupons


def _curve_quotes(columns: Columns, names: Names, pds: Array, coupons: Array, settled: Array) -> CurveQuotes:
    quoted = np.any([columns.has(key) for key in ("spread", "spreads", "upfronts")], axis=0) & ~settled
    columns.refuse(quoted & (names.lgds == 0), "with no loss at default, a spread says nothing. Give `hazard` or `pd`.")
    with np.errstate(divide="ignore", over="ignore"):
        from_pds = np.abs(np.log1p(-pds)) / columns.numbers("pd_horizon", 1)
    hazards = np.where(np.isnan(pds), columns.numbers("hazard"), from_pds)
    return CurveQuotes(
        hazards=np.where(names.term_structure >= 0, 0.0, hazards),
        flat_spreads=columns.numbers("spread"),
        spreads=columns.tables.get("spreads", {}),
        upfronts=columns.tables.get("upfronts", {}),
        coupons=coupons,
    )
