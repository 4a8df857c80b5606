"""One factor for each sector."""

import re
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from lossgrid import Array, Copula, FactorStructure, LossgridError, Names, Number, TableSource, parameter, warn
from lossgrid_plugins.structures import _links
from lossgrid_plugins.structures._correlation import components
from lossgrid_plugins.structures._variance import SharedVariance


@attrs.frozen(kw_only=True)
class Sectors(FactorStructure):
    """Each name is linked to its sector's factor. Those are tied to a global factor, or jointly Gaussian."""

    copula: Copula | None = parameter(default=None, doc="The link between a name and its sector's factor.")
    sector_copula: Copula | None = parameter(default=None, doc="The link between a sector's factor and the global one.")
    sector_correlation: Sequence[Sequence[Number]] | TableSource | None = parameter(
        default=None,
        doc="The correlation matrix of the sectors' factors, or a table with the `file` that holds it.",
    )
    sectors: Sequence[str] | None = parameter(default=None, doc="The sector of each row of the matrix.")
    dof: Number | None = parameter(
        0.1, 1e9, default=None, doc="Degrees of freedom of a t variance that all names share."
    )
    _loadings: Array | None = attrs.field(init=False, default=None, eq=False, repr=False)
    _labels: tuple[str, ...] | None = attrs.field(init=False, default=None, eq=False, repr=False)

    @classmethod
    def alternative_keys(cls) -> tuple[tuple[str, ...], ...]:
        return (("sector_copula", "sector_correlation"),)

    def __attrs_post_init__(self) -> None:
        if self.one_of("sector_copula", "sector_correlation") == "sector_copula":
            if self.sectors is not None:
                raise LossgridError("this labels the rows of `sector_correlation`. Remove it.", "sectors")
            return
        try:
            labels, matrix = self._matrix()
            loadings = components(matrix, list(labels or (str(row + 1) for row in range(len(matrix)))))
        except LossgridError as error:
            raise error.under("sector_correlation") from None
        object.__setattr__(self, "_loadings", loadings)
        object.__setattr__(self, "_labels", labels)

    def _matrix(self) -> tuple[Sequence[str] | None, Array]:
        source = self.sector_correlation or ()
        labels, rows = source.read_matrix() if isinstance(source, TableSource) else (None, source)
        if not len(rows) or any(len(row) != len(rows) for row in rows):
            raise LossgridError(f"it is not square: it has {len(rows)} rows. Give as many numbers in each.")
        named = self.sectors or (tuple(labels) if labels else None)
        if named and not len(set(named)) == len(named) == len(rows):
            raise LossgridError(
                f"it has {len(rows)} rows but {len(set(named))} distinct `sectors`. Name each row once."
            )
        return named, np.array(rows, float)

    def _rows(self, names: Names) -> Array:
        """The matrix's row for each of the portfolio's sectors."""
        size = len(self._loadings) if self._loadings is not None else 0
        numbers = tuple(str(row + 1) for row in range(size))
        labels = self._labels or (numbers if set(names.sectors) <= set(numbers) else names.sectors)
        if len(labels) != size:
            raise LossgridError(
                f"it has {size} rows, but the portfolio has {len(labels)} sectors. Name its rows with `sectors`.",
                "sector_correlation",
            )
        places = {label: row for row, label in enumerate(labels)}
        for missing in (sector for sector in names.sectors if sector not in places):
            raise LossgridError(f"it has no row for the sector {missing!r}. Add one.", "sector_correlation")
        return np.array([places[sector] for sector in names.sectors])

    def dimension(self, names: Names) -> int:
        _links.check(names, self.copula)
        for label in names.labels[names.sector < 0][:1]:
            raise LossgridError(f"{label!r} has no `sector`. Give every name one.")
        if self._loadings is not None:
            self._check_order(names, self._loadings[self._rows(names)])
        return (2 if self._loadings is None else self._loadings.shape[1]) + (self.dof is not None)

    def _check_order(self, names: Names, loadings: Array) -> None:
        """Unnamed rows follow the sectors' first appearance. Say so if sorting them would give another model."""
        if self._labels or all(sector.isdigit() for sector in names.sectors):
            return
        padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), sector) for sector in names.sectors]
        ordered = loadings[np.argsort(padded)]
        if not np.allclose(loadings @ loadings.T, ordered @ ordered.T):
            warn(
                f"The rows of sector_correlation were taken in the order {', '.join(names.sectors)}, as the sectors "
                "first appear. Set model.sectors to confirm or change it."
            )

    def blocks(self, names: Names) -> Array | None:
        return names.sector if self._loadings is None else None

    def state(self, v: Sequence[Array], names: Names) -> Array:
        """Each name's sector factor. The first of `v` is the global one, and a shared variance comes second."""
        if self.sector_copula is not None:
            return self.sector_copula.h_inverse(v[-1], v[0])
        assert self._loadings is not None
        scores = special.ndtri(np.concatenate(np.broadcast_arrays(*v[:1], *v[1 + (self.dof is not None) :])))
        present, place = np.unique(names.sector, return_inverse=True)
        factors = special.ndtr(np.einsum("sf,frn->srn", self._loadings[self._rows(names)[present]], scores))
        return factors if len(present) == 1 else factors[place]

    def _scaled(self, u: Array, v: Sequence[Array]) -> Array:
        return u if self.dof is None else SharedVariance(self.dof).conditional(u, v[1])

    def conditional(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return _links.evaluate("h", names, self.copula, self._scaled(u, v), self.state(v, names))

    def density(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        density = _links.evaluate("density", names, self.copula, self._scaled(u, v), self.state(v, names))
        return density if self.dof is None else density * SharedVariance(self.dof).density(u, v[1])

    def inverse(self, q: Array, v: Sequence[Array], names: Names) -> Array:
        u = _links.evaluate("h_inverse", names, self.copula, q, self.state(v, names))
        return u if self.dof is None else SharedVariance(self.dof).inverse(u, v[1])

    def breakpoints(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        if self.sector_copula is None or self.dof is not None:
            return np.empty((0, 1))
        if not v:
            jumps = self.sector_copula.breakpoints(np.array([0.5]))
            return jumps[:, None] if jumps.ndim == 1 else np.empty((0, 1))
        # A jump in the sector's factor lies where its own noise, given the global factor, reaches it.
        jumps = _links.breakpoints(names, self.copula, u)
        return self.sector_copula.h(jumps, v[0][:, :, 0]) if len(jumps) else jumps
