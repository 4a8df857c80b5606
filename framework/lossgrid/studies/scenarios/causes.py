"""Why a change does less than it says, told from the models with and without it. Nothing here integrates."""

import functools

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.model.model import Model
from lossgrid.numerics.conditional.assembly import branches, layout
from lossgrid.portfolio.name import CURVE_KEYS
from lossgrid.studies.deal import Deal
from lossgrid.studies.scenarios.change import Change

# A change is largely undone if less than this part of it is left.
_LEFT = 0.5
_YEARS = np.array([1.0, 3, 5, 7, 10])
_PROBED_PD, _PROBED_STATES = 0.05, 8


@attrs.frozen(eq=False)
class Probe:
    """A few numbers for each row of names, in which nearly any change to a model shows."""

    model: Model

    @functools.cached_property
    def pds(self) -> Array:
        """The mean default probability over some usual horizons."""
        return self.model.curves.default_probability(_YEARS).mean(axis=1)

    @property
    def notionals(self) -> Array:
        return self.model.names.counts * self.model.names.notionals

    @property
    def expected_losses(self) -> Array:
        return self.notionals * self.model.names.lgds * self.pds

    @functools.cached_property
    def dependence(self) -> Array:
        """Each row's default probability in some arbitrary states of the factors, ``[rows, states]``."""
        names, found = self.model.names, []
        u = np.full((len(names), 1, 1), _PROBED_PD)
        for weight, structure in branches(self.model.structure):
            shared, blocks = layout(structure, names)
            v = np.random.default_rng(0).random((shared + (blocks is not None), 1, 1, _PROBED_STATES)) ** 2
            try:
                q = structure.conditional(u, list(v), names)
            except LossgridError:
                return np.empty((len(names), 0))  # A structure that only prices, such as base correlation.
            found.append(weight * np.broadcast_to(q, (len(names), 1, _PROBED_STATES))[:, 0])
        return np.hstack(found)

    @functools.cached_property
    def unmatched(self) -> "Probe":
        """With the names' own curves, before they are matched to the index."""
        return Probe(self.model.replace(portfolio=self.model.portfolio.patched(index=None)))


@attrs.frozen(eq=False)
class WithAndWithout:
    """A scenario's deal without one of its changes, and with it."""

    change: Change
    without: Deal
    whole: Deal

    @functools.cached_property
    def _before(self) -> Probe:
        return Probe(self.without.built)

    @functools.cached_property
    def _after(self) -> Probe:
        return Probe(self.whole.built)

    @property
    def moves_the_model(self) -> bool:
        """Whether any name's default probability, loss or dependence moves, or what is given."""
        before, after = self._before, self._after
        pairs = (before.pds, after.pds), (before.expected_losses, after.expected_losses)
        if self.without.given != self.whole.given or not all(_close(*pair) for pair in pairs):
            return True
        return not _close(before.dependence, after.dependence)

    @property
    def is_of_matched_curves(self) -> bool:
        """Whether it moves names' curves that are then matched to an index."""
        path, matched = self.change.path, self.whole.portfolio.index and self.without.portfolio.index
        of_curves = path[0] == "portfolio" and "index" not in path and not {*CURVE_KEYS, "ratings"}.isdisjoint(path)
        return bool(matched) and of_curves and not _close(self._before.unmatched.pds, self._after.unmatched.pds)

    def undoing(self, base: Deal) -> str | None:
        """What undoes most of the change, and what to do about it; None if nothing does."""
        if len(self.without.built.names) != len(self.whole.built.names):
            return None
        if self.is_of_matched_curves:
            return self._by_the_index() if self.whole.portfolio.index == base.portfolio.index else None
        if self.change.path[0] == "model":
            return self._by_own_links()
        return self._by_refitted_curves()

    def why_idle(self) -> str:
        """The likeliest reason that no figure moves, if nothing undoes the change."""
        table = str(self.change.path[0])
        if table == "portfolio" and self.whole.built.fixed_curves is not None:
            return "the model's `fixed_curves` replace the portfolio's, or no figure depends on the key."
        if getattr(self.whole, table) == getattr(self.without, table):
            return "the key has that value anyway, from the base case or from another change."
        if table == "portfolio" and not self.moves_the_model:
            return (
                "no name's default probability, loss or dependence moves. The names have that value anyway, "
                "or another key overrides it, or the model does not read it."
            )
        return "none of the products and analyses depends on it."

    def _by_the_index(self) -> str | None:
        intended = self._after.unmatched.expected_losses.sum() - self._before.unmatched.expected_losses.sum()
        actual = self._after.expected_losses.sum() - self._before.expected_losses.sum()
        if not intended or (left := max(actual / intended, 0)) >= _LEFT:
            return None
        return (
            f"matching the names to portfolio.index scales them back, and leaves {left:.0%} of the change in the "
            "pool's expected loss. Stress the index's quotes too, like portfolio.index.spreads."
        )

    def _by_own_links(self) -> str | None:
        names = self.whole.built.names
        own = (names.link >= 0) | ~np.isnan(names.loadings)
        if self.whole.model == self.without.model or not own.any():
            return None
        if (before := self._before.dependence).shape != (after := self._after.dependence).shape or not after.size:
            return None
        unmoved = own & np.isclose(before, after, rtol=1e-9, atol=0).all(axis=1)
        if (left := self._after.notionals[~unmoved].sum() / self._after.notionals.sum()) >= _LEFT:
            return None
        who = "every name has its" if unmoved.all() else f"names with {1 - left:.0%} of the notional have their"
        return (
            f"{who} own loading, correlation or copula, which overrides the model's. "
            "Change the names' key, like portfolio.correlation."
        )

    def _by_refitted_curves(self) -> str | None:
        before, after = self._before, self._after
        old_lgds, new_lgds = before.model.names.lgds, after.model.names.lgds
        if not (intended := (after.notionals * (new_lgds - old_lgds)) @ before.pds):
            return None
        # Default probabilities saturate, which would hide part of the refit, so hazards are compared instead.
        old, new = (each.model.curves.cumulative_hazard(_YEARS[:1])[:, 0] for each in (before, after))
        rises = np.divide(new, old, out=np.ones(len(old)), where=(old != new) & (old > 0) & np.isfinite(old))
        if not (left := max((after.notionals * (new_lgds * rises - old_lgds)) @ before.pds / intended, 0)) < _LEFT:
            return None
        return (
            "the default curves are fitted to spreads, so default probabilities move against the loss at default, and "
            f"leave {left:.0%} of the change in expected loss. To hold them, scale the spreads too."
        )


def _close(one: Array, other: Array) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-9, atol=0)
