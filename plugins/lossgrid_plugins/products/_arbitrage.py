"""Where base correlations imply expected losses that no loss distribution has."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from lossgrid import Model
from lossgrid_plugins.products._slices import DatedSlice, Slice, profiles

#: A strike and its base correlation.
Point = tuple[float, float]


def arbitrage(model: Model, time: float, points: Sequence[Point]) -> Iterator[str]:
    """Where expected base loss is not increasing and concave, told by the slices between ascending strikes."""
    times, pairs = np.array([time]), itertools.pairwise(points)
    requests = [DatedSlice(Slice(low[0], high[0], False), (low[1], high[1]), times) for low, high in pairs]
    requests = [each for each in requests if each.whole.left(model)]
    slices = [
        (
            f"{100 * each.whole.attachment:g}-{100 * each.whole.detachment:g}%",
            found.loss[0],
            np.max(found.error) + 1e-12,
        )
        for each, found in zip(requests, profiles(model, requests), strict=True)
    ]
    for label, loss, error in slices:
        if not -error <= loss <= 1 + error:
            yield f"{label} has an expected loss of {100 * loss:.3g}% of its notional"
    for (junior, less, error), (senior, more, other_error) in itertools.pairwise(slices):
        if more - less > error + other_error:
            yield f"{senior} is expected to lose more than {junior} ({100 * more:.3g}% against {100 * less:.3g}%)"
