"""Tranches that attach at zero, each under a Gaussian copula at its own correlation."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from lossgrid import Array, LossgridError, Model, Profile
from lossgrid_plugins.copulas import Gaussian
from lossgrid_plugins.products.tranche import Tranche
from lossgrid_plugins.structures import OneFactor

#: A strike and its base correlation.
Point = tuple[float, float]


def check_links(model: Model) -> None:
    if model.names.links or model.names.has_loadings:
        raise LossgridError(
            "an implied correlation is common to all names, but some have their own copula or loading. Remove those."
        )


def gaussian(model: Model, correlation: float) -> Model:
    return model.replace(structure=OneFactor(Gaussian(correlation=correlation)))


def is_wiped_out(model: Model, strike: float) -> bool:
    """Whether settled losses leave nothing below the strike."""
    pool = model.portfolio
    return strike - pool.settled_loss / pool.total_notional <= 1e-12


class BaseTranches:
    """Their profiles at some times, each computed once."""

    def __init__(self, model: Model, times: Array, amortize: bool) -> None:
        self._model, self._times, self._amortize = model, times, amortize
        self._known: dict[Point, tuple[Profile, float]] = {}

    def between(self, low: Point, high: Point) -> Profile:
        (lower, removed), (upper, whole) = self._base(low), self._base(high)
        left = whole - removed
        return Profile(
            loss=(whole * upper.loss - removed * lower.loss) / left,
            written_down=(whole * upper.written_down - removed * lower.written_down) / left,
            error=(whole * upper.error + removed * lower.error) / left,
            sampled=upper.sampled or lower.sampled,
            outstanding=round(left / (high[0] - low[0]), 12),
        )

    def _base(self, point: Point) -> tuple[Profile, float]:
        """With the fraction of the original pool that is outstanding in it."""
        strike, correlation = point
        if is_wiped_out(self._model, strike):
            return Profile(loss=np.zeros(len(self._times)), written_down=np.zeros(len(self._times))), 0.0
        if point not in self._known:
            base = Tranche(attachment=0, detachment=strike, maturity=self._times[-1], amortize=self._amortize)
            profile = base.profile(gaussian(self._model, correlation), self._times)
            self._known[point] = profile, profile.outstanding * strike
        return self._known[point]


def arbitrage(model: Model, time: float, points: Sequence[Point]) -> Iterator[str]:
    """Where expected base loss is not increasing and concave, told by the slices between ascending strikes."""
    bases, slices = BaseTranches(model, np.array([time]), amortize=False), []
    for low, high in itertools.pairwise(points):
        if not is_wiped_out(model, high[0]):
            profile = bases.between(low, high)
            slices.append((f"{100 * low[0]:g}-{100 * high[0]:g}%", profile.loss[0], np.max(profile.error) + 1e-12))
    for label, loss, error in slices:
        if not -error <= loss <= 1 + error:
            yield f"{label} has an expected loss of {100 * loss:.3g}% of its notional"
    for (junior, less, error), (senior, more, other_error) in itertools.pairwise(slices):
        if more - less > error + other_error:
            yield f"{senior} is expected to lose more than {junior} ({100 * more:.3g}% against {100 * less:.3g}%)"
