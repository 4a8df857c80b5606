"""The conformance check of a copula."""

from typing import Any

import attrs
import numpy as np
from scipy import stats

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters.convert import keys_of
from lossgrid.interfaces.copula import Copula
from lossgrid.interfaces.copula_methods import fallbacks, tau
from lossgrid.testing.verdict import Verdict

_INNER = np.array([0.003, 0.0488, 0.21, 0.47, 0.73, 0.96])
_WHOLE = np.r_[0, 1e-100, 1e-12, 1e-6, np.linspace(0.001, 0.999, 41), 1 - 1e-6, 1 - 1e-12, 1]
_SAMPLES = 4000


def check_copula(copula: Copula) -> None:
    """`h` is a distribution function in u that averages to u over the factor, and the other methods agree with it.

    A family that takes a name's own `loading`, or `tau`, must take it whichever other keys are set.
    """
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
    _check_without_rotation(verdict, copula, u, v)
    _check_own_loadings(verdict, copula, u, v)
    _check_setting_tau(verdict, copula)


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
        own, sampled = copula.kendall_tau(), stats.kendalltau(names, factors).statistic
        verdict.require(abs(own - sampled) <= 0.06, f"kendall_tau is {own:.4g}, but its samples have {sampled:.2g}.")


def _check_without_rotation(verdict: Verdict, copula: Copula, u: Array, v: Array) -> None:
    if not copula.rotation or (equal := copula.without_rotation()) is None:
        return
    verdict.require(
        type(equal) is type(copula) and not equal.rotation,
        "without_rotation must give a copula of the same class whose rotation is 0, or None.",
    )
    turns_u, turns_v = copula.rotation in (90, 180), copula.rotation in (180, 270)
    upright = attrs.evolve(copula, rotation=0).h(1 - u if turns_u else u, 1 - v if turns_v else v)
    verdict.require(
        np.abs(equal.h(u, v) - (1 - upright if turns_u else upright)) <= 1e-9,
        "without_rotation gives another copula than the rotated one. Mend it, or delete it.",
    )


def _check_own_loadings(verdict: Verdict, copula: Copula, u: Array, v: Array) -> None:
    family, key = type(copula), keys_of(type(copula)).get("loading")
    if key is None and family.with_loading is Copula.with_loading:
        return  # It has no loading, and a name that gives one is told so.
    loadings = [each for each in (0.3, 0.6) if key is None or key.domain.holds(each)]
    try:
        copies = [copula.with_loading(each) for each in loadings]
    except (LossgridError, TypeError) as error:
        raise AssertionError(
            f"{copula!r}: it fails for a name that has its own loading ({error}). Override with_loading."
        ) from None
    verdict.require(
        all(isinstance(each, Copula) and each.rotation == copula.rotation for each in copies),
        "with_loading must give a copula, and keep its rotation.",
    )
    verdict.require(
        len(set(copies)) == len(copies), "with_loading ignores the loading, so a name's own would change nothing."
    )
    if not copies or (links := copula.with_loadings(np.reshape(loadings, (-1, 1, 1)))) is None:
        return
    for method in ("h", "h_inverse", "density"):
        together = getattr(links, method)(np.tile(u, (len(copies), 1, 1)), v[None, None])
        verdict.require(
            np.isclose(together, [getattr(each, method)(u, v) for each in copies], rtol=1e-8, atol=1e-9),
            f"{method} of with_loadings differs from that of with_loading. Mend it, or delete it.",
        )


def _check_setting_tau(verdict: Verdict, copula: Copula) -> None:
    """Set `tau` as ``--set`` and scenarios do, which is after removing its `alternative_keys`."""
    family = type(copula)
    if "tau" not in family.extra_keys():
        return
    removed = {key for keys in family.alternative_keys() if "tau" in keys for key in keys}
    kept = {key: value for key in keys_of(family).keys() - removed if (value := getattr(copula, key)) is not None}
    if (sole := tau.sole_parameter(family)) and sole.name not in kept:
        return  # Solving for it is slow, and is not the plugin's to get wrong.

    def accepts(keys: dict[str, Any]) -> bool:
        try:
            family(**keys, tau=copula.kendall_tau())
        except LossgridError:
            return False
        return True

    if not accepts(kept):
        for key in kept:
            verdict.require(
                not accepts({other: value for other, value in kept.items() if other != key}),
                f"setting tau leaves {key} in place, and the two are refused together. "
                f'Add ("{key}", "tau") to alternative_keys.',
            )
