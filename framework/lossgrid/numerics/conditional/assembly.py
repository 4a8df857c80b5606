"""Building the tree of totals for a request, under one branch of its structure."""

import collections

import attrs
import numpy as np

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside
from lossgrid.interfaces.engine import Engine
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.numerics.conditional.compound import Slice, Sum
from lossgrid.numerics.conditional.leaf import Leaf
from lossgrid.numerics.conditional.nesting import Block, NestedRule
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.conditional.totals import Total

#: The groups of names in each pair of a block and a pool. Pool -1 holds those that add nothing to the total.
Parts = dict[tuple[int, int], Array]


def branches(structure: FactorStructure) -> list[tuple[float, FactorStructure]]:
    """Every plain structure that the draws can lead to, with its probability."""
    found = []
    for weight, branch in structure.branches():
        if weight > 0:
            further = [(1.0, branch)] if branch is structure else branches(branch)
            found += [(weight * share, leaf) for share, leaf in further]
    return found


def layout(structure: FactorStructure, names: Names) -> tuple[int, Array | None]:
    """The number of factors that all names share, and each name's block, if blocks have one more."""
    with inside("model"):
        dimension, blocks = structure.dimension(names), structure.blocks(names)
        limits.FACTORS.check(dimension)
    return dimension - (blocks is not None), blocks


@attrs.frozen(eq=False)
class Assembly:
    total: Total
    #: The number of factors left to average the total over.
    factors: int
    #: Whether blocks average over one more inside.
    blocked: bool


@attrs.frozen(kw_only=True, eq=False)
class Assembler:
    """`tolerance` and `most_nodes` are for the integrals over blocks' own factors."""

    request: Request
    structure: FactorStructure
    tolerance: float
    most_nodes: int
    #: Whether a basket's payouts are wanted beside its count of defaults.
    paying: bool = False
    #: One to use in place of the request's.
    engine: Engine | None = None

    def assemble(self, flat: bool = False) -> Assembly:
        """With `flat`, blocks' own factors join the shared ones rather than being averaged out."""
        request = self.request
        shared, blocks = layout(self.structure, request.grouped.names)
        shared -= len(request.pinned)
        if shared < 0:
            raise LossgridError("this model has no factor that all names share. Leave it out.", "given.factor")
        if blocks is None and not request.pools and request.counted is None:
            return Assembly(self._leaf(None, 0), shared, blocked=False)

        parts = self._parts(blocks)
        if blocks is None:
            return Assembly(
                self._pooled([(pool, self._leaf(rows, pool)) for (_, pool), rows in parts.items()]), shared, False
            )
        if flat or (request.pools and _pools_cut_across_blocks(parts)):
            return self._with_all_factors_shared(parts, shared)
        return self._block_by_block(parts, shared)

    def _parts(self, blocks: Array | None) -> Parts:
        pool = self._pool_of_group()
        block = np.zeros(len(pool), np.int64) if blocks is None else np.asarray(blocks)
        # Names outside every pool matter only as evidence.
        wanted = np.flatnonzero((pool >= 0) | (self.request.evidence is not None))
        rows = wanted[np.lexsort([pool[wanted], block[wanted]])]
        ends = 1 + np.flatnonzero((np.diff(block[rows]) != 0) | (np.diff(pool[rows]) != 0))
        return {(int(block[own[0]]), int(pool[own[0]])): own for own in np.split(rows, ends) if len(own)}

    def _with_all_factors_shared(self, parts: Parts, shared: int) -> Assembly:
        factor_of = {block: shared + place for place, block in enumerate(sorted({block for block, _ in parts}))}
        limits.FACTORS.check(shared + len(factor_of), "model")
        leaves = [
            (pool, self._leaf(rows, pool, (*range(shared), factor_of[block]))) for (block, pool), rows in parts.items()
        ]
        return Assembly(self._pooled(leaves), shared + len(factor_of), blocked=False)

    def _block_by_block(self, parts: Parts, shared: int) -> Assembly:
        by_block: dict[int, list[tuple[int, Total]]] = {}
        for (block, pool), rows in parts.items():
            by_block.setdefault(block, []).append((pool, self._leaf(rows, pool)))
        rule = NestedRule(factors=1, tolerance=self.tolerance / (2 * len(by_block)), most_nodes=self.most_nodes)
        # A block's only pool is cut to its tranche after the block's factor is averaged out, which is cheaper.
        wholes = [leaves[0] if len(leaves) == 1 else (-1, self._pooled(leaves)) for leaves in by_block.values()]
        return Assembly(self._pooled([(pool, Block(whole, rule)) for pool, whole in wholes]), shared, blocked=True)

    def _pool_of_group(self) -> Array:
        """Each group's first pool, or -1 if it adds nothing. Without pools, the whole total is pool 0."""
        request = self.request
        if not request.pools:
            every = np.zeros(len(request.grouped.names), np.int64)
            return every if request.counted is None else np.where(request.counted, every, -1)
        pool = np.full(len(request.grouped.names), -1)
        first: dict[str, int] = {}
        for index, (each, rows) in enumerate(zip(request.pools, request.members, strict=True)):
            if first.setdefault(each.group, index) != index:
                continue
            if (shared := rows[pool[rows] >= 0]).size:
                raise LossgridError(
                    f"the groups {request.pools[pool[shared[0]]].group!r} and {each.group!r} share "
                    f"{request.grouped.names.labels[shared[0]]!r}, so their losses are not independent given the "
                    'factors, as the exact engines need. Set engine.type = "monte_carlo".'
                )
            pool[rows] = index
        return pool

    def _leaf(self, rows: Array | None, pool: int, picks: tuple[int, ...] | None = None) -> Total:
        request = self.request
        payout = request.grouped.part("loss", rows)[2] if self.paying else None
        cohort = request.cohort(self.structure, rows, idle=pool < 0, picks=picks, payout=payout)
        return Leaf(cohort, self.engine or request.engine)

    def _pooled(self, parts: list[tuple[int, Total]]) -> Total:
        """The sum of the parts, with those of each pool first added up and cut to its tranches."""
        pools, slices = self.request.pools, self.request.slices
        terms = [part for pool, part in parts if pool < 0 or not pools]
        for index in sorted({pool for pool, _ in parts if pool >= 0 and pools}):
            own = [amounts for each, amounts in zip(pools, slices, strict=True) if each.group == pools[index].group]
            length = max(map(len, own))
            amounts = np.sum([np.pad(each, (0, length - len(each)), mode="edge") for each in own], axis=0)
            terms.append(Slice(_added([part for pool, part in parts if pool == index]), amounts))
        return _added(terms)


def _pools_cut_across_blocks(parts: Parts) -> bool:
    """Whether a pool spans several blocks, of which one has other names too. No block can then be averaged alone."""
    of_block, of_pool = (collections.Counter(keys) for keys in zip(*parts, strict=True))
    return any(pool >= 0 and of_pool[pool] > 1 and of_block[block] > 1 for block, pool in parts)


def _added(parts: list[Total]) -> Total:
    return parts[0] if len(parts) == 1 else Sum(tuple(parts))
