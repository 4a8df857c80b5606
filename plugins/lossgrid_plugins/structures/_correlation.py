"""Correlation matrices: reading, checking and mending them, and the normal factors that have them."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from scipy import special

from lossgrid import Array, LossgridError, TableSource

# Matrices are typed or exported to a few digits.
_SLACK = 1e-6
NEAREST_DOC = "If the matrix is not positive semi-definite, use the nearest one that is, and report the change."


@attrs.frozen(eq=False)
class NormalFactors:
    """Correlated normal factors: ``means + loadings @ z``, for independent standard normal z."""

    #: ``[factors, components]``. The weightiest component comes first, and low is bad on each.
    loadings: Array
    means: Array
    #: What was changed to make the matrix valid, if anything.
    note: str = ""

    def scores(self, v: Sequence[Array], rows: Array | slice = slice(None)) -> Array:
        """Some factors' values ``[factors, rows, width]``, where the components are at the quantiles `v`."""
        components = np.concatenate(np.broadcast_arrays(*map(special.ndtri, v)))
        return self.means[rows, None, None] + np.einsum("sf,frn->srn", self.loadings[rows], components)

    def fixed(self, quantiles: Mapping[str, float], labels: Sequence[str]) -> "NormalFactors":
        """The factors' conditional law, given that some are at these quantiles of their own."""
        rows, scores = places_of(quantiles, labels), special.ndtri(list(quantiles.values()))
        inverse = np.linalg.pinv(self.loadings[rows], rcond=1e-7)
        means = self.means + self.loadings @ inverse @ (scores - self.means[rows])
        if not np.allclose(means[rows], scores, atol=1e-5):
            raise LossgridError("their correlations tie these factors together, so they cannot be so. Fix fewer.")
        free = self.loadings - self.loadings @ inverse @ self.loadings[rows]
        return NormalFactors(_components(free @ free.T), means, self.note)


def places_of(quantiles: Mapping[str, float], labels: Sequence[str]) -> list[int]:
    """Where each factor that is to be fixed stands among the labels."""
    for label in (label for label in quantiles if label not in labels):
        raise LossgridError(f"the model has no such factor. Choose from: {', '.join(labels)}.", label)
    return [labels.index(label) for label in quantiles]


def read(
    source: Sequence[Sequence[float]] | TableSource, labels: Sequence[str] | None, key: str
) -> tuple[Sequence[str] | None, Array]:
    """The rows' labels and the matrix. `labels`, from the model's `key`, pick rows that the file labels itself."""
    own, rows = source.read_matrix() if isinstance(source, TableSource) else (None, source)
    if not len(rows) or any(len(row) != len(rows) for row in rows):
        raise LossgridError(f"it is not square: it has {len(rows)} rows. Give as many numbers in each.")
    matrix = np.array(rows, float)
    if own and labels and set(labels) <= set(own) and len(set(own)) == len(own):
        picked = [own.index(label) for label in labels]
        matrix = matrix[np.ix_(picked, picked)]
    named = labels or (tuple(own) if own else None)
    if named and not len(set(named)) == len(named) == len(matrix):
        raise LossgridError(f"it has {len(matrix)} rows but {len(set(named))} distinct `{key}`. Name each row once.")
    return named, matrix


def factors_of(matrix: Array, labels: Sequence[str] | None, nearest: bool) -> NormalFactors:
    """Factors with these correlations; or if there are none and `nearest` is set, with the nearest valid ones."""
    labels = labels or [str(row + 1) for row in range(len(matrix))]
    _check_cells(matrix, labels)
    matrix, note = (matrix + matrix.T) / 2, ""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_SLACK:
        if not nearest:
            culprits = ", ".join(labels[i] for i in np.argsort(-np.abs(vectors[:, 0]))[:3])
            raise LossgridError(
                f"it is not positive semi-definite: its smallest eigenvalue is {values[0]:.3g}, so no factors have "
                f"these correlations. Look first at those among {culprits}, or set `nearest_correlation = true` "
                "to use the nearest valid matrix."
            )
        given, matrix = matrix, _nearest(matrix)
        i, j = sorted(np.unravel_index(np.abs(matrix - given).argmax(), given.shape))
        note = (
            f"The correlation matrix has an eigenvalue of {values[0]:.3g}, so the nearest valid one was used. The "
            f"largest change is between {labels[i]} and {labels[j]}, from {given[i, j]:.4f} to {matrix[i, j]:.4f}."
        )
    loadings = _components(matrix)
    return NormalFactors(loadings / np.linalg.norm(loadings, axis=1, keepdims=True), np.zeros(len(matrix)), note)


def _check_cells(matrix: Array, labels: Sequence[str]) -> None:
    def cell(i: int, j: int) -> str:
        return f"row {labels[i]}, column {labels[j]} is {matrix[i, j]:g}"

    for i, j in np.argwhere(np.abs(matrix) > 1 + _SLACK)[:1]:
        raise LossgridError(f"{cell(i, j)}, but a correlation lies from -1 to 1. Write 30 percent as 0.3.")
    for (i,) in np.argwhere(np.abs(np.diag(matrix) - 1) > _SLACK)[:1]:
        raise LossgridError(f"{cell(i, i)}, but the diagonal must be 1. Give correlations, not covariances.")
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > _SLACK)[:1]:
        raise LossgridError(f"it is not symmetric: {cell(i, j)}, but {cell(j, i)}. Make them equal.")


def _components(covariance: Array) -> Array:
    """Loadings on the principal components. There is always one, if only of zeros."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-10
    if not kept.any():
        return np.zeros((len(covariance), 1))
    loadings = (vectors[:, kept] * np.sqrt(values[kept]))[:, ::-1]
    return loadings * np.where(loadings.sum(axis=0) < 0, -1, 1)


def _nearest(matrix: Array) -> Array:
    """The correlation matrix with the least sum of squared changes, by alternating projections.

    Higham (2002), Computing the nearest correlation matrix: a problem from finance.
    """
    correction = np.zeros(matrix.shape)
    for _ in range(2000):
        shifted = matrix - correction
        values, vectors = np.linalg.eigh(shifted)
        valid = (vectors * np.maximum(values, 0)) @ vectors.T
        correction, matrix = valid - shifted, valid - np.diag(np.diag(valid) - 1)
        if np.abs(np.diag(valid) - 1).max() < 1e-10:
            break
    return valid / np.sqrt(np.outer(np.diag(valid), np.diag(valid)))
