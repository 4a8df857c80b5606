"""One measure of risk for several products, with its errors."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array


@attrs.frozen(eq=False)
class Sensitivity:
    """Changes in upfront and their estimated errors. The first axis runs over the products."""

    values: Array
    errors: Array
    #: The labels along each further axis, such as the names and the tenors.
    labels: Sequence[Sequence[str]] = ()

    def __mul__(self, factor: Array | float) -> "Sensitivity":
        return Sensitivity(self.values * factor, self.errors * np.abs(factor), self.labels)

    def __truediv__(self, other: "Sensitivity") -> "Sensitivity":
        """NaN where the divisor is 0."""
        scale = np.divide(1, other.values, out=np.full(other.values.shape, np.nan), where=other.values != 0)
        ratio = self.values * scale
        return Sensitivity(ratio, (self.errors + np.abs(ratio) * other.errors) * np.abs(scale), self.labels)

    def __getitem__(self, rows: Array | slice) -> "Sensitivity":
        return Sensitivity(self.values[rows], self.errors[rows], self.labels)


def exact(values: Array) -> Sensitivity:
    """Figures that have no error."""
    return Sensitivity(values, np.zeros(values.shape))


def stacked(parts: Sequence[Sensitivity], labels: Sequence[str], count: int) -> Sensitivity:
    """Single figures of `count` products side by side, under these labels."""
    both = np.reshape([(part.values, part.errors) for part in parts], (len(parts), 2, count))
    return Sensitivity(both[:, 0].T, both[:, 1].T, [list(labels)])


def nested(values: Array, labels: Sequence[Sequence[str]]) -> Any:
    """One product's figures as a number, or as dicts by label."""
    if not labels:
        return float(values)
    if len(labels) == 1:
        return dict(zip(labels[0], values.tolist(), strict=True))
    return {label: nested(part, labels[1:]) for label, part in zip(labels[0], values, strict=True)}
