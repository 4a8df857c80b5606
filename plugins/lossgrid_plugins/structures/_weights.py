"""Each name's weights on named factors."""

import weakref
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from lossgrid import Array, LossgridError, NameKeys, Names, Number, parameter

T = TypeVar("T")
# Weights are typed or exported to a few digits.
SLACK = 1e-6
_MOST_REMEMBERED = 8
_remembered: weakref.WeakKeyDictionary[Names, dict[Hashable, Any]] = weakref.WeakKeyDictionary()


@attrs.frozen(kw_only=True)
class FactorWeights(NameKeys):
    weights: Mapping[str, Number] = parameter(doc="The name's weight on each factor; 0 on any that is left out.")


def weights_on(factors: Sequence[str], names: Names) -> Array:
    """The weights as ``[names, factors]``."""
    columns = names.read(FactorWeights)["weights"]
    weights = np.zeros((len(names), len(factors)))
    for label, column in columns.items():
        if label in factors:
            weights[:, factors.index(label)] = np.nan_to_num(column)
        elif (rows := np.flatnonzero(~np.isnan(column))).size:
            raise LossgridError(
                f"{names.labels[rows[0]]!r} has `weights` on {label!r}, which is not a factor. "
                f"Choose from: {', '.join(factors)}."
            )
    return weights


def remembered(names: Names, key: Hashable, make: Callable[[], T]) -> T:
    """What `make` gives, kept while these names live. They come again with every batch of factor values."""
    known = _remembered.setdefault(names, {})
    if (found := known.get(key)) is None:
        if len(known) >= _MOST_REMEMBERED:
            known.clear()
        found = known[key] = make()
    return found
