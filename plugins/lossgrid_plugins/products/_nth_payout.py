"""The expected loss of whichever name is the nth to default.

The probability that name j is the nth default in dt is the slope of P(N ≥ n) in its default probability, times
the change of that default probability. Integrated over a panel of time, these weights share out among the
names the exact change of P(N ≥ n).
"""

import functools

import attrs
import numpy as np

from lossgrid import Array, LossgridError, Model, Profile, warn

# Two Gauss rules on [0, 1], the finer first. Their difference estimates the error.
_RULES = [np.polynomial.legendre.leggauss(points) for points in (4, 3)]
_POINTS = (np.concatenate([points for points, _ in _RULES]) + 1) / 2
_WEIGHTS = np.array([np.r_[_RULES[0][1], np.zeros(3)], np.r_[np.zeros(4), _RULES[1][1]]]).T / 2
# Default rates go as fractional powers of time near 0, so panels shrink towards it.
_GRADING = 4.0 ** -np.arange(1, 7)
_INSTANT = 1e-12
_MOST_ROUNDS = 12
# The slopes themselves are held to this many times the engine's tolerance.
_SLACK = 100


@attrs.frozen(eq=False)
class NthPayout:
    """The profile of a basket that pays for the nth default."""

    model: Model
    #: Among the live names.
    n: int
    #: The amount in currency of which payouts are fractions.
    unit: float

    @property
    def layers(self) -> list[tuple[float, float]]:
        return [(self.n - 1, self.n)]

    @functools.cached_property
    def means(self) -> Array:
        """Each row's mean payout."""
        return self.model.names.notionals * self.model.names.lgds / self.unit

    @functools.cached_property
    def _tied_to_factor(self) -> bool:
        names = self.model.names
        return names.loss_depends_on_factor or any(law.ranked for law in names.laws)

    @property
    def common(self) -> float | None:
        """The payout, if it does not matter who defaults or when."""
        return None if self._tied_to_factor or np.ptp(self.means) > 1e-14 else float(self.means[0])

    def profile(self, times: Array) -> Profile:
        found = self.model.expected_layers(times, self.layers, of="count")
        triggered, error = found.values[:, 0], found.errors[:, 0]
        if self.common is not None:
            loss = self.common * triggered
        else:
            ends, paid, missed = self._integrated(times, noise=float(error.max()))
            loss = np.r_[0, paid.cumsum()][np.searchsorted(ends, times, side="right")]
            error = error + missed
        return Profile(loss=loss, written_down=triggered, error=error, sampled=found.sampled)

    def _integrated(self, times: Array, noise: float) -> tuple[Array, Array, float]:
        """The ends of the panels in order, what is paid in each, and the estimated error of the sum."""
        tolerance, edges = max(self.model.engine.tolerance, noise), self._edges(times)
        if len(edges) < 2:
            return np.empty(0), np.empty(0), 0.0
        panels = self._panels(edges[:-1], edges[1:])
        for _ in range(_MOST_ROUNDS):
            starts, ends, _, errors = panels
            if errors.sum() <= tolerance or len(errors) > 4 * len(edges) + 100:
                break
            split = errors >= errors.max() / 8
            middles = (starts[split] + ends[split]) / 2
            halves = self._panels(np.r_[starts[split], middles], np.r_[middles, ends[split]])
            panels = np.hstack([panels[:, ~split], halves])
        _, ends, paid, errors = panels[:, np.argsort(panels[1])]
        if not errors.sum() <= _SLACK * tolerance:
            warn(
                f"The basket's payout may be off by {errors.sum():.1e}: which name defaults nth is not resolved. "
                "Lower engine.tolerance, or weaken links under which names default at the same instant."
            )
        return ends, paid, float(errors.sum())

    def _edges(self, times: Array) -> Array:
        """The times, cut further wherever a default rate may jump."""
        given, last = self.model.given, times.max()
        cuts = [[0.0], self.model.curves.knots[:-1], times[times > 0].min(initial=last) * _GRADING]
        cuts += [[max(end - _INSTANT, 0), end] for end in self._sure_defaults]
        if given is not None and given.others_alive_at is not None:
            cuts.append([self.model.market.time(given.others_alive_at)])
        edges = np.unique(np.concatenate([times, *cuts]))
        return edges[edges <= last]

    @functools.cached_property
    def _sure_defaults(self) -> dict[float, float]:
        """The mean payout of the names that default at a known time. Ties are broken at random."""
        model, names = self.model, self.model.names
        rows: dict[float, list[int]] = {}
        if (at_once := np.flatnonzero(np.isinf(model.curves.rates[:, 0]))).size:
            rows[_INSTANT] = list(at_once)
        for label, when in ((model.given and model.given.defaults) or {}).items():
            row = names.row(label)
            if self._tied_to_factor and names.law[row] >= 0:
                raise LossgridError(
                    "a basket needs the loss of a given default to be free of the factor. Give the name a `recovery`.",
                    f"given.defaults.{label}",
                )
            rows.setdefault(model.market.time(when), []).append(row)
        return {time: float(np.average(self.means[own], weights=names.counts[own])) for time, own in rows.items()}

    def _panels(self, starts: Array, ends: Array) -> Array:
        """Rows of the starts, the ends, what is paid between them, and its estimated error."""
        edges, places = np.unique(np.r_[starts, ends], return_inverse=True)
        before, after = self.model.expected_layers(edges, self.layers, of="count").values[places, 0].reshape(2, -1)
        exact, widths = after - before, (ends - starts)[:, None]
        rates = self._rates((starts[:, None] + widths * _POINTS).ravel())
        triggers, payments = rates.reshape(2, len(starts), -1) @ _WEIGHTS * widths
        largest = self.model.names.notionals.max() / self.unit
        payouts = np.divide(payments, triggers, out=np.full(triggers.shape, self.means.mean()), where=triggers > 0)
        paid = exact * payouts[:, 0]
        spread = largest if self._tied_to_factor else np.ptp(self.means)
        errors = np.abs(exact * (payouts[:, 0] - payouts[:, 1])) + spread * np.abs(triggers[:, 0] - exact)
        for time, payout in self._sure_defaults.items():
            instant = (starts >= time - 2 * _INSTANT) & (ends <= time)
            paid[instant], errors[instant] = exact[instant] * payout, 0.0
        return np.array([starts, ends, paid, errors])

    def _rates(self, times: Array) -> Array:
        """The yearly rates at which the basket is triggered, and at which it pays."""
        model, curves = self.model, self.model.curves
        alive = np.exp(-curves.cumulative_hazard(times))
        defaulting = model.names.counts[:, None] * np.where(alive > 0, curves.hazard(times), 0) * alive
        try:
            slopes = model.layer_effects(times, self.layers, "slope", of="count")[:, :, 0]
        except LossgridError as error:
            why = "The basket's losses differ, so it needs to know which name defaults when."
            raise LossgridError(f"{error.message} {why}", error.path or "model") from None
        if self._tied_to_factor:
            paying = model.layer_effects(times, self.layers, "paying_slope", of="count")[:, :, 0] / self.unit
        else:
            paying = slopes * self.means[:, None]
        return (np.array([slopes, paying]) * defaulting).sum(axis=1)
