"""The conformance check of a copula."""

import numpy as np
from scipy import stats

from lossgrid.core.arrays import Array
from lossgrid.interfaces.copula import Copula
from lossgrid.interfaces.copula_methods import fallbacks
from lossgrid.testing.verdict import Verdict

_INNER = np.array([0.003, 0.0488, 0.21, 0.47, 0.73, 0.96])
_WHOLE = np.r_[0, 1e-100, 1e-12, 1e-6, np.linspace(0.001, 0.999, 41), 1 - 1e-6, 1 - 1e-12, 1]
_SAMPLES = 4000


def check_copula(copula: Copula) -> None:
    """`h` is a distribution function in u that averages to u over the factor, and the other methods agree with it."""
    verdict = Verdict(copula)
    verdict.require_value_object(Copula)
    verdict.require_conditional_law("h", lambda u: copula.h(u, _WHOLE), _WHOLE[:, None], v=_WHOLE)
    u, v = _INNER[:, None], np.array([0.01, 0.17, 0.55, 0.9])

    def h(u: Array) -> Array:
        return copula.h(u, v)

    alone = [[copula.h(one, other) for other in v] for one in _INNER]
    verdict.require(
        np.abs(h(u) - alone) <= 1e-10, "h of arrays differs from h of their entries. It must work entry by entry."
    )
    integrals = fallbacks.cdf(copula, u, np.r_[v, 1 - 1e-15])
    verdict.require(
        np.abs(integrals[:, -1] - _INNER) <= 1e-8,
        "h averages to {mean:.8g} over the factor at u = {u:.6g}, so it would change a name's default probability. "
        "It must be ∂C(u, v)/∂v. If it jumps in v, declare where in breakpoints.",
        mean=integrals[:, -1],
        u=_INNER,
    )
    cdf = copula.cdf(u, v)
    verdict.require(
        np.abs(cdf - integrals[:, :-1]) <= 1e-8,
        "cdf is {cdf:.8g} at u = {u:.6g}, v = {v:.6g}, but h integrates to {integral:.8g} there.",
        cdf=cdf,
        integral=integrals[:, :-1],
        u=u,
        v=v,
    )
    verdict.require_inverse("h_inverse", h, u, copula.h_inverse(u, v), v=v)
    verdict.require_slope(h, lambda u: copula.density(u, v), u, v=v)
    points = copula.breakpoints(_INNER)
    verdict.require((points >= 0) & (points <= 1), "breakpoints gives {point:.6g}, outside [0, 1].", point=points)
    _check_samples(verdict, copula, u, v, cdf)


def _check_samples(verdict: Verdict, copula: Copula, u: Array, v: Array, cdf: Array) -> None:
    names, factors = copula.sample(_SAMPLES, np.random.default_rng(0))
    seen = ((names <= u[..., None]) & (factors <= v[:, None])).mean(axis=-1)
    verdict.require(
        np.abs(seen - cdf) <= 5 * np.sqrt(np.abs(cdf * (1 - cdf)) / _SAMPLES) + 4 / _SAMPLES,
        "sample puts {seen:.4g} of its pairs below u = {u:.6g}, v = {v:.6g}, but cdf is {cdf:.4g}.",
        seen=seen,
        cdf=cdf,
        u=u,
        v=v,
    )
    # The fallback is slow, and is not the plugin's to get wrong.
    if type(copula).kendall_tau is not Copula.kendall_tau:
        tau, sampled = copula.kendall_tau(), stats.kendalltau(names, factors).statistic
        verdict.require(abs(tau - sampled) <= 0.06, f"kendall_tau is {tau:.4g}, but its samples have {sampled:.2g}.")
