"""Risk by name for products that are made of layers, from one pass over all names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lossgrid import Array, Model, Product


def layer_changes(
    model: Model, moved: Model | None, times: Array, layers: Sequence[tuple[float, float]], **total: Any
) -> Array:
    """What one name of each row does to the layers, ``[layers, rows, times]``, as in `Product.name_effects`."""
    if moved is None:
        return model.layer_effects(times, layers, "default", **total).transpose(2, 0, 1)
    changes, later = np.zeros((len(layers), len(model.names), len(times))), times[1:]
    shifts = moved.curves.default_probability(later) - model.curves.default_probability(later)
    changes[:, :, 1:] = model.layer_effects(later, layers, "slope", **total).transpose(2, 0, 1) * shifts
    return changes


def upfront_changes(product: Product, model: Model, loss: Array, written_down: Array) -> Array:
    """The worth of changes ``[rows, times]`` on the product's schedule. A loss at time 0 is paid at once."""
    schedule = product.schedule(model.market)
    return loss[:, 0] + loss @ schedule.protection_weights + product.coupon * (written_down @ schedule.annuity_weights)
