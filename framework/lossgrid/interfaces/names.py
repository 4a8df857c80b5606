"""A portfolio's rows as columns."""

import functools
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.interfaces.copula import Copula
from lossgrid.interfaces.loss_law import LossLaw, depends_on_factor

Link = Copula | tuple[Copula, ...]


@attrs.frozen(kw_only=True, eq=False)
class Names:
    """Rows of identical names, as arrays with an entry for each. An index of -1 stands for none."""

    labels: Array
    counts: Array
    #: The notional of one name of the row.
    notionals: Array
    #: The mean loss at default, as a fraction of notional.
    lgds: Array
    #: Index into `laws`, or -1 for a constant loss.
    law: Array
    laws: tuple[LossLaw, ...]
    #: Index into `links`, the copulas that override the model's.
    link: Array
    links: tuple[Link, ...]
    #: Loadings that override the link's; NaN where there is none.
    loadings: Array
    #: Index into `sectors`, which lists the whole portfolio's in order of first appearance.
    sector: Array
    sectors: tuple[str, ...]
    #: Index into `groups`, each entry of which lists the groups that a name belongs to.
    group: Array
    groups: tuple[tuple[str, ...], ...]

    def __len__(self) -> int:
        return len(self.counts)

    def take(self, rows: Array) -> "Names":
        """Some of the rows."""
        columns: Any = attrs.asdict(self, recurse=False, filter=lambda _, value: isinstance(value, np.ndarray))
        taken: dict[str, Any] = {key: column[rows] for key, column in columns.items()}
        return attrs.evolve(self, **taken)

    def row(self, label: str) -> int:
        """The row of a single name."""
        rows = np.flatnonzero(self.labels == label)
        if not len(rows):
            raise LossgridError(f"no live name is called {shown(label)}. {suggestion(label, self.labels)}")
        if (count := self.counts[rows[0]]) != 1:
            raise LossgridError(f"{label!r} stands for {count} names. List the one you mean on its own.")
        return int(rows[0])

    def members(self, group: str) -> Array:
        """The rows that belong to a group."""
        holders = [index for index, groups in enumerate(self.groups) if group in groups]
        rows = np.flatnonzero(np.isin(self.group, holders))
        if not len(rows):
            known = dict.fromkeys(name for groups in self.groups for name in groups)
            raise LossgridError(f"no live name has the group {shown(group)}. {suggestion(group, known)}")
        return rows

    @functools.cached_property
    def loss_depends_on_factor(self) -> bool:
        """Whether any loss law does, so that a name's expected loss depends on the model."""
        return any(not law.ranked and depends_on_factor(law) for law in self.laws)

    @functools.cached_property
    def has_loadings(self) -> bool:
        return not np.isnan(self.loadings).all()

    @functools.cached_property
    def by_link(self) -> list[tuple[Any, Link | None]]:
        """The rows that share each copula of their own, and those with None, which take the model's."""
        if not self.links:
            return [(slice(None), None)]
        return [
            (np.flatnonzero(self.link == index), self.links[index] if index >= 0 else None)
            for index in np.unique(self.link)
        ]
