"""What "smoothest" means: a sum of squares of the exceedances' derivatives.

Both axes are logs of cumulative hazards: z for the level, and y for the knot. With S the exceedance, the roughness is
the integral over z and y of three squares:

- S_zz, so that each date's law has a smooth density;
- S_yy, so that the law changes smoothly with the default probability, which is what keeps deltas stable;
- S_y + S_z, which is nil if the factor only multiplies every hazard rate. This decides where no quote reaches.
"""

from typing import Any

import numpy as np

from lossgrid import Array
from lossgrid_plugins.fit_methods.surface.grid import Grid, interpolation, log_hazard

# The three terms' weights, and the power of the emphasis. They were chosen on quotes made by Gaussian mixtures and t
# copulas, to give those copulas' deltas and unquoted prices back.
_ACROSS_LEVELS, _ACROSS_KNOTS, _SHIFT, _EMPHASIS = 0.25, 0.4, 1.0, 1.25


def roughness(grid: Grid) -> Any:
    """The sparse matrix R for which the roughness of the flattened exceedances x is x·Rx."""
    from scipy import sparse

    inner, y = log_hazard(grid.levels[1:-1]), log_hazard(grid.knots)
    # An exceedance stands midway between two levels.
    z = np.r_[1.5 * inner[0] - 0.5 * inner[1], (inner[1:] + inner[:-1]) / 2, 1.5 * inner[-1] - 0.5 * inner[-2]]
    # A tail's probabilities are small, so it is emphasised by what it adds to the mean.
    emphasis = (1 + np.exp(z - np.exp(z)) / grid.knots[:, None]) ** _EMPHASIS
    scales = emphasis * np.sqrt(np.outer(np.gradient(y), np.gradient(z)))
    terms = [
        (_ACROSS_LEVELS * scales[:, 1:-1], sparse.kron(sparse.eye(len(y)), _second_derivative(z))),
        (_ACROSS_KNOTS * scales[1:-1], sparse.kron(_second_derivative(y), sparse.eye(len(z)))),
        (_SHIFT * scales[:-1], _derivative_along_shifts(y, z)),
    ]
    weighted = sparse.vstack([sparse.diags(scale.ravel()) @ derivative for scale, derivative in terms]).tocsr()
    return weighted.T @ weighted


def _second_derivative(points: Array) -> Any:
    from scipy import sparse

    first = np.diff(np.eye(len(points)), axis=0) / np.diff(points)[:, None]
    return sparse.csr_matrix(np.diff(first, axis=0) / np.gradient(points)[1:-1, None])


def _derivative_along_shifts(y: Array, z: Array) -> Any:
    """From each exceedance to the next knot's at a level that has risen as much. It is 0 where that is off the grid."""
    from scipy import sparse

    shifts = np.diff(y)[:, None]
    knot, level = np.nonzero(z + shifts <= z[-1])
    below, weight = interpolation(z, (z + shifts)[knot, level])
    start, end = knot * len(z) + level, (knot + 1) * len(z) + below
    entries = np.r_[-np.ones(len(knot)), 1 - weight, weight] / np.tile(shifts[knot, 0], 3)
    shape = ((len(y) - 1) * len(z), len(y) * len(z))
    return sparse.csr_matrix((entries, (np.tile(start, 3), np.r_[start, end, end + 1])), shape)
