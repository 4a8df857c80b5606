"""Protection on every live name of a pool: the index, and the hedge of every other product."""

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.market import Schedule
from lossgrid.model.model import Model
from lossgrid.pricing.profile import Profile


@attrs.frozen(kw_only=True, eq=False)
class IndexLegs:
    """What each row of the portfolio adds to the index, per unit of live notional."""

    protection: Array
    annuity: Array
    #: ``[rows, times]``, at the times of the schedule.
    loss: Array
    written_down: Array
    #: Those two summed over the rows, with their error.
    profile: Profile

    def upfronts(self, coupon: float) -> Array:
        """Each row's part of the clean upfront."""
        return self.protection - coupon * self.annuity


@attrs.frozen(eq=False)
class IndexPricer:
    """The index on a model's live names. Products that are built on the index use it."""

    model: Model

    @property
    def live_notional(self) -> float:
        return float(self.model.names.counts @ self.model.names.notionals)

    @property
    def outstanding(self) -> float:
        """The live fraction of the original notional."""
        return round(self.live_notional / self.model.portfolio.total_notional, 13)

    @property
    def shares(self) -> Array:
        """Each row's fraction of the live notional."""
        return self.model.names.counts * self.model.names.notionals / self.live_notional

    @property
    def quoted_lgd(self) -> float:
        """The loss at which conventional spreads are converted: by `portfolio.index.recovery`, or else the mean."""
        index = self.model.portfolio.index
        if index is None or index.recovery is None:
            return float(self.shares @ self.model.names.lgds)
        return 1 - index.recovery

    @property
    def needs_factors(self) -> bool:
        """Whether the default curves alone do not give the expected loss."""
        return self.model.given is not None or self.model.names.loss_depends_on_factor

    def profile(self, times: Array) -> Profile:
        """The index's expected loss and write-down, with their error."""
        return self._by_row(times)[2]

    def _by_row(self, times: Array) -> tuple[Array, Array, Profile]:
        """Each row's part of the expected loss and of the expected write-down, ``[rows, times]``; and their sums."""
        model, error = self.model, 0.0
        if self.needs_factors:
            with accuracy.collecting() as found:
                loss = model.expected_by_name(times) * (model.names.counts / self.live_notional)[:, None]
                written_down = self.shares[:, None] * model.expected_by_name(times, of="count")
            accuracy.report(diagnostics := accuracy.merged(found))
            error = max(diagnostics.error, model.engine.tolerance)
        else:
            written_down = self.shares[:, None] * model.curves.default_probability(times)
            loss = model.names.lgds[:, None] * written_down
        profile = Profile(
            loss=loss.sum(axis=0), written_down=written_down.sum(axis=0), error=error, outstanding=self.outstanding
        )
        return loss, written_down, profile

    def legs(self, schedule: Schedule) -> IndexLegs:
        """The names' exact legs, plus on the time grid whatever the factors add to them."""
        shares, lgds, curves = self.shares, self.model.names.lgds, self.model.curves
        loss, written_down, profile = self._by_row(schedule.times)
        default_legs, annuities = schedule.exact_legs(curves)
        protection, annuity = shares * lgds * default_legs, shares * annuities
        if self.needs_factors:
            marginal = shares[:, None] * curves.default_probability(schedule.times)
            protection += np.dot(loss - lgds[:, None] * marginal, schedule.protection_weights)
            annuity -= np.dot(written_down - marginal, schedule.annuity_weights)
        return IndexLegs(protection=protection, annuity=annuity, loss=loss, written_down=written_down, profile=profile)
