"""A pool's expected base losses at one date under a Gaussian copula, at any strike and correlation."""

import numpy as np

from lossgrid import Array, IndexPricer, Model
from lossgrid_plugins.correlation._roots import bracketed_roots
from lossgrid_plugins.products._slices import gaussian

HIGHEST_CORRELATION = 0.999
# Losses are smooth in the angle whose sine is the loading, so a polynomial through the laws at a few
# neighbouring angles gives all those between.
_ANGLES = np.linspace(0, np.arcsin(np.sqrt(HIGHEST_CORRELATION)), 33)
_NEIGHBOURS = np.arange(8)
_LAGRANGE = np.linalg.inv(np.vander(_NEIGHBOURS - 3.5))


class BaseLosses:
    """Strikes and losses are fractions of the live notional. Each law is computed when it is first needed."""

    def __init__(self, model: Model, time: float) -> None:
        self._model, self._time, pool = model, time, IndexPricer(model)
        #: The possible losses.
        self.losses = gaussian(model, 0.0).loss_distribution(time).losses / pool.live_notional
        #: The loss of one default, on average.
        self.one_default = float(pool.shares @ (model.names.notionals * model.names.lgds)) / pool.live_notional
        self._pmfs, self._expected = np.zeros((2, len(_ANGLES), len(self.losses)))
        self._known = np.zeros(len(_ANGLES), bool)

    @property
    def is_riskless(self) -> bool:
        return not self._model.curves.default_probability([self._time])[:, 0] @ self._model.names.lgds

    def pmf(self, correlation: float) -> Array:
        rows, weights = self._near(np.array([correlation]))
        return np.maximum(weights[0] @ self._pmfs[rows[0]], 0)

    def expected(self, strikes: Array, correlations: Array) -> Array:
        """E min(loss, strike), for each strike at its own correlation. It is linear between the possible losses."""
        rows, weights = self._near(correlations)
        places = np.interp(strikes, self.losses, np.arange(len(self.losses)))[:, None]
        below = np.minimum(places.astype(int), len(self.losses) - 2)
        values = self._expected[rows, below] * (below + 1 - places) + self._expected[rows, below + 1] * (places - below)
        return (weights * values).sum(axis=1)

    def mean(self, correlations: Array) -> Array:
        return self.expected(np.ones(len(correlations)), correlations)

    def exceeding(self, strikes: Array, correlations: Array) -> Array:
        """The probability of a loss above each strike, averaged over one default so that it has no steps."""
        low, high = np.maximum(strikes - self.one_default / 2, 0), strikes + self.one_default / 2
        return (self.expected(high, correlations) - self.expected(low, correlations)) / (high - low)

    def correlations(self, strikes: Array, expected: Array) -> Array:
        """Those that give these expected base losses, or the nearest end of the range."""
        low, high = np.zeros(len(strikes)), np.full(len(strikes), HIGHEST_CORRELATION)
        return bracketed_roots(lambda correlations: expected - self.expected(strikes, correlations), low, high)

    def _near(self, correlations: Array) -> tuple[Array, Array]:
        """The rows of the laws around each correlation, and their weights in Lagrange's formula."""
        places = np.arcsin(np.sqrt(np.minimum(correlations, HIGHEST_CORRELATION))) / _ANGLES[1]
        first = np.minimum(np.maximum(places.astype(int) - 3, 0), len(_ANGLES) - len(_NEIGHBOURS))
        rows = first[:, None] + _NEIGHBOURS
        for row in () if self._known[rows].all() else np.unique(rows[~self._known[rows]]):
            law = gaussian(self._model, float(np.sin(_ANGLES[row])) ** 2).loss_distribution(self._time)
            self._pmfs[row], self._expected[row], self._known[row] = law.pmf, base_losses(self.losses, law.pmf), True
        return rows, np.vander(places - first - 3.5, len(_NEIGHBOURS)) @ _LAGRANGE


def base_losses(losses: Array, pmf: Array) -> Array:
    """E min(loss, strike), with each of the possible losses as the strike."""
    return np.append(0, np.cumsum(np.cumsum(pmf[:0:-1])[::-1] * np.diff(losses)))
