"""Checking a correlation matrix, and taking its principal components."""

import numpy as np

from lossgrid import Array, LossgridError

# Matrices are typed or exported to a few digits.
_SLACK = 1e-6


def components(matrix: Array, labels: list[str]) -> Array:
    """Loadings ``[sectors, factors]`` on independent factors, the weightiest first, with low bad on each."""

    def cell(i: int, j: int) -> str:
        return f"row {labels[i]}, column {labels[j]} is {matrix[i, j]:g}"

    for i, j in np.argwhere(np.abs(matrix) > 1 + _SLACK)[:1]:
        raise LossgridError(f"{cell(i, j)}, but a correlation lies from -1 to 1. Write 30 percent as 0.3.")
    for (i,) in np.argwhere(np.abs(np.diag(matrix) - 1) > _SLACK)[:1]:
        raise LossgridError(f"{cell(i, i)}, but the diagonal must be 1. Give correlations, not covariances.")
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > _SLACK)[:1]:
        raise LossgridError(f"it is not symmetric: {cell(i, j)}, but {cell(j, i)}. Make them equal.")
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    if values[0] < -_SLACK:
        culprits = ", ".join(labels[i] for i in np.argsort(-np.abs(vectors[:, 0]))[:3])
        raise LossgridError(
            f"it is not positive semi-definite: its smallest eigenvalue is {values[0]:.3g}, so no factors have "
            f"these correlations. Look first at those among {culprits}."
        )
    kept = values > 1e-10
    loadings = (vectors[:, kept] * np.sqrt(values[kept]))[:, ::-1]
    loadings = loadings * np.where(loadings.sum(axis=0) < 0, -1, 1)
    return loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
