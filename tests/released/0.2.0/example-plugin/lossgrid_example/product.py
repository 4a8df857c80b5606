"""A product."""

import attrs
import numpy as np

import lossgrid


@attrs.frozen(kw_only=True)
class LossTrigger(lossgrid.Product):
    """Pays its whole notional, and ends, once the pool's loss exceeds a trigger."""

    trigger: float = lossgrid.parameter(0, 1, doc="A fraction of the original pool.")

    def profile(self, model, times):
        pool = model.portfolio
        # The margin keeps a loss that equals the trigger from passing it by round-off.
        room = (self.trigger + 1e-12) * pool.total_notional - pool.settled_loss
        if room < 0:
            raise lossgrid.LossgridError("settled defaults have already passed it. Remove the product.", "trigger")
        laws = [model.loss_distribution(time) for time in times]
        triggered = np.array([law.pmf[law.losses > room].sum() for law in laws])
        errors = np.array([law.diagnostics.error for law in laws])
        return lossgrid.Profile(loss=triggered, written_down=triggered, error=errors)
