"""A pool's expected base losses at one date under a Gaussian copula, at any strike and correlation."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from lossgrid import Array, IndexPricer, Model
from lossgrid_plugins.products._slices import gaussian

HIGHEST_CORRELATION = 0.999
# Losses are smooth in the angle whose sine is the loading, so a spline through a few laws gives all the others.
_ANGLES = np.linspace(0, np.arcsin(np.sqrt(HIGHEST_CORRELATION)), 33)
_BISECTIONS = 42


@attrs.frozen(eq=False)
class BaseLosses:
    """Strikes and losses are fractions of the live notional, so they are what settled defaults have left."""

    #: The possible losses, and their probabilities at each of the tabulated correlations.
    losses: Array
    pmfs: Array
    #: The loss of one default, on average.
    one_default: float

    @classmethod
    def of(cls, model: Model, time: float) -> "BaseLosses":
        laws = [gaussian(model, each).loss_distribution(time) for each in np.sin(_ANGLES) ** 2]
        pool = IndexPricer(model)
        one_default = float(pool.shares @ (model.names.notionals * model.names.lgds)) / pool.live_notional
        return cls(laws[0].losses / pool.live_notional, np.array([law.pmf for law in laws]), one_default)

    def pmf(self, correlation: float) -> Array:
        return np.maximum(_weights(np.array([correlation]))[0] @ self.pmfs, 0)

    def expected(self, strikes: Array, correlations: Array) -> Array:
        """E min(loss, strike), for each strike at its own correlation."""
        return np.einsum("sn,ns->s", _weights(correlations), self._tabulated(strikes))

    def mean(self, correlations: Array) -> Array:
        return _weights(correlations) @ self._at_losses[:, -1]

    def exceeding(self, strikes: Array, correlations: Array) -> Array:
        """The probability of a loss above each strike, averaged over one default so that it has no steps."""
        low, high = np.maximum(strikes - self.one_default / 2, 0), strikes + self.one_default / 2
        return (self.expected(high, correlations) - self.expected(low, correlations)) / (high - low)

    def correlations(self, strikes: Array, expected: Array) -> Array:
        """Those that give these expected base losses, or the nearest end of the range."""
        table = self._tabulated(strikes)

        def excess(correlations: Array) -> Array:
            return expected - np.einsum("sn,ns->s", _weights(correlations), table)

        return rising_root(excess, np.zeros(len(strikes)), np.full(len(strikes), HIGHEST_CORRELATION))

    def _tabulated(self, strikes: Array) -> Array:
        """``[correlations, strikes]``. Expected base loss is linear between the possible losses."""
        places = np.interp(strikes, self.losses, np.arange(len(self.losses)))
        below = np.minimum(places.astype(int), len(self.losses) - 2)
        return self._at_losses[:, below] * (below + 1 - places) + self._at_losses[:, below + 1] * (places - below)

    @functools.cached_property
    def _at_losses(self) -> Array:
        return base_losses(self.losses, self.pmfs)


def base_losses(losses: Array, pmf: Array) -> Array:
    """E min(loss, strike), with each of the possible losses as the strike."""
    beyond = np.cumsum(pmf[..., :0:-1], axis=-1)[..., ::-1]
    return np.concatenate([np.zeros((*pmf.shape[:-1], 1)), np.cumsum(beyond * np.diff(losses), axis=-1)], axis=-1)


def rising_root(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where each entry of a rising function crosses 0, or the nearer end, by bisection."""
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = function(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def _weights(correlations: Array) -> Array:
    """What each tabulated law counts for at these correlations, ``[correlations, laws]``."""
    return _basis()(np.arcsin(np.sqrt(np.minimum(correlations, HIGHEST_CORRELATION))))


@functools.cache
def _basis() -> Any:
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(_ANGLES, np.eye(len(_ANGLES)), k=7)
