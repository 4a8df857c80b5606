"""Building the tree of totals for a question, under one branch of its structure."""

import attrs
import numpy as np

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.numerics.conditional.compound import Slice, Sum
from lossgrid.numerics.conditional.leaf import Leaf
from lossgrid.numerics.conditional.nesting import Block, NestedRule
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.conditional.totals import Total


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
    request: Request
    structure: FactorStructure
    tolerance: float
    most_nodes: int
    paying: bool = False

    def assemble(self, flat: bool = False) -> Assembly:
        """With `flat`, blocks' own factors join the shared ones rather than being averaged out."""
        request = self.request
        shared, blocks = layout(self.structure, request.grouped.names)
        shared -= len(request.pinned)
        if shared < 0:
            raise LossgridError("this model has no factor that all names share. Leave it out.", "given.factor")
        if blocks is None and not request.pools and request.counted is None:
            return Assembly(self._leaf(None, 0), shared, blocked=False)

        pool = self._pool_of_group()
        # Names outside every pool matter only as evidence.
        wanted = (pool >= 0) | (request.evidence is not None)
        block = np.zeros(len(pool), np.int64) if blocks is None else np.asarray(blocks)
        cells = {
            (int(b), int(p)): np.flatnonzero(wanted & (block == b) & (pool == p))
            for b, p in np.unique(np.c_[block, pool][wanted], axis=0)
        }
        used = sorted({b for b, _ in cells})
        spanning = {p for _, p in cells if request.pools and p >= 0 and sum(other == p for _, other in cells) > 1}
        tangled = any(p in spanning and sum(other == b for other, _ in cells) > 1 for b, p in cells)
        if blocks is None or flat or tangled:
            factors = shared + (0 if blocks is None else len(used))
            limits.FACTORS.check(factors, "model")
            picks = {b: None if blocks is None else (*range(shared), shared + i) for i, b in enumerate(used)}
            leaves = [(p, self._leaf(rows, p, picks[b])) for (b, p), rows in cells.items()]
            return Assembly(self._pooled(leaves), factors, blocked=False)

        plan = NestedRule(factors=1, tolerance=self.tolerance / (2 * len(used)), most_nodes=self.most_nodes)
        parts: list[tuple[int, Total]] = []
        for b in used:
            leaves = [(p, self._leaf(rows, p)) for (other, p), rows in cells.items() if other == b]
            # A block's only pool is cut to its tranche after the block's factor is averaged out, which is cheaper.
            p, whole = leaves[0] if len(leaves) == 1 else (-1, self._pooled(leaves))
            parts.append((p, Block(whole, plan)))
        return Assembly(self._pooled(parts), shared, blocked=True)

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
        return Leaf(request.cohort(self.structure, rows, idle=pool < 0, picks=picks, payout=payout), request.engine)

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


def _added(parts: list[Total]) -> Total:
    return parts[0] if len(parts) == 1 else Sum(tuple(parts))
