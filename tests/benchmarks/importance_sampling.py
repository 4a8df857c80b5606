"""The baseline for loan books: a compiled simulation of Gaussian sectors with importance sampling.

The factors' mean is shifted to the worst direction (Glasserman and Li, 2005), and the distance along it is stratified.
Loans of one sector and rating share a probability, so the gaps between their defaults are drawn, not every loan.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from scipy import special

BATCHES = 32


@numba.njit(nogil=True, fastmath=True, cache=True)
def _losses(factors, barriers, sector, starts, amounts, loading, rng):
    losses, scale = np.zeros(len(factors)), 1 / math.sqrt(2 * (1 - loading**2))
    for path in range(len(factors)):
        total = 0.0
        for kind in range(len(barriers)):
            q = 0.5 * math.erfc((loading * factors[path, sector[kind]] - barriers[kind]) * scale)
            gap = -1 / min(math.log1p(-min(q, 1 - 1e-16)), -1e-12)
            loan = starts[kind] + int(rng.standard_exponential() * gap)
            while loan < starts[kind + 1]:
                total += amounts[loan]
                loan += 1 + int(rng.standard_exponential() * gap)
        losses[path] = total
    return losses


class Simulation:
    def __init__(self, columns, matrix, loading, level):
        kinds, kind = np.unique(np.c_[columns["sector"] - 1, columns["pd"]], axis=0, return_inverse=True)
        amounts, order = columns["notional"] * columns["lgd"], np.argsort(kind, kind="stable")
        sector, barriers = kinds[:, 0].astype(np.int64), special.ndtri(kinds[:, 1])
        self.book = barriers, sector, np.searchsorted(kind[order], np.arange(len(kinds) + 1)), amounts[order], loading
        self.root, self.level, self.radius = np.linalg.cholesky(matrix), level, special.ndtri(level) + 0.15
        self.direction = np.zeros(len(matrix))
        for _ in range(10):
            distances = (barriers - loading * (self.root @ self.direction)[sector] * self.radius) / (
                1 - loading**2
            ) ** 0.5
            slopes = -np.bincount(sector, np.bincount(kind, amounts) * np.exp(-(distances**2) / 2)) @ self.root
            self.direction = slopes / np.linalg.norm(slopes)

    def batch(self, paths, seed):
        rng = np.random.default_rng(seed)
        along = self.radius + 0.8 * (standard := special.ndtri((np.arange(paths) + rng.random(paths)) / paths))
        scores = rng.standard_normal((paths, len(self.direction)))
        scores += np.outer(along - np.einsum("pf,f->p", scores, self.direction), self.direction)
        losses = _losses(np.einsum("pf,sf->ps", scores, self.root), *self.book, rng)
        return losses, 0.8 * np.exp((standard**2 - along**2) / 2)

    def shortfall(self, aim):
        """ES and three standard errors, once those are within this fraction of it."""
        found, paths, tail = [], 512, 1 - self.level
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            while True:
                seeds = [(len(found), batch) for batch in range(BATCHES)]
                found.append(np.array(list(pool.map(self.batch, [paths] * BATCHES, seeds))))
                losses, weights = np.concatenate(found, axis=2).transpose(1, 0, 2)
                order = np.argsort(-losses, axis=None)
                var = losses.flat[order[np.searchsorted(np.cumsum(weights.flat[order]) / losses.size, tail)]]
                estimates = var + (weights * np.maximum(losses - var, 0)).mean(axis=1) / tail
                es, error = estimates.mean(), 3 * estimates.std(ddof=1) / math.sqrt(BATCHES)
                if error <= aim * es:
                    return es, error
                paths = max(int(losses.shape[1] * min((error / (aim * es)) ** 2 - 1, 4)), 256)
