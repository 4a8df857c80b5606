"""Tranches as weighted sums of slices of the pool, so that all those under one copula share a pass.

Under the spec's model a tranche is one slice. On base correlations, [A, D] is the slice [0, D] under a Gaussian
copula at D's correlation, less [0, A] at A's.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from lossgrid import Array, LossgridError, Model, Profile
from lossgrid_plugins.copulas import Gaussian
from lossgrid_plugins.products._effects import Layers, Total, layer_effects
from lossgrid_plugins.structures import OneFactor

Layer = tuple[float, float]
#: A figure of some layers of a total at some times, ``[layers, any, times]``.
Measure = Callable[[Model, Array, Layers, Total], Array]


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
        lost, total = pool.settled_loss, pool.total_notional
        ceiling = total - (pool.settled_recovery if self.amortize else 0.0)
        bottom, top = max(self.attachment * total, lost), min(self.detachment * total, ceiling)
        return (bottom - lost, top - lost), (ceiling - top, ceiling - bottom)

    def left(self, model: Model) -> float:
        """The fraction of the original pool that settled defaults have left in it."""
        low, high = self.layers(model)[0]
        left = (high - low) / model.portfolio.total_notional
        return left if left > 1e-12 else 0.0

    def terms(self, model: Model, correlations: tuple[float, float] | None) -> list[tuple[float, "Slice"]]:
        """Itself as a sum per unit of what is left: on the base correlations at its two ends, if there are any."""
        if correlations is None:
            return [(1.0, self)]
        strikes, left = (self.attachment, self.detachment), self.left(model)
        bases = [Slice(0.0, strike, self.amortize, each) for strike, each in zip(strikes, correlations, strict=True)]
        amounts = [sign * base.left(model) for sign, base in zip((-1, 1), bases, strict=True)]
        return [(amount / left, base) for amount, base in zip(amounts, bases, strict=True) if amount]


@attrs.frozen(eq=False)
class DatedSlice:
    """One tranche, with the base correlations at its ends if it is priced on those, at some times."""

    whole: Slice
    correlations: tuple[float, float] | None
    times: Array


def profiles(model: Model, requests: Sequence[DatedSlice]) -> list[Profile]:
    """For each copula, one pass gives the losses of all slices at all dates, and one more their amortisation."""
    lefts, sampled = [request.whole.left(model) for request in requests], []
    if not all(lefts):
        raise LossgridError("settled defaults have wiped this tranche out, so it has no profile.")

    def expected(own: Model, times: Array, layers: Layers, of: Total) -> Array:
        found = own.expected_layers(times, layers, of=of)
        sampled.append(found.sampled)
        return np.array((found.values, found.errors)).transpose(2, 0, 1)

    sums = _sums(model, requests, expected, with_errors=True)
    return [
        Profile(
            loss=loss[0],
            written_down=written_down[0],
            error=written_down[1],
            sampled=any(sampled),
            outstanding=round(left / (request.whole.detachment - request.whole.attachment), 13),
        )
        for request, left, (loss, written_down) in zip(requests, lefts, sums, strict=True)
    ]


def effects(model: Model, requests: Sequence[DatedSlice], jump: bool) -> list[tuple[Array, Array]]:
    """The `layer_effects` on each tranche's loss and write-down, ``[rows, times]``."""
    return _sums(model, requests, lambda own, times, layers, of: layer_effects(own, jump, times, layers, of))


def _sums(
    model: Model, requests: Sequence[DatedSlice], measure: Measure, with_errors: bool = False
) -> list[tuple[Array, Array]]:
    """A measure of each request's loss and write-down. `with_errors`, its second row adds up whatever the sign."""
    passes: dict[float | None, list[tuple[int, float, Slice]]] = {}
    for place, request in enumerate(requests):
        for weight, each in request.whole.terms(model, request.correlations):
            passes.setdefault(each.correlation, []).append((place, weight, each))
    found: dict[int, tuple[Array, Array]] = {}
    for correlation, members in passes.items():
        own = model if correlation is None else gaussian(model, correlation)
        parts = _one_pass(own, [each for _, _, each in members], [requests[at].times for at, _, _ in members], measure)
        for (place, weight, _), (loss, written_down) in zip(members, parts, strict=True):
            if weight != 1:
                scale = np.array([[weight], [abs(weight)]]) if with_errors else weight
                loss, written_down = scale * loss, scale * written_down
            if place in found:
                loss, written_down = loss + found[place][0], written_down + found[place][1]
            found[place] = loss, written_down
    return [found[place] for place in range(len(requests))]


def _one_pass(
    model: Model, slices: Sequence[Slice], times: Sequence[Array], measure: Measure
) -> list[tuple[Array, Array]]:
    """The measure of each slice's loss and write-down at its own times. Equal slices are measured once."""
    shared = all(each is times[0] for each in times)
    grid = times[0] if shared else np.unique(np.concatenate(times))
    distinct: dict[Slice, int] = {}
    rows = [distinct.setdefault(each, len(distinct)) for each in slices]
    loss_layers, recovery_layers = zip(*(each.layers(model) for each in distinct), strict=True)
    loss = written_down = measure(model, grid, loss_layers, "loss")
    reach = _largest_recovery(model)
    if amortized := [row for each, row in distinct.items() if each.amortize and recovery_layers[row][0] < reach]:
        written_down = loss.copy()
        written_down[amortized] += measure(model, grid, [recovery_layers[row] for row in amortized], "recovery")
    if shared:
        return [(loss[row], written_down[row]) for row in rows]
    columns = [np.searchsorted(grid, each) for each in times]
    return [(loss[row][:, own], written_down[row][:, own]) for row, own in zip(rows, columns, strict=True)]


def _largest_recovery(model: Model) -> float:
    """A bound on what the live names can recover in all. No layer above it needs a pass."""
    names = model.names
    if names.has_beta_losses:
        return np.inf
    least = names.lgds
    if names.laws:
        least = np.where(names.law >= 0, np.array([np.min(law.support()) for law in names.laws])[names.law], least)
    return float((names.counts * names.notionals) @ (1 - least))
