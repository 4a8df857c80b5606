"""Where to put the points: a mixture of normal laws, shifted along directions in the factors' normal scores.

Each point is weighted against the whole mixture, and the mixture's shares minimise the variance on a pilot sample
(Owen and Zhou, 2000, Safe and effective importance sampling; He and Owen, 2014, Optimal mixture weights).
"""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.numerics.quadrature.sobol import REPLICATES, reflected, scrambled

# Along a direction, the components are normal laws with these means and deviations. The first is the factors' own.
_SHIFTS = np.array([0, 1, 1.75, 2.5, 3.25, 4, 4.75, 5.5, 6.5])
_WIDTHS = np.array([1, *[0.65] * 7, 0.9])
# The factors' own law keeps at least this share, which bounds every weight by its inverse.
_LEAST_PLAIN = 0.08
_NEGLIGIBLE_SHARE = 3e-4
_KNOTS = np.linspace(-7.5, 12, 2048)
# Beyond this score a factor's quantile rounds to 1.
_HIGHEST = 8
_IN_CACHE = 2**16


@attrs.frozen(eq=False)
class Points:
    #: The factors' normal scores, ``[factors, points]``.
    scores: Array
    #: The ratio of the factors' density to the one that the points were drawn from.
    weights: Array
    #: Which of several sums each point belongs to: usually its replicate.
    slots: Array

    @classmethod
    def joined(cls, parts: Iterable["Points"]) -> "Points":
        columns = zip(*(attrs.astuple(part, recurse=False) for part in parts), strict=True)
        return cls(*(np.concatenate(column, axis=-1) for column in columns))

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, picked: Array | slice) -> "Points":
        return Points(self.scores[:, picked], self.weights[picked], self.slots[picked])


