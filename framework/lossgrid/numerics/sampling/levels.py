"""Wide loss laws on coarser grids, for low frequencies.

Each entry is spread over the ten nearest points of the coarser grid, with the weights of Lagrange interpolation.
Some are negative, but the first nine moments are kept, and with them the transform up to a known frequency.
"""

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.numerics.sampling.layout import LEVEL_RATIO
from lossgrid.portfolio.rows import ragged

_NEIGHBOURS = np.arange(-4, 6)
#: The mass counts as one. The error of a transform goes with this power of the frequency.
MOMENTS_KEPT = len(_NEIGHBOURS)
_WORTHWHILE = 0.7


@attrs.frozen(eq=False)
class _Coarsening:
    """Rows of entries, each spread over a new row."""

    stride: int
    sources: Array
    targets: Array

    @property
    def weights(self) -> Array:
        """Those of the neighbours, for each remainder of a step by the stride."""
        fractions = np.arange(self.stride)[:, None] / self.stride
        others = (np.delete(_NEIGHBOURS, index) for index in range(len(_NEIGHBOURS)))
        return np.column_stack(
            [((fractions - rest) / (own - rest)).prod(axis=1) for own, rest in zip(_NEIGHBOURS, others, strict=True)]
        )


@attrs.frozen(eq=False)
class Levels:
    """The fields are as in `Layout`, but `steps` has one for each entry."""

    rows: Array
    entry_starts: Array
    steps: Array
    probabilities: Array
    _coarsenings: list[_Coarsening]

    @classmethod
    def of(cls, starts: Array, steps: Array, probabilities: Array) -> "Levels":
        from lossgrid.numerics.sampling import transform_kernels as kernels

        rows, made, stride = [np.arange(len(starts) - 1)], [], 1
        while np.diff(starts)[rows[-1]].max() * _WORTHWHILE > len(_NEIGHBOURS) + 2 and stride < np.ptp(steps):
            row, stride = rows[-1].copy(), stride * LEVEL_RATIO
            lows = steps[starts[row]] // stride + _NEIGHBOURS[0]
            lengths = steps[starts[row + 1] - 1] // stride + _NEIGHBOURS[-1] + 1 - lows
            bands = np.flatnonzero(lengths < _WORTHWHILE * np.diff(starts)[row])
            made.append(_Coarsening(stride, row[bands], len(starts) - 1 + np.arange(len(bands))))
            new_starts, owner, offset = ragged(lengths[bands])
            starts, steps = (
                np.r_[starts, starts[-1] + new_starts[1:]],
                np.r_[steps, (lows[bands][owner] + offset) * stride],
            )
            probabilities = np.r_[probabilities, np.zeros(len(owner))]
            kernels.spread(
                starts, steps, made[-1].sources, made[-1].targets, made[-1].weights, probabilities[:, None], True
            )
            row[bands] = made[-1].targets
            rows.append(row)
        return cls(np.array(rows), starts, steps, probabilities, made)

    def interpolated(self, values: Array) -> Array:
        """For the bands' own entries: their `values`, plus what those of the coarser ones interpolate to."""
        from lossgrid.numerics.sampling import transform_kernels as kernels

        for each in reversed(self._coarsenings):
            kernels.spread(self.entry_starts, self.steps, each.sources, each.targets, each.weights, values, False)
        return values[: self.entry_starts[self.rows.shape[1]]]
