"""Tranches as weighted sums of slices of the pool, so that all those under one copula share a pass.

Under the spec's model a tranche is one slice. On base correlations, [A, D] is the slice [0, D] under a Gaussian
copula at D's correlation, less [0, A] at A's.
"""

from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from lossgrid import Array, LossgridError, Model, Profile
from lossgrid_plugins.copulas import Gaussian
from lossgrid_plugins.products._effects import Layers, Total, layer_effects
from lossgrid_plugins.structures import OneFactor

Layer = tuple[float, float]


def gaussian(model: Model, correlation: float) -> Model:
    return model.replace(structure=OneFactor(Gaussian(correlation=correlation)))


def check_links(model: Model) -> None:
    if model.names.links or model.names.has_loadings:
        raise LossgridError(
            "an implied correlation is common to all names, but some have their own copula or loading. Remove those."
        )


@attrs.frozen
class Slice:
    """The pool between two strikes, which are fractions of its original notional."""

    attachment: float
    detachment: float
    amortize: bool
    #: That of a Gaussian copula, or None for the model's own structure.
    correlation: float | None = None

    def layers(self, model: Model) -> tuple[Layer, Layer]:
        """What is left of it, in currency: as a layer of future losses, and of future recoveries."""
        pool = model.portfolio
        lost, ceiling = pool.settled_loss, pool.total_notional - (pool.settled_recovery if self.amortize else 0.0)
        bottom = max(self.attachment * pool.total_notional, lost)
        top = min(self.detachment * pool.total_notional, ceiling)
        return (bottom - lost, top - lost), (ceiling - top, ceiling - bottom)

    def left(self, model: Model) -> float:
        """The fraction of the original pool that settled defaults have left in it."""
        low, high = self.layers(model)[0]
        left = (high - low) / model.portfolio.total_notional
        return left if left > 1e-12 else 0.0

    def terms(self, model: Model, correlations: tuple[float, float] | None) -> list[tuple[float, "Slice"]]:
        """Itself as a sum per unit of what is left: on the base correlations at its two ends, if there are any."""
        if not (left := self.left(model)):
            raise LossgridError("settled defaults have wiped this tranche out, so it has no profile.")
        if correlations is None:
            return [(1.0, self)]
        strikes = (self.attachment, self.detachment)
        bases = [Slice(0.0, strike, self.amortize, each) for strike, each in zip(strikes, correlations, strict=True)]
        return [
            (sign * base.left(model) / left, base)
            for sign, base in zip((-1, 1), bases, strict=True)
            if base.left(model)
        ]


@attrs.frozen(eq=False)
class Request:
    """One tranche, with the base correlations at its ends if it is priced on those, at some times."""

    whole: Slice
    correlations: tuple[float, float] | None
    times: Array


def profiles(model: Model, requests: Sequence[Request]) -> list[Profile]:
    """For each copula, one pass gives the losses of all slices at all dates, and one more their amortisation."""
    sampled = []

    def expected(own: Model, times: Array, layers: Layers, of: Total) -> Array:
        found = own.expected_layers(times, layers, of=of)
        sampled.append(found.sampled)
        return np.stack([found.values.T, found.errors.T], axis=1)

    found = []
    for request, terms in zip(requests, _terms(model, requests, expected), strict=True):
        whole = request.whole
        profile = Profile(
            loss=np.sum([weight * loss[0] for weight, loss, _ in terms], axis=0),
            written_down=np.sum([weight * written_down[0] for weight, _, written_down in terms], axis=0),
            error=np.sum([abs(weight) * written_down[1] for weight, _, written_down in terms], axis=0),
            sampled=any(sampled),
            outstanding=round(whole.left(model) / (whole.detachment - whole.attachment), 13),
        )
        found.append(profile)
    return found


def effects(model: Model, requests: Sequence[Request], jump: bool) -> Iterator[tuple[Array, Array]]:
    """The `layer_effects` on each tranche's loss and write-down, ``[rows, times]``."""
    for terms in _terms(model, requests, lambda own, times, layers, of: layer_effects(own, jump, times, layers, of)):
        yield (
            np.sum([weight * loss for weight, loss, _ in terms], axis=0),
            np.sum([weight * written_down for weight, _, written_down in terms], axis=0),
        )


def _terms(
    model: Model, requests: Sequence[Request], measure: Callable[[Model, Array, Layers, Total], Array]
) -> list[list[tuple[float, Array, Array]]]:
    """Each request's (weight, loss, write-down) for each of its slices. `measure` gives ``[layers, ..., times]``."""
    passes: dict[float | None, list[tuple[int, float, Slice]]] = {}
    for place, request in enumerate(requests):
        for weight, each in request.whole.terms(model, request.correlations):
            passes.setdefault(each.correlation, []).append((place, weight, each))
    found: list[list[tuple[float, Array, Array]]] = [[] for _ in requests]
    for correlation, members in passes.items():
        own = model if correlation is None else gaussian(model, correlation)
        schedules = {id(times): times for place, _, _ in members for times in [requests[place].times]}
        shared = len(schedules) == 1
        times = requests[members[0][0]].times if shared else np.unique(np.concatenate(list(schedules.values())))
        slices = {each: index for index, each in enumerate(dict.fromkeys(each for _, _, each in members))}
        loss_layers, recovery_layers = zip(*(each.layers(model) for each in slices), strict=True)
        loss = measure(own, times, loss_layers, "loss")
        written_down, reach = loss.copy(), _largest_recovery(model)
        if amortized := [at for each, at in slices.items() if each.amortize and recovery_layers[at][0] < reach]:
            written_down[amortized] += measure(own, times, [recovery_layers[at] for at in amortized], "recovery")
        for place, weight, each in members:
            columns = slice(None) if shared else np.searchsorted(times, requests[place].times)
            found[place].append((weight, loss[slices[each]][..., columns], written_down[slices[each]][..., columns]))
    return found


def _largest_recovery(model: Model) -> float:
    """A bound on what the live names can recover in all. No layer above it needs a pass."""
    names = model.names
    if names.has_beta_losses:
        return np.inf
    least = np.where(
        names.law >= 0, np.array([*(np.min(law.support()) for law in names.laws), 0])[names.law], names.lgds
    )
    return float((names.counts * names.notionals) @ (1 - least))
