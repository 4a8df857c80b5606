"""Continuous laws as tables, built from a density or as the sum of two others."""

import math
from collections.abc import Callable

import attrs
import numpy as np
from scipy.special import expit, log_expit

from lossgrid import Array, LossgridError, integrate
from lossgrid_plugins.copulas._curve import Curve
from lossgrid_plugins.copulas._student import log_cosh

_WIDEST = 700.0  # The largest w whose sinh is safely a float.
_DEEPEST = 680.0  # Tables reach tails of exp(-680), leaving room for the terms of an integral.
_BOUNDED_DEPTH = 32.0  # Nearer than this to the end of a support, x has too few digits left.


@attrs.frozen
class TabulatedLaw:
    """The law of scale·sinh W, where `curve` gives the log-odds of W. `scale` may be negative."""

    curve: Curve
    scale: float = 1.0
    support: tuple[float, float] = (-math.inf, math.inf)

    def times(self, factor: float) -> "TabulatedLaw":
        low, high = sorted(end * factor for end in self.support)
        return TabulatedLaw(self.curve, self.scale * factor, (low, high))

    def log_odds(self, x: Array) -> Array:
        result = self.curve.in_place(self._w(x))
        return result if self.scale > 0 else -result

    def quantile(self, log_odds: Array) -> Array:
        w = self.curve.solve(log_odds if self.scale > 0 else -log_odds)
        return self.scale * np.sinh(w.clip(-_WIDEST, _WIDEST))

    @np.errstate(divide="ignore")
    def log_density(self, x: Array) -> Array:
        w, log_odds = self._w(x), self.log_odds(x)
        log_slope = np.log(self.curve.slope(w)) - log_cosh(w) - math.log(abs(self.scale))
        return log_expit(log_odds) + log_expit(-log_odds) + log_slope

    @np.errstate(over="ignore")
    def _w(self, x: Array) -> Array:
        result = x / self.scale
        return np.arcsinh(result, out=result)


def from_density(log_density: Callable[[Array], Array], support: tuple[float, float]) -> TabulatedLaw:
    """Tabulate a law whose bulk is near 0 and about 1 wide. Densities stay accurate where cdfs give out."""

    @np.errstate(all="ignore")
    def density(w: Array) -> Array:
        values = np.exp(log_density(np.sinh(w)) + log_cosh(w))
        # A pole at the end of the support holds no mass; the check on the total catches any other loss.
        return np.where(np.isfinite(values), values, 0)

    start, end = np.arcsinh(support).clip(-_WIDEST, _WIDEST)
    steps = np.concatenate([np.arange(0, 8, 0.125), np.arange(8, _WIDEST, 4)])
    grid = np.concatenate([-steps, steps, [start, end]]).clip(start, end)

    def tails(w: Array) -> tuple[Array, Array]:
        edges = np.unique(np.concatenate([grid, w.clip(start, end).ravel()]))
        masses = integrate(lambda _, points: density(points), np.stack([edges[:-1], edges[1:]]), relative=1e-13)[0]
        place = np.searchsorted(edges, w.clip(start, end))
        return np.append(0, masses.cumsum())[place], np.append(masses[::-1].cumsum()[::-1], 0)[place]

    @np.errstate(divide="ignore")
    def log_odds(w: Array) -> Array:
        below, above = tails(w)
        return np.log(below) - np.log(above)

    if not abs((mass := tails(np.array([end]))[0][0]) - 1) < 1e-7:
        raise LossgridError(f"this law's density integrates to {mass:.9g}. Use a law with a smoother density.")
    # In a power tail a density may underflow long before the probability does. Stop short of that.
    with np.errstate(all="ignore"):
        sound = grid[(np.abs(grid) <= 8) | (log_density(np.sinh(grid)) > -660)]
    low, high = (_reach(log_odds, bound) for bound in support)
    low = max(low, sound.min()) if math.isinf(support[0]) else low
    high = min(high, sound.max()) if math.isinf(support[1]) else high
    return TabulatedLaw(Curve(log_odds, low, high, 1e-12), support=support)


def sum_of(first: TabulatedLaw, second: TabulatedLaw) -> TabulatedLaw:
    """The law of the sum of two independent variables."""
    mirrored = first.times(-1), second.times(-1)
    scale = math.hypot(first.scale, second.scale)  # With fat tails the bulk is far narrower than 1.

    @np.errstate(divide="ignore")
    def log_odds(w: Array) -> Array:
        x, tail = scale * np.sinh(w), np.empty(w.shape)
        for side, (one, other) in ((x <= 0, (first, second)), (x > 0, mirrored)):
            if side.any():
                tail[side] = _lower_tail(one, other, -np.abs(x[side]))
        return np.where(x <= 0, 1, -1) * (np.log(tail) - np.log1p(-tail))

    low, high = np.add(first.support, second.support)
    curve = Curve(log_odds, _reach(log_odds, low / scale), _reach(log_odds, high / scale), 2e-11)
    return TabulatedLaw(curve, scale, (low, high))


def _lower_tail(first: TabulatedLaw, second: TabulatedLaw, x: Array) -> Array:
    """P(A + B ≤ x): both are below x/2, or just one is. Split so, no term cancels however far out x is."""
    both = expit(first.log_odds(x / 2)) * expit(second.log_odds(x / 2))
    return both + _only_second_below(first, second, x) + _only_second_below(second, first, x)


def _only_second_below(first: TabulatedLaw, second: TabulatedLaw, x: Array) -> Array:
    """P(A > x/2 and B ≤ x - A), as an integral over the log-odds of A."""

    def integrand(owner: Array, log_odds: Array) -> Array:
        odds = np.exp(log_odds)
        return expit(second.log_odds(x[owner] - first.quantile(log_odds))) * odds / (1 + odds) ** 2

    start = first.log_odds(x / 2).clip(-740, 36)
    edges = np.array([-740, -500, -300, -150, -70, -30, -10, -3, 3, 10, 36.0])
    # What does not settle is rounding noise. If it is more, the curve's own fit refuses it.
    return integrate(integrand, np.maximum(edges[:, None], start), relative=1e-11)[0]


def _reach(log_odds: Callable[[Array], Array], bound: float) -> float:
    """The w at which to end a table, on the side of this end of the support."""
    depth = _DEEPEST if math.isinf(bound) else _BOUNDED_DEPTH
    inside, outside = 0.0, float(np.clip(math.asinh(bound) * (1 - 1e-12), -_WIDEST, _WIDEST))
    for _ in range(16):
        grid = np.linspace(inside, outside, 9)
        sizes = np.abs(log_odds(grid))
        if sizes[-1] < depth:
            return outside
        last = max(int(np.argmin(sizes < depth)) - 1, 0)
        inside, outside = grid[last : last + 2]
        if sizes[last] > 0.98 * depth:
            break
    return inside
