"""Protection on all live names, per unit of their notional."""

from typing import Any

import attrs
import numpy as np

from lossgrid import Array, Model


@attrs.frozen(kw_only=True, eq=False)
class PoolLegs:
    """What each row adds to the index, on a schedule."""

    protection: Array
    annuity: Array
    #: ``[rows, times]``.
    loss: Array
    written_down: Array


def live_notional(model: Model) -> float:
    return float(model.names.counts @ model.names.notionals)


def outstanding(model: Model) -> float:
    return round(live_notional(model) / model.portfolio.total_notional, 13)


def shares(model: Model) -> Array:
    return model.names.counts * model.names.notionals / live_notional(model)


def needs_factors(model: Model) -> bool:
    """Whether the curves alone do not give the expected loss."""
    return model.given is not None or model.names.loss_depends_on_factor


def expected_by_row(model: Model, times: Array) -> tuple[Array, Array]:
    """Each row's part of the expected loss and write-down."""
    if not needs_factors(model):
        written_down = shares(model)[:, None] * model.curves.default_probability(times)
        return model.names.lgds[:, None] * written_down, written_down
    loss = model.expected_by_name(times) * (model.names.counts / live_notional(model))[:, None]
    return loss, shares(model)[:, None] * model.expected_by_name(times, of="count")


def pool_legs(model: Model, schedule: Any) -> PoolLegs:
    """The names' exact legs, plus on the time grid whatever the factors add to them."""
    weights, lgds = shares(model), model.names.lgds
    loss, written_down = expected_by_row(model, schedule.times)
    default_legs, annuities = schedule.exact_legs(model.curves)
    protection, annuity = weights * lgds * default_legs, weights * annuities
    if needs_factors(model):
        marginal = weights[:, None] * model.curves.default_probability(schedule.times)
        protection += np.dot(loss - lgds[:, None] * marginal, schedule.protection_weights)
        annuity -= np.dot(written_down - marginal, schedule.annuity_weights)
    return PoolLegs(protection=protection, annuity=annuity, loss=loss, written_down=written_down)
