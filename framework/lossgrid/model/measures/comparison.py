"""How the risk measures change from one portfolio to a similar one, with the errors of those changes.

Each law's own error may be far larger than the change. Computed on one grid and at the same factor points, the two
laws share nearly all of their error, and what is left can be measured from the differences themselves.
"""

import functools
from collections.abc import Mapping

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.model.distribution import Distribution
from lossgrid.model.measures import laws
from lossgrid.model.measures.grid_noise import rounding
from lossgrid.numerics.conditional.request import Request

# A blurred law's VaR is averaged over the levels within this part of its tail probability.
_BAND = 0.25


@attrs.frozen(kw_only=True, eq=False)
class Comparison:
    before: Distribution
    after: Distribution
    #: After less before, and how far that may be off: for "mean", "var" and "es".
    changes: Mapping[str, float]
    errors: Mapping[str, float]


@attrs.frozen(eq=False)
class _Pair:
    before: Distribution
    after: Distribution

    def change(self, weights: Mapping[float, float]) -> float:
        """Of a weighted sum of expected shortfalls at several levels."""
        return sum(weight * (self.after.es(level) - self.before.es(level)) for level, weight in weights.items())

    def error(self, weights: Mapping[float, float]) -> float:
        """What integration or sampling leaves in that change."""
        apart = sum(abs(weight) * self.summed_error(level, "es") for level, weight in weights.items())
        moves = [law.signed_errors(functools.partial(_excesses, law, weights)) for law in (self.before, self.after)]
        return min(apart, _paired_error(*moves)) if np.isfinite(apart) else apart

    def summed_error(self, level: float, key: str) -> float:
        return self.before.errors(level)[key] + self.after.errors(level)[key]


def _excesses(law: Distribution, weights: Mapping[float, float], losses: Array) -> Array:
    parts = [weight * np.maximum(losses - law.var(level), 0) / (1 - level) for level, weight in weights.items()]
    return np.sum(parts, axis=0)


def _paired_error(one: tuple[Array, Array] | None, other: tuple[Array, Array] | None) -> float:
    if one is None or other is None or [each.shape for each in one] != [each.shape for each in other]:
        return np.inf
    return float(np.linalg.norm(one[0] - other[0]) + np.abs(one[1] - other[1]).sum())


def compare(before: Request, after: Request, level: float) -> Comparison:
    pair, coarse = _pair(before, after), None
    if (unit := pair.after.diagnostics.loss_unit) and any(rounding(_on_grid(each, unit)) for each in (before, after)):
        if 2 * unit < min(each.grouped.largest("loss") for each in (before, after)):
            with accuracy.collecting():
                coarse = _pair(_on_grid(before, 2 * unit), _on_grid(after, 2 * unit))

    def error(weights: Mapping[float, float]) -> float:
        own = [law.errors(level)["grid_es"] for law in (pair.before, pair.after)]
        if coarse is None:
            return pair.error(weights) + sum(own)
        # A grid's error falls with the square of its unit, so the coarser grid's move is about three times too large.
        return pair.error(weights) + abs(coarse.change(weights) - pair.change(weights)) + abs(own[1] - own[0])

    changes = {"mean": pair.after.mean - pair.before.mean, "es": pair.change({level: 1})}
    errors = {"mean": _mean_error(before, after, pair), "es": error({level: 1})}
    if before.loan_means() is not None and after.loan_means() is not None:
        changes["mean"] = _known_mean(after) - _known_mean(before)
    changes["var"] = pair.after.var(level) - pair.before.var(level)
    errors["var"] = pair.summed_error(level, "var") + pair.summed_error(level, "grid_var")
    if errors["var"] > 0:
        narrow, wide = (_band(level, width) for width in (_BAND, 2 * _BAND))
        smooth, doubt = pair.change(narrow), error(narrow) + abs(pair.change(wide) - pair.change(narrow))
        if doubt < errors["var"] >= abs(smooth - changes["var"]):
            changes["var"], errors["var"] = smooth, doubt
    return Comparison(before=pair.before, after=pair.after, changes=changes, errors=errors)


def _band(level: float, width: float) -> dict[float, float]:
    """The mean of VaR over a band of levels, as a weighted sum of two expected shortfalls."""
    half = width * min(1 - level, level)
    return {level - half: (1 - level + half) / (2 * half), level + half: -(1 - level - half) / (2 * half)}


def _pair(before: Request, after: Request) -> _Pair:
    larger, smaller = sorted([after, before], key=lambda each: -each.grouped.largest("loss"))
    if not laws.is_sampled(larger) and rounding(larger) is not None:
        smaller = _on_grid(smaller, min(larger.unit, smaller.grouped.largest("loss") or np.inf))
    found = laws.on_common_points(larger, smaller)
    return _Pair(*(found[::-1] if larger is after else found))


def _on_grid(request: Request, unit: float) -> Request:
    return request if request.unit == unit else attrs.evolve(request, grouped=request.grouped.with_unit(unit))


def _known_mean(request: Request) -> float:
    means = request.loan_means()
    assert means is not None
    return float(request.loan_counts @ means[:, 0])


def _mean_error(before: Request, after: Request, pair: _Pair) -> float:
    if before.loan_means() is not None and after.loan_means() is not None:
        return 0.0
    apart = pair.before.moment_errors()["mean"] + pair.after.moment_errors()["mean"]
    return min(apart, _paired_error(*(law.signed_errors(np.asarray) for law in (pair.before, pair.after))))
