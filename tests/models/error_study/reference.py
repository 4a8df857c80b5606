"""True laws, by brute force on a very fine rule. It shares no code with lossgrid.

Copulas and names are the plain tables of a spec. Links work on the factor's normal score and in logs, so that no
rotation or far tail costs them digits.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy import special, stats


class Law(NamedTuple):
    outcomes: np.ndarray
    pmf: np.ndarray

    def mean(self):
        return self.pmf @ self.outcomes

    def std(self):
        return np.sqrt(self.pmf @ (self.outcomes - self.mean()) ** 2)

    def var(self, level):
        beyond = np.r_[np.cumsum(self.pmf[:0:-1])[::-1], 0]
        return self.outcomes[np.argmax(beyond <= 1 - level + 1e-13)]

    def es(self, level):
        return self.var(level) + self.pmf @ np.maximum(self.outcomes - self.var(level), 0) / (1 - level)

    def layer(self, low, high):
        """Its expected loss, as a fraction of its width."""
        return self.pmf @ np.clip(self.outcomes - low, 0, high - low) / (high - low)


def tidy(outcomes, pmf):
    distinct, place = np.unique(outcomes, return_inverse=True)
    return Law(distinct, np.bincount(place, pmf) / pmf.sum())


def link(copula, u, z):
    """h, 1 - h and the log of the density, at the factor's scores z."""
    if copula["type"] == "mixture":
        parts = np.array([link(each, u, z) for each in copula["components"]])
        weights = np.array(copula["weights"])
        return *np.tensordot(weights, parts[:, :2], 1), special.logsumexp(parts[:, 2], 0, weights[:, None])
    turn = copula.get("rotation", 0)
    x, z = special.ndtri(u) * (-1 if turn in (90, 180) else 1), -z if turn in (180, 270) else z
    h, rest, log_density = _FAMILIES[copula["type"]](copula, x, z)
    return (rest, h, log_density) if turn in (90, 180) else (h, rest, log_density)


def _gaussian(copula, x, z):
    noise = np.sqrt(1 - copula["loading"] ** 2)
    score = (x - copula["loading"] * z) / noise
    return special.ndtr(score), special.ndtr(-score), (x**2 - score**2) / 2 - np.log(noise)


def _t(copula, x, z):
    loading, dof = copula["loading"], copula["dof"]
    x, y = (-np.sign(each) * special.stdtrit(dof, special.ndtr(-np.minimum(np.abs(each), 25))) for each in (x, z))
    scale = np.sqrt((1 - loading**2) * (dof + y**2) / (dof + 1))
    score = (x - loading * y) / scale
    log_density = stats.t.logpdf(score, dof + 1) - stats.t.logpdf(x, dof) - np.log(scale)
    return special.stdtr(dof + 1, score), special.stdtr(dof + 1, -score), log_density


def _clayton(copula, x, z):
    theta, log_u, log_v = copula["theta"], special.log_ndtr(x), special.log_ndtr(z)
    log_sum = np.log1p(np.exp(theta * log_v) * np.expm1(-theta * log_u))
    log_h = -(1 + 1 / theta) * log_sum
    log_density = np.log1p(theta) + log_h - log_sum + theta * log_v - (1 + theta) * log_u
    return np.exp(log_h), -np.expm1(log_h), log_density


def _gumbel(copula, x, z):
    theta, a, b = copula["theta"], -special.log_ndtr(x), -special.log_ndtr(z)
    growth = np.logaddexp(0, theta * (np.log(a) - np.log(b))) / theta
    total = np.exp(np.log(b) + growth)
    log_h = -np.where(growth < 1, b * np.expm1(np.minimum(growth, 1)), total - b) - (theta - 1) * growth
    log_density = log_h + a + (theta - 1) * np.log(a / total) + np.log1p((theta - 1) / total)
    return np.exp(log_h), -np.expm1(log_h), log_density


_FAMILIES = {"gaussian": _gaussian, "t": _t, "clayton": _clayton, "gumbel": _gumbel}


def rule(copula, probabilities, step=0.04, lowest=-30):
    """Scores and log weights: Gauss-Legendre panels, which are cut finer across each steep Gaussian link."""
    edges = [np.arange(lowest, 9, step)]
    for each in copula.get("components", [copula]):
        if each["type"] == "gaussian" and abs(each["loading"]) > 0.95:
            loading = each["loading"] * (-1 if each.get("rotation") in (90, 270) else 1)
            across = np.arange(-12, 12, step) * 2 * np.sqrt(1 - loading**2)
            edges += [special.ndtri(u) / loading + across for u in probabilities if u > 0]
    edges = np.unique(np.concatenate(edges))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(edges)[:, None] / 2
    z = (edges[:-1, None] + halves * (1 + nodes)).ravel()
    return z, np.log(halves * weights).ravel() - z**2 / 2


def pd_by(name, time):
    return -np.expm1(-name["hazard"] * time)


