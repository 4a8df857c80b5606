"""What is known of each name's default curve, and the curves that follow in a market."""

from collections.abc import Callable, Mapping

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import inside
from lossgrid.core.parameters import When
from lossgrid.interfaces.names import Names
from lossgrid.market import HazardCurves, Market, bootstrap

#: Each name's expected loss fraction by some times, on some curves.
ExpectedLosses = Callable[[Names, HazardCurves, Array], Array]


@attrs.frozen(kw_only=True, eq=False)
class CurveQuotes:
    """Each row has one of a hazard, a flat spread, spreads or upfronts; the others are NaN."""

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

    def as_par_spreads(self, curves: HazardCurves, market: Market) -> "CurveQuotes":
        """The same quotes, with each upfront turned into its par spread on the curves fitted to them."""
        spreads = dict(self.spreads)
        for when, upfronts in self.upfronts.items():
            par = self.coupons + upfronts / market.schedule(when).exact_legs(curves)[1]
            spreads[when] = np.fmax(spreads.get(when, par), np.maximum(par, 0))
        return attrs.evolve(self, spreads=spreads, upfronts={})

    def widened(self, amount: float, lgds: Array) -> "CurveQuotes":
        """With `amount` added to every spread. Upfronts stay as they are."""
        return attrs.evolve(
            self,
            hazards=self.hazards + hazards_of_spread(amount, lgds),
            flat_spreads=self.flat_spreads + amount,
            spreads={when: quotes + amount for when, quotes in self.spreads.items()},
        )

    def curves(self, names: Names, market: Market, floor: bool, expected: ExpectedLosses | None) -> HazardCurves:
        """With `expected`, bootstrapped names reprice under a loss law that depends on the factor."""
        hazards = np.where(np.isnan(self.hazards), self.flat_spreads / np.maximum(names.lgds, 1e-300), self.hazards)
        rows = [np.flatnonzero(~np.isnan(hazards))]
        parts = [HazardCurves.flat(hazards[rows[0]])]
        for key, quotes in (("spreads", self.spreads), ("upfronts", self.upfronts)):
            if quotes and (own := np.flatnonzero(~np.isnan(list(quotes.values())).all(axis=0))).size:
                quoted = names.take(own)
                with inside(key):
                    curves = bootstrap(
                        market,
                        {when: column[own] for when, column in quotes.items()},
                        quoted.lgds,
                        labels=list(quoted.labels),
                        coupons=self.coupons[own] if key == "upfronts" else None,
                        floor=floor,
                        loss_correction=correction(expected, quoted),
                    )
                rows.append(own)
                parts.append(curves)
        return parts[0] if len(parts) == 1 else HazardCurves.stack(parts).take(np.argsort(np.concatenate(rows)))


def hazards_of_spread(spread: float, lgds: Array) -> Array:
    """Spread ÷ mean loss. A name that loses nothing has no spread, and gets 0."""
    return np.divide(spread, lgds, out=np.zeros(len(lgds)), where=lgds > 0)


def correction(expected: ExpectedLosses | None, names: Names) -> Callable[[HazardCurves, Array], Array] | None:
    return None if expected is None else lambda curves, times: expected(names, curves, times)
