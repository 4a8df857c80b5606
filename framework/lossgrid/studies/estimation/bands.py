"""The range in which a model expects each period's defaults, to set beside those that were observed."""

import math

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.studies.estimation.classes import Classes
from lossgrid.studies.estimation.counts import Counts
from lossgrid.studies.estimation.sampling import uniform_points

LEVELS = (0.05, 0.95)
#: With more classes than this, only their total has a band.
MOST_CLASSES = 12
_FEWEST_DRAWS, _MOST_DRAWS, _DRAWS_IN_ALL = 2**10, 2**14, 2**24


@attrs.frozen(eq=False)
class Bands:
    """Quantiles of the number of defaults, at each of `LEVELS`."""

    #: ``[levels, periods]``.
    total: Array
    #: ``[levels, periods, classes]``, or None if there are too many classes.
    by_class: Array | None
    #: Three standard errors of the probability below a quantile.
    error: float


def bands(branches: list[Classes], counts: Counts, seed: int) -> Bands:
    """By simulation, since a band is for the eye and each period has its own numbers of firms."""
    draws = int(np.clip(2 ** int(math.log2(_DRAWS_IN_ALL / counts.firms.size)), _FEWEST_DRAWS, _MOST_DRAWS))
    points = uniform_points(1 + max(each.dimension for each in branches), draws, seed)
    chosen = np.searchsorted(np.cumsum([each.weight for each in branches[:-1]]), points[0])
    q = np.empty((len(counts.classes), draws))
    for place, classes in enumerate(branches):
        if (picked := chosen == place).any():
            q[:, picked] = classes.at_points(special.ndtri(points[1 : 1 + classes.dimension, None, picked]))[:, 0]
    rng, few = np.random.default_rng(seed), len(counts.classes) <= MOST_CLASSES
    found = []
    for firms in counts.firms.astype(np.int64):
        defaults = rng.binomial(firms[:, None], q.clip(0, 1))
        rows = np.vstack([defaults.sum(axis=0), *(defaults if few else ())])
        found.append(np.quantile(rows, LEVELS, axis=1, method="inverted_cdf"))
    quantiles = np.stack(found, axis=1)
    error = 3 * math.sqrt(LEVELS[0] * (1 - LEVELS[0]) / draws)
    return Bands(quantiles[:, :, 0], quantiles[:, :, 1:] if few else None, error)
