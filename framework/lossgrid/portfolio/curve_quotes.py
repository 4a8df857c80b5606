"""What is known of each name's default curve, and the curves that follow in a market."""

from collections.abc import Callable, Mapping

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import inside
from lossgrid.core.parameters import When
from lossgrid.interfaces.names import Names
from lossgrid.market import HazardCurves, Market, bootstrap
from lossgrid.market.conventional import conventional_upfronts

#: The "tenor" of the names that have one hazard or spread for all maturities.
FLAT = "flat"
#: Each name's expected loss fraction by some times, on some curves.
ExpectedLosses = Callable[[Names, HazardCurves, Array], Array]


@attrs.frozen(kw_only=True, eq=False)
class CurveQuotes:
    """Each row has one of a hazard, a flat spread, spreads or upfronts; the others are NaN.

    Spreads are par spreads where the coupon is NaN, and conventional spreads at the coupon elsewhere.
    """

    hazards: Array
    flat_spreads: Array
    spreads: Mapping[When, Array]
    upfronts: Mapping[When, Array]
    coupons: Array

    def take(self, rows: Array) -> "CurveQuotes":
        return CurveQuotes(
            hazards=self.hazards[rows],
            flat_spreads=self.flat_spreads[rows],
            spreads={when: quotes[rows] for when, quotes in self.spreads.items()},
            upfronts={when: quotes[rows] for when, quotes in self.upfronts.items()},
            coupons=self.coupons[rows],
        )

    @property
    def tenors(self) -> list[When]:
        """The maturities at which some row has a spread or an upfront."""
        quotes = [*self.spreads.items(), *self.upfronts.items()]
        return list(dict.fromkeys(when for when, column in quotes if not np.isnan(column).all()))

    def with_dates(self, market: Market) -> "CurveQuotes":
        """The same quotes by maturity date, so that they stay with their contracts when the day changes."""
        return attrs.evolve(self, spreads=_by_date(self.spreads, market), upfronts=_by_date(self.upfronts, market))

    def as_spreads(self, curves: HazardCurves, market: Market) -> "CurveQuotes":
        """The same quotes, with each upfront turned into its par spread on the curves fitted to them."""
        spreads = dict(self.spreads)
        for when, upfronts in self.upfronts.items():
            par = self.coupons + upfronts / market.schedule(when).exact_legs(curves)[1]
            spreads[when] = np.fmax(spreads.get(when, par), np.maximum(par, 0))
        coupons = np.where(self._quoted(self.upfronts), np.nan, self.coupons)
        return attrs.evolve(self, spreads=spreads, upfronts={}, coupons=coupons)

    def widened(self, amount: float, lgds: Array, tenor: When | None = None) -> "CurveQuotes":
        """With `amount` added to every spread, or to those at one tenor, which may be `FLAT`. Upfronts stay."""
        flat = amount * (tenor in (None, FLAT))
        return attrs.evolve(
            self,
            hazards=self.hazards + hazards_of_spread(flat, lgds),
            flat_spreads=self.flat_spreads + flat,
            spreads={when: quotes + amount * (tenor in (None, when)) for when, quotes in self.spreads.items()},
        )

    def curves(self, names: Names, market: Market, floor: bool, expected: ExpectedLosses | None) -> HazardCurves:
        """With `expected`, bootstrapped names reprice under a loss law that depends on the factor."""
        hazards = np.where(np.isnan(self.hazards), self.flat_spreads / np.maximum(names.lgds, 1e-300), self.hazards)
        rows = [np.flatnonzero(~np.isnan(hazards))]
        parts = [HazardCurves.flat(hazards[rows[0]])]
        with_spreads, with_coupon = self._quoted(self.spreads), ~np.isnan(self.coupons)
        for key, chosen in (
            ("spreads", with_spreads & ~with_coupon),
            ("spreads", with_spreads & with_coupon),
            ("upfronts", self._quoted(self.upfronts)),
        ):
            if (own := np.flatnonzero(chosen)).size:
                with inside(key):
                    parts.append(self.take(own)._bootstrapped(key, names.take(own), market, floor, expected))
                rows.append(own)
        return parts[0] if len(parts) == 1 else HazardCurves.stack(parts).take(np.argsort(np.concatenate(rows)))

    def _quoted(self, quotes: Mapping[When, Array]) -> Array:
        """Which rows have a quote at any tenor."""
        return np.asarray(~np.isnan([*quotes.values(), np.full(len(self.coupons), np.nan)]).all(axis=0))

    def _bootstrapped(
        self, key: str, names: Names, market: Market, floor: bool, expected: ExpectedLosses | None
    ) -> HazardCurves:
        """The curves of rows that all have par spreads, all conventional spreads, or all upfronts."""
        quotes, coupons = getattr(self, key), None if np.isnan(self.coupons[0]) else self.coupons
        if key == "spreads" and coupons is not None:
            quotes = {when: self._as_upfronts(when, names, market) for when in quotes}
        return bootstrap(
            market,
            quotes,
            names.lgds,
            labels=list(names.labels),
            coupons=coupons,
            floor=floor,
            loss_correction=correction(expected, names),
        )

    def _as_upfronts(self, when: When, names: Names, market: Market) -> Array:
        upfronts = self.spreads[when].copy()
        if (rows := np.flatnonzero(~np.isnan(upfronts))).size:
            terms = (upfronts[rows], self.coupons[rows], names.lgds[rows], list(names.labels[rows]))
            upfronts[rows] = conventional_upfronts(market, when, *terms)
        return upfronts


def _by_date(quotes: Mapping[When, Array], market: Market) -> dict[When, Array]:
    dated: dict[When, Array] = {}
    for when, column in quotes.items():
        maturity = market.maturity(when)
        dated[maturity] = np.fmax(dated.get(maturity, column), column)
    return dated


def hazards_of_spread(spread: float, lgds: Array) -> Array:
    """Spread ÷ mean loss. A name that loses nothing has no spread, and gets 0."""
    return np.divide(spread, lgds, out=np.zeros(len(lgds)), where=lgds > 0)


def correction(expected: ExpectedLosses | None, names: Names) -> Callable[[HazardCurves, Array], Array] | None:
    """`expected` for these names, in the form that bootstrapping takes."""
    return None if expected is None else lambda curves, times: expected(names, curves, times)
