"""The directions in which the factors can hurt a book: one for the whole, and one for each part that has its own.

A single direction misses a tail that comes from one safe, concentrated sector (Glasserman, Kang and Shahabuddin,
2008, Fast simulation of multifactor portfolio credit risk). Only the structure's `conditional` is used.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.numerics.sampling.bands import Edges, nodes_at

_SKETCH = 384
# Distances from the centre, in deviations, at which the tails of about 1e-3 and 1e-6 lie.
_RADII = (3.1, 4.75)
_NUDGE = 0.1
_MOST_DIRECTIONS, _MOST_PROBES = 64, 1200
# Two directions count as one if their cosine is above this.
_SAME = 0.97


@attrs.frozen(eq=False)
class Sketch:
    """The book's mean loss given the factors, from all of its bands' edges or from a weighted sample of them."""

    parts: Sequence[Edges]

    def thinned(self, size: int = _SKETCH) -> "Sketch":
        """A sample in which large exposures are sure to be, and safe ones are not passed over."""
        drops, u = (np.concatenate([getattr(part, key) for part in self.parts]) for key in ("drops", "u"))
        if len(drops) <= size:
            return self
        sizes = np.abs(drops) * (u < 1) * (0.03 + np.sqrt(np.minimum(u, 1 - u)))
        if not sizes.any():
            sizes = np.ones(len(drops))
        expected = size * sizes / sizes.sum()
        picked = np.diff(np.floor(np.cumsum(expected) + 0.5), prepend=0) > 0
        ends = np.cumsum([len(part.u) for part in self.parts])[:-1]
        pieces = zip(self.parts, np.split(picked, ends), np.split(np.minimum(expected, 1), ends), strict=True)
        return Sketch([part.sample(np.flatnonzero(own), odds[own]) for part, own, odds in pieces if own.any()])

    @property
    def drops(self) -> Array:
        return np.concatenate([part.drops for part in self.parts])

    def probabilities(self, scores: Array) -> Array:
        nodes = nodes_at(np.minimum(scores, 8))
        return np.concatenate([part.at(nodes) for part in self.parts])

    def mean(self, scores: Array) -> Array:
        return self.mean_and_defaults(scores)[0]

    def mean_and_defaults(self, scores: Array) -> Array:
        """The expected total in steps and the expected number of defaults, ``[2, points]``."""
        weights = np.array([self.drops, np.concatenate([part.defaults for part in self.parts])])
        size = max(2**19 // weights.shape[1], 16)
        parts = (self.probabilities(scores[:, start : start + size]) for start in range(0, scores.shape[1], size))
        return np.hstack([np.einsum("ke,en->kn", weights, part) for part in parts])


def find(whole: Sketch, sketch: Sketch, centre: Array) -> Array:
    """Unit vectors ``[directions, factors]``. The first is the worst for the whole book."""
    if not (dimension := len(centre)):
        return np.empty((1, 0))
    own = _own_directions(sketch, centre)
    axes = np.vstack([-np.eye(dimension), np.eye(dimension)])
    axes = axes[np.argsort(-sketch.mean(centre[:, None] + _RADII[-1] * axes.T), kind="stable")]
    main = _climb(sketch, centre, axes[:1], 0, 1)
    starts = np.vstack([main, _distinct(np.vstack([own, axes]), 4 + _MOST_PROBES // (2 * dimension))])
    peaks = []
    for radius in _RADII:
        ends = _climb(sketch, centre, starts, radius, 4)
        ends = ends[np.argsort(-sketch.mean(centre[:, None] + radius * ends.T), kind="stable")]
        # A sample of the book points a few degrees off, which would waste the evenness of the points.
        peaks.append(np.vstack([_climb(whole, centre, ends[:1], radius, 2), ends]))
    main = _distinct(np.array([each[0] for each in peaks]), 2, 0.995)
    # Some links make both ends of a factor bad.
    others = np.vstack([-main[:1], *peaks, own, axes[:2]])
    return np.vstack([main, _distinct(others[(others @ main.T).max(axis=1) < _SAME], _MOST_DIRECTIONS)])


def _own_directions(sketch: Sketch, centre: Array) -> Array:
    """The direction that is worst for each cluster of like names, the largest exposure first."""
    nudges = 5 * _NUDGE * np.hstack([np.eye(len(centre)), -np.eye(len(centre))])
    scores = special.ndtri(np.clip(sketch.probabilities(centre[:, None] + nudges), 1e-300, 1 - 1e-16))
    slopes = np.sign(sketch.drops)[:, None] * np.subtract(*np.split(scores, 2, axis=1))
    lengths = np.linalg.norm(slopes, axis=1)
    slopes, exposures = slopes[lengths > 0] / lengths[lengths > 0, None], np.abs(sketch.drops[lengths > 0])
    return slopes[np.argsort(-((slopes @ slopes.T > _SAME) @ exposures), kind="stable")]


def _climb(sketch: Sketch, centre: Array, directions: Array, radius: float, steps: int) -> Array:
    """Turn each direction toward the nearest peak of the mean loss on the sphere of this radius."""
    dimension = len(centre)
    nudges = _NUDGE * np.hstack([np.eye(dimension), -np.eye(dimension)])
    for step in range(steps):
        scores = centre[:, None, None] + radius * directions.T[:, :, None] + nudges[:, None, :]
        means = sketch.mean(scores.reshape(dimension, -1)).reshape(len(directions), 2, dimension)
        slopes = _unit(means[:, 0] - means[:, 1], directions)
        # Full steps can swing to and fro between sectors whose losses level off.
        directions = _unit(slopes + (0.4 * directions if step else 0), directions)
    return directions


def _unit(vectors: Array, otherwise: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 1e-150, vectors / np.maximum(lengths, 1e-150), otherwise)


def _distinct(directions: Array, most: int, same: float = _SAME) -> Array:
    kept: list[Array] = []
    while len(directions) and len(kept) < most:
        kept.append(directions[0])
        directions = directions[directions @ directions[0] < same]
    return np.array(kept).reshape(-1, directions.shape[1])
