"""Cumulative default probabilities by time, and the default curves through them."""

from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside
from lossgrid.core.parameters import When
from lossgrid.market import HazardCurves, Market
from lossgrid.portfolio.rows import distinct_rows


@attrs.frozen(eq=False)
class TermStructures:
    times: tuple[When, ...]
    #: ``[curves, times]``, NaN where a curve gives no value.
    pds: Array

    @classmethod
    def of(cls, table: Mapping[When, Array], size: int) -> "TermStructures":
        return cls(tuple(table), np.array(list(table.values())).reshape(len(table), size).T)

    def columns(self) -> dict[When, Array]:
        return dict(zip(self.times, self.pds.T, strict=True))

    def take(self, rows: Array) -> "TermStructures":
        return TermStructures(self.times, self.pds[rows])

    def followed_by(self, other: "TermStructures") -> "TermStructures":
        times = tuple(dict.fromkeys((*self.times, *other.times)))
        pds = np.full((len(self.pds) + len(other.pds), len(times)), np.nan)
        pds[: len(self.pds), : len(self.times)] = self.pds
        pds[len(self.pds) :, [times.index(when) for when in other.times]] = other.pds
        return TermStructures(times, pds)

    def faults(self, market: Market) -> Iterator[tuple[Array, str]]:
        """The curves that no hazards can fit, and why."""
        for rows, times, years, pds in self._by_times(market):
            if years[0] == 0:
                yield rows, f"a probability of default by {times[0]}, which is today, says nothing. Leave it out."
            for at in range(1, len(years)):
                if years[at] == years[at - 1]:
                    yield rows, f"{times[at - 1]} and {times[at]} are the same time. Give one of them."
                if (falls := pds[:, at] < pds[:, at - 1]).any():
                    before, after = pds[np.argmax(falls), at - 1 : at + 1]
                    advice = "Give cumulative probabilities, not each year's own."
                    yield (
                        rows[falls],
                        f"`pds` fall from {before:g} at {times[at - 1]} to {after:g} at {times[at]}. {advice}",
                    )

    def curves(self, market: Market) -> HazardCurves:
        """Curves with a constant hazard between their times. The last hazard goes on for ever."""
        parts, places = [], []
        for rows, _, years, pds in self._by_times(market):
            with np.errstate(divide="ignore", invalid="ignore"):
                hazards = np.diff(-np.log1p(-pds), prepend=0.0) / np.diff(years, prepend=0.0)
            parts.append(HazardCurves(years, np.where(pds == 1, np.inf, np.abs(hazards))))
            places.append(rows)
        return HazardCurves.stack(parts).take(np.argsort(np.concatenate(places)))

    def _by_times(self, market: Market) -> Iterator[tuple[Array, Sequence[When], Array, Array]]:
        """The curves that give the same times: their rows, those times in order, the same in years, and the values."""
        given = ~np.isnan(self.pds)
        first, kind = distinct_rows(list(given.T))
        with inside("pds"):
            years = np.array([market.time(when) for when in self.times])
        order = np.argsort(years, kind="stable")
        for index, example in enumerate(first):
            rows, own = np.flatnonzero(kind == index), order[given[example, order]]
            if not len(own):
                raise LossgridError("the table is empty. Give a probability for at least one time.", "pds")
            yield rows, [self.times[at] for at in own], years[own], self.pds[np.ix_(rows, own)]
