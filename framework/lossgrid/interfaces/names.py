"""A portfolio's rows as columns."""

import contextlib
import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.core.parameters.convert import Context, Key, keys_of
from lossgrid.interfaces.copula import Copula
from lossgrid.interfaces.loss_law import LossLaw, depends_on_factor
from lossgrid.interfaces.name_keys import NameKeys, kind_of

Link = Copula | tuple[Copula, ...]


@attrs.frozen(kw_only=True, eq=False)
class Names:
    """Rows of identical names, as arrays with an entry for each. An index of -1 stands for none."""

    _labels: Array
    counts: Array
    #: The notional of one name of the row.
    notionals: Array
    #: The mean loss at default, as a fraction of notional.
    lgds: Array
    #: The deviation of a Beta law with that mean, and the law's loading on the factor; 0 where there is none.
    lgd_stds: Array
    lgd_loadings: Array
    #: Index into `laws`, or -1 for a constant or Beta loss.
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
    _borrower: Array
    borrowers: tuple[str, ...]
    _rating: Array
    ratings: tuple[str, ...]
    _tags: Mapping[str, Array]
    # As written: years, or objects if any is a tenor or a date. `Model.maturities` gives them all in years.
    maturities: Array
    #: Whether the balance falls evenly to 0 at maturity.
    amortizing: Array
    # Index into the portfolio's term structures of default probabilities.
    term_structure: Array
    # The plugins' keys as they were given: each an array, or a dict of arrays by label. `read` checks them.
    plugin_columns: Mapping[str, Any] = attrs.field(factory=dict, repr=False)
    # If this is a set, a column that merging ignores joins it when it is read, here or in a part taken from here.
    looked_at: set[str] | None = attrs.field(default=None, repr=False)
    _read: dict[type, Mapping[str, Any]] = attrs.field(init=False, factory=dict, repr=False)

    @property
    def labels(self) -> Array:
        """Each row's `name`, or "#1", "#2" and so on by its place in the portfolio."""
        self._notice("labels")
        return self._labels

    @property
    def borrower(self) -> Array:
        """Index into `borrowers`. A row with none is its own borrower, or `count` of them."""
        self._notice("borrower")
        return self._borrower

    @property
    def rating(self) -> Array:
        """Index into `ratings`."""
        self._notice("rating")
        return self._rating

    @property
    def tags(self) -> Mapping[str, Array]:
        """For each tag, an array of its labels, with None where a name lacks it."""
        self._notice("tags")
        return self._tags

    def _notice(self, column: str) -> None:
        if self.looked_at is not None:
            self.looked_at.add(column)

    def __len__(self) -> int:
        return len(self.counts)

    def take(self, rows: Array) -> "Names":
        """Some of the rows."""
        return Names(**{key: _rows_of(getattr(self, name), rows) for key, name in _FIELDS})

    def read(self, keys: type[NameKeys]) -> Mapping[str, Any]:
        """A plugin's own keys for these rows, checked and with their defaults filled in.

        A number comes as an array of floats, text as an array of objects, and numbers by label as a dict with an
        array for each label. What a name leaves out is NaN among numbers and None among text.
        """
        if keys not in self._read:
            self._read[keys] = {name: self._checked(key) for name, key in keys_of(keys).items()}
        return self._read[keys]

    def _checked(self, key: Key) -> Any:
        kind, given = kind_of(key), self.plugin_columns.get(key.name)
        if given is not None and isinstance(given, dict) != (kind == "numbers by label"):
            raise LossgridError(f"the plugin that reads this key needs {kind}. Give that.", f"portfolio.{key.name}")
        if kind == "numbers by label":
            return self._numbers_by_label(key, given or {})
        column = np.full(len(self), np.nan) if given is None else given
        if column.dtype == object or kind == "text":
            column = self._converted(key, column, float if kind == "number" else object)
        if kind == "number":
            self._check_range(key, column)
        blank = np.isnan(column) if kind == "number" else np.equal(column, np.array(None))
        default = self._default(key, blank)
        return column if default is None else np.where(blank, default, column)

    def _numbers_by_label(self, key: Key, given: Mapping[str, Array]) -> dict[str, Array]:
        blank = np.ones(len(self), bool)
        for column in given.values():
            self._check_range(key, column)
            blank &= np.isnan(column)
        found = dict(given)
        for label, value in (self._default(key, blank) or {}).items():
            found[label] = np.where(blank, value, found.get(label, np.nan))
        return found

    def _converted(self, key: Key, column: Array, dtype: type) -> Array:
        """The column as this plugin declares it. Another plugin may have declared the same key otherwise."""
        cells, values = [None if cell != cell else cell for cell in column.tolist()], {}
        for cell in (cell for cell in dict.fromkeys(cells) if cell is not None):
            try:
                values[cell] = key.convert(_as_written(cell, dtype), Context())
            except LossgridError as error:
                label = self._labels[cells.index(cell)]
                raise LossgridError(f"for {shown(label)}, {error.message}", f"portfolio.{key.name}") from None
        return np.array([values.get(cell) for cell in cells], dtype)

    def _check_range(self, key: Key, column: Array) -> None:
        for row in np.flatnonzero(~(np.isnan(column) | key.domain.holds(column)))[:1]:
            message = f"{shown(self._labels[row])} has {column[row]:g}, but it must be {key.domain.describe()}."
            raise LossgridError(message, f"portfolio.{key.name}")

    def _default(self, key: Key, blank: Array) -> Any:
        if key.required and blank.any():
            message = (
                f"{shown(self._labels[np.argmax(blank)])} has none. Give every name one, or set a default under "
                "[portfolio]. From a file or a frame, it is read only if `columns` names it."
            )
            raise LossgridError(message, f"portfolio.{key.name}")
        return None if key.required else key.default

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
        return bool(self.lgd_loadings.any()) or any(not law.ranked and depends_on_factor(law) for law in self.laws)

    @functools.cached_property
    def has_borrowers(self) -> bool:
        """Whether any borrower has several loans, which then do not default independently given the factors."""
        own = self.borrower >= 0
        return bool(self.borrowers) and np.bincount(self.borrower[own], self.counts[own]).max(initial=0) > 1

    @functools.cached_property
    def has_beta_losses(self) -> bool:
        return bool(self.lgd_stds.any())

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


_FIELDS = [(str(field.alias), field.name) for field in attrs.fields(Names) if field.init]


def _rows_of(value: Any, rows: Array) -> Any:
    """Some rows of an array, or of every array in nested dicts. Anything else stays whole."""
    if isinstance(value, np.ndarray):
        return value[rows]
    return {key: _rows_of(each, rows) for key, each in value.items()} if isinstance(value, dict) else value


def _as_written(cell: str | float, dtype: type) -> str | float:
    """Text that spells a number as that number, or a number as text."""
    if dtype is object:
        return cell if isinstance(cell, str) else f"{cell:.15g}"
    with contextlib.suppress(ValueError):
        return float(cell)
    return cell
