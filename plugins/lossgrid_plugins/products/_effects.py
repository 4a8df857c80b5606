"""Risk by name for products that are made of layers, from one pass over all names."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from lossgrid import Array, Model, Product

Layers = Sequence[tuple[float, float]]
Pools = Sequence[tuple[str, float, float]]
Total = Literal["loss", "recovery", "count"]


def layer_changes(
    model: Model, moved: Model | None, times: Array, layers: Layers, of: Total = "loss", pools: Pools = ()
) -> Array:
    """What one name of each row does to the layers, ``[layers, rows, times]``, as in `Product.name_effects`."""
    if moved is None:
        return model.layer_effects(times, layers, "default", of=of, pools=pools).transpose(2, 0, 1)
    changes, later = np.zeros((len(layers), len(model.names), len(times))), times[1:]
    shifts = moved.curves.default_probability(later) - model.curves.default_probability(later)
    changes[:, :, 1:] = _slopes(model, later, layers, of, pools).transpose(2, 0, 1) * shifts
    return changes


def _slopes(model: Model, times: Array, layers: Layers, of: Total, pools: Pools) -> Array:
    """NaN for a name whose narrow peak of density fell between the nodes, as its slope on the whole total shows."""
    names = model.names
    if pools or (of != "count" and names.loss_depends_on_factor):
        return model.layer_effects(times, layers, "slope", of=of, pools=pools)
    sizes = np.ones(len(names)) if of == "count" else names.notionals
    known = sizes if of == "count" else sizes * (names.lgds if of == "loss" else 1 - names.lgds)
    whole = float(names.counts @ sizes)
    # The top of a full ladder is the whole less the rest, which saves the longest sweep of the pass.
    lows, highs = np.transpose(layers) / whole
    full = np.allclose(np.r_[lows, 1], np.r_[0, highs], rtol=0, atol=1e-14) and lows[-1] <= 0.5
    slopes = model.layer_effects(times, [*(layers[:-1] if full else layers), (0, whole)], "slope", of=of)
    slopes[np.abs(slopes[:, :, -1] * whole - known[:, None]) > 1e-3 * sizes[:, None]] = np.nan
    if not full:
        return slopes[:, :, :-1]
    widths = highs - lows
    slopes[:, :, -1] = (slopes[:, :, -1] - slopes[:, :, :-1] @ widths[:-1]) / widths[-1]
    return slopes


def upfront_changes(product: Product, model: Model, loss: Array, written_down: Array) -> Array:
    """The worth of changes ``[rows, times]`` on the product's schedule. A loss at time 0 is paid at once."""
    schedule = product.schedule(model.market)
    return loss[:, 0] + loss @ schedule.protection_weights + product.coupon * (written_down @ schedule.annuity_weights)
