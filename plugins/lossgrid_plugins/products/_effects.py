"""Risk by name for products that are made of layers, from one pass over all names."""

from collections.abc import Sequence
from typing import Literal

import attrs
import numpy as np

from lossgrid import Array, Model, Product

Layers = Sequence[tuple[float, float]]
Pools = Sequence[tuple[str, float, float]]
Total = Literal["loss", "recovery", "count"]


def layer_effects(
    model: Model, jump: bool, times: Array, layers: Layers, of: Total = "loss", pools: Pools = ()
) -> Array:
    """What one name of each row does to the layers, ``[layers, rows, times]``.

    With `jump` it is the effect of its default today. Without, it is the slope in its default probability.
    """
    if jump:
        return model.layer_effects(times, layers, "default", of=of, pools=pools).transpose(2, 0, 1)
    slopes = np.zeros((len(layers), len(model.names), len(times)))
    slopes[:, :, 1:] = _slopes(model, times[1:], layers, of, pools).transpose(2, 0, 1)
    return slopes


def _slopes(model: Model, times: Array, layers: Layers, of: Total, pools: Pools) -> Array:
    """NaN for a name whose narrow peak of density fell between the nodes, as its slope on the whole total shows."""
    names = model.names
    if pools or (of != "count" and names.loss_depends_on_factor):
        return model.layer_effects(times, layers, "slope", of=of, pools=pools)
    sizes = np.ones(len(names)) if of == "count" else names.notionals
    known = sizes if of == "count" else sizes * (names.lgds if of == "loss" else 1 - names.lgds)
    whole = float(names.counts @ sizes)
    # If the layers tile the pool, the top one is the whole less the rest, which saves the longest sweep of the pass.
    lows, highs = [low / whole for low, _ in layers], [high / whole for _, high in layers]
    gaps = [abs(low - high) for low, high in zip([*lows, 1], [0, *highs], strict=True)]
    tiled = max(gaps) <= 1e-14 and 0 < lows[-1] <= 0.5
    slopes = model.layer_effects(times, [*(layers[:-1] if tiled else layers), (0, whole)], "slope", of=of)
    if (missed := np.abs(slopes[:, :, -1] * whole - known[:, None]) > 1e-3 * sizes[:, None]).any():
        slopes[missed] = np.nan
    if not tiled:
        return slopes[:, :, :-1]
    widths = np.subtract(highs, lows)
    slopes[:, :, -1] = (slopes[:, :, -1] - slopes[:, :, :-1] @ widths[:-1]) / widths[-1]
    return slopes


@attrs.frozen(eq=False)
class Moves:
    """The models that `Product.name_effects` is asked about, or None for each name's default today."""

    model: Model
    moved: Sequence[Model] | None
    _shifts: dict[bytes, Array] = attrs.field(factory=dict, init=False)

    @classmethod
    def one(cls, model: Model, moved: Model | None) -> "Moves":
        return cls(model, None if moved is None else [moved])

    @property
    def jump(self) -> bool:
        return self.moved is None

    def upfront_changes(self, product: Product, loss: Array, written_down: Array) -> Array:
        """The worth ``[moves, rows]`` of `layer_effects` on the product's loss and write-down, ``[rows, times]``."""
        schedule = product.schedule(self.model.market)
        worth = loss * schedule.protection_weights + written_down * (product.coupon * schedule.annuity_weights)
        if self.moved is None:
            # A loss today is paid at once, unless protection has yet to start.
            return (worth.sum(axis=1) + (0 if schedule.start else loss[:, 0]))[None]
        if (key := schedule.times.tobytes()) not in self._shifts:
            moved = np.array([each.curves.default_probability(schedule.times) for each in self.moved])
            self._shifts[key] = moved - self.model.curves.default_probability(schedule.times)
        return np.einsum("mrt,rt->mr", self._shifts[key], worth)
