"""The defaults that may come before an option's expiry."""

from collections.abc import Callable

import attrs
import numpy as np

from lossgrid import Array, IndexPricer, LossgridError, Model
from lossgrid_plugins.products._grids import on_coarser_grid

_NEGLIGIBLE = 1e-18
# The cells of the joint law of the number of defaults and the loss, if the exact grid would need far more.
_MOST_CELLS = 2**18

#: A payoff in each state, given the states' losses and surviving fractions.
Payoff = Callable[[Array, Array], Array]


@attrs.frozen(kw_only=True, eq=False)
class States:
    """Losses and surviving notionals are fractions of today's live notional."""

    probabilities: Array
    loss: Array
    surviving: Array
    #: The error of any cumulative probability.
    error: float = 0.0
    #: What splitting losses between grid points may do to an expected payoff.
    grid_error: Callable[[Payoff], float] = lambda payoff: 0.0

    @classmethod
    def no_defaults(cls) -> "States":
        return cls(probabilities=np.ones(1), loss=np.zeros(1), surviving=np.ones(1))


def check_states(model: Model) -> None:
    if np.ptp(model.names.notionals) and _common_loss(model) is None:
        raise LossgridError(
            "notionals and losses both differ, so the number of defaults and the loss do not tell the "
            'surviving notional. Use "mean_loss", or give the names one notional or one recovery.',
            "method",
        )


def joint_states(model: Model, expiry: float) -> States:
    notional, size, lgd = IndexPricer(model).live_notional, int(model.names.counts.sum()), _common_loss(model)
    if lgd is None:
        steps = max(_MOST_CELLS // size**2, 2)
        return _counts_and_losses(on_coarser_grid(model, 8 * steps, steps), expiry, notional, size)
    # With one recovery the loss tells the defaulted notional. With one notional too, the count does, on no grid.
    law = model.loss_distribution(expiry) if np.ptp(model.names.notionals) else model.default_count(expiry)
    scale = 1 / (notional * lgd) if np.ptp(model.names.notionals) else 1 / size
    return States(
        probabilities=law.pmf,
        loss=lgd * scale * law.losses,
        surviving=1 - scale * law.losses,
        error=law.diagnostics.error,
        grid_error=lambda payoff: law.grid_error(lambda total: payoff(lgd * scale * total, 1 - scale * total)),
    )


def _counts_and_losses(model: Model, expiry: float, notional: float, size: int) -> States:
    joint = model.joint_distribution(expiry)
    counts, steps = np.nonzero(joint.pmf > _NEGLIGIBLE)
    return States(
        probabilities=joint.pmf[counts, steps],
        loss=joint.losses[steps] / notional,
        surviving=1 - counts / size,
        error=joint.diagnostics.error,
        grid_error=lambda payoff: joint.grid_error(lambda count, loss: payoff(loss / notional, 1 - count / size)),
    )


def _common_loss(model: Model) -> float | None:
    """The loss fraction, if it is one constant above 0 for all names."""
    names = model.names
    return float(names.lgds[0]) if (names.law < 0).all() and not np.ptp(names.lgds) and names.lgds[0] else None