@attrs.frozen(eq=False)
class Proposal:
    #: Where evidence has moved the factors.
    centre: Array
    #: Unit vectors ``[directions, factors]``.
    directions: Array
    #: Each component's probability, ``[directions, shifts]``.
    shares: Array

    @classmethod
    def even(cls, centre: Array, directions: Array) -> "Proposal":
        """A proposal for a pilot sample. The first direction is the likeliest to matter, so it gets more."""
        shares = np.full((len(directions), len(_SHIFTS)), 0.6 / (len(directions) * (len(_SHIFTS) - 1)))
        shares[:, 0] = 0
        shares[0] += np.r_[0.2, np.full(len(_SHIFTS) - 1, 0.2 / (len(_SHIFTS) - 1))]
        return cls(centre, directions, shares)

    def fitted(self, pilot: Points, second_moments: Array) -> "Proposal":
        """The shares that minimise the variance of figures whose squares, at the pilot's points, add up to these."""
        offsets = pilot.scores - self.centre[:, None]
        kept, shares = np.flatnonzero(self.shares), self.shares.ravel()
        ratios, shares = self._ratios(offsets, kept), shares[kept]
        needs = second_moments * pilot.weights * self._recentring(offsets)
        for _ in range(60):
            # A multiplicative step toward the optimum, at which every component in use lowers the variance equally.
            density = np.einsum("c,cn->n", shares, ratios)
            shares = shares * np.sqrt(np.einsum("cn,n->c", ratios, needs / density**2) + 1e-300)
            shares[0] = max(shares[0], shares[1:].sum() * _LEAST_PLAIN / (1 - _LEAST_PLAIN))
            if not (useful := shares > _NEGLIGIBLE_SHARE / 30 * shares.sum()).all():
                kept, shares, ratios = kept[useful], shares[useful], ratios[useful]
            shares /= shares.sum()
        fitted = np.bincount(kept, shares, self.shares.size).reshape(self.shares.shape)
        used = fitted.sum(axis=1) > _NEGLIGIBLE_SHARE
        return Proposal(self.centre, self.directions[used], fitted[used] / fitted[used].sum())

    def points(self, uniforms: Array) -> Points:
        """Points from uniforms ``[factors, replicates, points]``.

        The first uniform, in which Sobol points are most even, picks the direction and the distance along it.
        """
        slots = np.repeat(np.arange(uniforms.shape[1]), uniforms.shape[2])
        if not len(self.centre):  # Every factor is fixed.
            return Points(np.empty((0, len(slots))), np.ones(len(slots)), slots)
        uniforms = uniforms.reshape(len(uniforms), -1)
        offsets, edges = special.ndtri(uniforms), np.r_[0, np.cumsum(self.shares.sum(axis=1))]
        chosen = np.minimum(np.searchsorted(edges, uniforms[0], side="right"), len(self.shares)) - 1
        for index in np.unique(chosen):
            own = np.flatnonzero(chosen == index)
            part, within = offsets[:, own], (uniforms[0, own] - edges[index]) / (edges[index + 1] - edges[index])
            part[0] = -_distances(self.shares[index] / self.shares[index].sum(), within)
            offsets[:, own] = reflected(part, -self.directions[index])
        kept = np.flatnonzero(self.shares)
        parts = np.array_split(offsets, -(-len(kept) * len(slots) // _IN_CACHE), axis=1)
        shares = self.shares.ravel()[kept]
        density = np.concatenate([np.einsum("c,cn->n", shares, self._ratios(part, kept)) for part in parts])
        scores = np.minimum(offsets + self.centre[:, None], _HIGHEST)
        return Points(scores, self._recentring(offsets) / density, slots)

    def _ratios(self, offsets: Array, components: Array) -> Array:
        """Some components' densities over the standard normal one, ``[components, points]``."""
        direction, shift = np.divmod(components, len(_SHIFTS))
        used, place = np.unique(direction, return_inverse=True)
        along = np.einsum("df,fn->dn", self.directions[used], offsets)[place]
        means, precisions = _SHIFTS[shift, None], _WIDTHS[shift, None] ** -2
        logs = along * ((1 - precisions) / 2)
        logs += means * precisions
        logs *= along
        logs += (np.log(precisions) - means**2 * precisions) / 2
        return np.exp(logs, out=logs)

    def _recentring(self, offsets: Array) -> Array:
        return np.exp(-np.einsum("f,fn->n", self.centre, offsets) - self.centre @ self.centre / 2)


def _distances(shares: Array, probabilities: Array) -> Array:
    """Quantiles of the mixture along one direction: read from a table, then polished by Newton's method."""
    shifts, widths, shares = _SHIFTS[shares > 0, None], _WIDTHS[shares > 0, None], shares[shares > 0, None]
    probabilities = np.clip(probabilities, 1e-12, 1 - 1e-12)
    table = (shares * special.ndtr((_KNOTS - shifts) / widths)).sum(axis=0)
    distances, spacing = np.interp(probabilities, table, _KNOTS), _KNOTS[1] - _KNOTS[0]
    standard = (distances - shifts) / widths
    misses = (shares * special.ndtr(standard)).sum(axis=0) - probabilities
    slopes = (shares / widths * np.exp(-(standard**2) / 2)).sum(axis=0) / np.sqrt(2 * np.pi)
    return distances - np.clip(misses / np.maximum(slopes, 1e-300), -spacing, spacing)


@attrs.frozen
class Sequences:
    """Independently scrambled Sobol sequences, one for each replicate."""

    dimension: int
    seed: tuple[int, ...]

    def uniforms(self, start: int, stop: int) -> Iterator[Array]:
        """These points of each sequence as ``[factors, replicates, points]``, in parts that fit in memory."""
        most = 2 ** int(np.log2(2**23 / (REPLICATES * max(self.dimension, 1))))
        for sampler in self._samplers:
            if sampler.num_generated != start:
                sampler.reset()
                if start:
                    sampler.fast_forward(start)
        for first in range(start, stop, most):
            draws = [sampler.random(min(most, stop - first)).T for sampler in self._samplers]
            yield np.stack(draws, axis=1) + 2.0**-31

    @functools.cached_property
    def _samplers(self) -> list[Any]:
        return scrambled(self.dimension, self.seed)