@np.errstate(divide="ignore", invalid="ignore")
def posterior(copula, names, horizon, given, **fineness):
    """The nodes' weights given the events, and each name's default probability there."""
    defaults, alive_at = given.get("defaults", {}), given.get("others_alive_at", 0)
    known = [pd_by(name, defaults.get(name.get("name"), alive_at)) for name in names]
    z, logs = rule(copula, {*known, *(pd_by(name, horizon) for name in names)}, **fineness)
    at, q = functools.cache(lambda u: link(copula, u, z)), []
    for name, u in zip(names, known, strict=True):
        h, rest, _ = at(pd_by(name, horizon))
        if name.get("name") in defaults:
            logs, h = logs + at(u)[2], np.ones(len(z))
        elif u:
            gone, left, _ = at(u)
            logs = logs + name.get("count", 1) * np.log(left)
            h = np.where(gone < 0.5, h - gone, left - rest) / left
        q.append(h)
    matters = logs > logs.max() - 45
    weights = np.exp(logs[matters] - logs.max())
    return weights / weights.sum(), np.clip(np.array(q)[:, matters], 0, 1)


def _binomial(count, q):
    k = np.arange(count + 1)[:, None]
    return special.comb(count, k) * q**k * (1 - q) ** (count - k)


def by_enumeration(copula, names, horizon, given=None, total=np.sum):
    """The law of a few kinds of names, whose amounts may be any numbers. `total` adds up the kinds' losses."""
    given = given or {}
    # Many defaults pin the factor down to a narrow range.
    weights, q = posterior(copula, names, horizon, given, step=0.04 if len(given.get("defaults", ())) < 10 else 0.01)
    sure = [name.get("name") in given.get("defaults", {}) for name in names]
    table, losses = weights[None], []
    free = [(name, own) for name, own, gone in zip(names, q, sure, strict=True) if not gone]
    for place, (name, own) in enumerate(free):
        kind = _binomial(name.get("count", 1), own)
        table = (table @ kind.T) if place == len(free) - 1 else (table[:, None] * kind).reshape(-1, len(weights))
        losses.append(name["notional"] * np.arange(len(kind)))
    lost = sum(name["notional"] for name, gone in zip(names, sure, strict=True) if gone)
    return tidy(lost + total(np.array(list(itertools.product(*losses))), axis=1), table.ravel())


def convolved(q, amounts, size):
    """``[size + 1, nodes]``: the laws of whole amounts at each node. The last row holds all that lies beyond."""
    pmf = np.zeros((size + 1, q.shape[1]))
    pmf[0], reach = 1, 1
    for own, amount in zip(q, amounts, strict=True):
        moved = pmf[: max(min(reach, size - amount), 0)] * own
        pmf[:reach] *= 1 - own
        pmf[amount : amount + len(moved)] += moved
        reach = min(reach + amount, size)
    pmf[size] = np.maximum(1 - pmf[:size].sum(axis=0), 0) * (size <= sum(amounts))
    return pmf


def by_convolution(copula, names, horizon, size=None):
    """The law of distinct names with whole amounts under a moderate link, capped at `size`."""
    weights, q = posterior(copula, names, horizon, {}, step=0.35, lowest=-8.5)
    amounts = [name["notional"] for name in names]
    pmf = convolved(q, amounts, size or sum(amounts) + 1) @ weights
    return Law(np.arange(len(pmf)), pmf)


def in_sectors(sectors, correlation, level):
    """Sectors (loading, names) whose factors have one correlation: the law, and each sector's share of ES.

    Given the factors' common part the sectors are independent, so their transforms multiply.
    """
    common = np.arange(-8, 8, 0.1)
    weights = np.exp(-(common**2) / 2) / np.exp(-(common**2) / 2).sum()
    z = np.arange(-12, 12, 0.02)
    # The law of a sector's factor at each value of the common part, as weights on z.
    spread = np.exp(-((z[:, None] - np.sqrt(correlation) * common) ** 2) / (2 * (1 - correlation)))
    size = sum(name["notional"] * name["count"] for _, names in sectors for name in names) + 1
    turns = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)[:, None]
    plain, weighted = [], []
    for loading, names in sectors:
        transform = 1
        for name in names:
            q = _gaussian({"loading": loading}, special.ndtri(name["pd"]), z)[0]
            transform = transform * (1 - q + q * turns ** name["notional"]) ** name["count"]
        plain.append(transform @ (spread / spread.sum(axis=0)))
        weighted.append(np.fft.rfft(np.fft.irfft(plain[-1], size, 0) * np.arange(size)[:, None], axis=0))
    law = Law(np.arange(size), np.maximum(np.fft.irfft(np.prod(plain, axis=0) @ weights, size), 0))
    var = law.var(level)
    tail = (law.outcomes > var) + (law.outcomes == var) * (1 - level - law.pmf[var + 1 :].sum()) / law.pmf[var]
    shares = [
        np.fft.irfft((own * np.prod([*plain[:place], *plain[place + 1 :]], axis=0)) @ weights, size) @ tail
        for place, own in enumerate(weighted)
    ]
    return law, np.array(shares) / (1 - level)
