"""Shares of risk by loan, and their sums by borrower, sector, group and tag."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid import Array, Names
from lossgrid_plugins.analyses.losses._horizon import whole_errors

_MEASURES = ("es", "var", "std", "mean")
_NONE = "(none)"


@attrs.frozen(eq=False)
class Split:
    """One way to sum the rows: each row's place among some labels."""

    #: Where its figures go, such as ("by_tag", "country"). The rows themselves have the empty path.
    path: tuple[str, ...]
    labels: Sequence[str]
    index: Array

    def sums(self, values: Array) -> Array:
        return np.bincount(self.index, values, len(self.labels))

    def labelled(self, columns: Mapping[str, Array]) -> dict[str, dict[str, float]]:
        return {key: dict(zip(self.labels, values.tolist(), strict=True)) for key, values in columns.items()}


def _splits(names: Names) -> Iterator[Split]:
    yield Split((), names.labels.tolist(), np.arange(len(names)))
    # A name in several groups counts once, under their joined names, so that the shares still add up.
    groups = [" + ".join(each) for each in names.groups]
    for key, labels, index in (
        ("by_borrower", names.borrowers, names.borrower),
        ("by_sector", names.sectors, names.sector),
        ("by_group", groups, names.group),
    ):
        if labels:
            yield _with_blanks((key,), labels, index)
    for tag, column in names.tags.items():
        places = {label: place for place, label in enumerate(filter(None, dict.fromkeys(column.tolist())))}
        yield _with_blanks(("by_tag", tag), list(places), np.array([places.get(each, -1) for each in column.tolist()]))


def _with_blanks(path: tuple[str, ...], labels: Sequence[str], index: Array) -> Split:
    if (index < 0).any():
        labels = labels if _NONE in labels else [*labels, _NONE]
        index = np.where(index < 0, labels.index(_NONE), index)
    return Split(path, labels, index)


def tree(names: Names, columns_of: Callable[[Split], Mapping[str, Array]]) -> dict[str, Any]:
    """Figures for the total, by name, and under "by_sector" and the like for each way of summing."""
    whole = Split(("total",), ["total"], np.zeros(len(names), np.int64))
    found: dict[str, Any] = {"total": {key: float(each[0]) for key, each in columns_of(whole).items()}}
    for split in _splits(names):
        table = found
        for key in split.path:
            table = table.setdefault(key, {})
        table |= split.labelled(columns_of(split))
    return found


def figures(found: Any, names: Names, level: float) -> dict[str, Any]:
    """The shares that `Model.contributions` found, and under "errors" the same tree of their errors."""
    shares = tree(names, lambda split: {key: split.sums(getattr(found, key)) for key in _MEASURES})
    errors = tree(names, lambda split: found.errors_of_sums(split.index, len(split.labels)))
    errors["total"] = whole_errors(found.distribution, level)
    return {"level": level, **shares, "errors": errors}
