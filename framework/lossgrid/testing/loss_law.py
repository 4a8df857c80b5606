"""The conformance check of a loss law."""

import numpy as np

from lossgrid.interfaces.loss_law import LossLaw
from lossgrid.testing.verdict import Verdict

_FACTORS = np.r_[1e-15, 1e-6, np.linspace(0.01, 0.99, 20), 1 - 1e-6, 1 - 1e-15]


def check_loss_law(law: LossLaw) -> None:
    """`support` lists fractions of notional, and `pmf` is a law on them at every value of the factor."""
    verdict = Verdict(law)
    verdict.require_value_object(LossLaw)
    support = np.asarray(law.support(), float)
    verdict.require(support.ndim == 1 and support.size > 0, "support must be a flat array of one or more losses.")
    verdict.require(
        (support >= 0) & (support <= 1),
        "support holds {loss:.6g}, but a loss is a fraction of notional, from 0 to 1.",
        loss=support,
    )
    pmf = np.asarray(law.pmf(_FACTORS), float)
    if pmf.ndim == 1:
        verdict.require_shape(pmf, support.shape, "pmf")
        verdict.require(
            all(np.array_equal(law.pmf(np.array([v])), pmf) for v in _FACTORS),
            "pmf moves with the factor, so it must have the shape (len(support), *v.shape).",
        )
        pmf = pmf[:, None]
    else:
        verdict.require(not law.ranked, "a ranked law's pmf is unconditional, with the shape (len(support),).")
        verdict.require_shape(pmf, (len(support), len(_FACTORS)), "pmf")
        cube = law.pmf(_FACTORS.reshape(2, 3, 4))
        verdict.require_shape(cube, (len(support), 2, 3, 4), "pmf of a v with the shape (2, 3, 4)")
        alone = np.hstack([law.pmf(np.array([v])) for v in _FACTORS])
        verdict.require(
            np.allclose([alone, cube.reshape(pmf.shape)], pmf, rtol=0, atol=1e-12, equal_nan=True),
            "pmf of an array differs from pmf of its entries. It must work entry by entry.",
        )
    verdict.require(pmf >= 0, "pmf holds {p:.6g} at v = {v:.6g}: not a probability.", p=pmf, v=_FACTORS)
    total = pmf.sum(axis=0)
    verdict.require(np.abs(total - 1) <= 1e-9, "pmf sums to {total:.10g} at v = {v:.6g}.", total=total, v=_FACTORS)
