"""One factor for each sector."""

import copy
import re
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from scipy import special

from lossgrid import Array, Copula, FactorStructure, LossgridError, Names, Number, TableSource, parameter, warn
from lossgrid_plugins.copulas import Gaussian
from lossgrid_plugins.structures import _correlation, _links
from lossgrid_plugins.structures._correlation import NormalFactors
from lossgrid_plugins.structures._fixed_sectors import FixedSectors
from lossgrid_plugins.structures._latent import LatentWeights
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
    nearest_correlation: bool = parameter(default=False, doc=_correlation.NEAREST_DOC)
    dof: Number | None = parameter(
        0.1, 1e9, default=None, doc="Degrees of freedom of a t variance that all names share."
    )
    _normal: NormalFactors | None = attrs.field(init=False, default=None, eq=False, repr=False)
    _labels: tuple[str, ...] | None = attrs.field(init=False, default=None, eq=False, repr=False)
    _fixed: tuple[tuple[str, float], ...] = attrs.field(init=False, default=(), repr=False)
    _fixed_sectors: FixedSectors | None = attrs.field(init=False, default=None, eq=False, repr=False)

    @classmethod
    def alternative_keys(cls) -> tuple[tuple[str, ...], ...]:
        return (("sector_copula", "sector_correlation"),)

    def __attrs_post_init__(self) -> None:
        self.one_of("sector_copula", "sector_correlation")
        if self.sector_copula is not None:
            _links.require_complete(self.sector_copula, "sector_copula")
            if self.sectors is not None:
                raise LossgridError("this labels the rows of `sector_correlation`. Remove it.", "sectors")
            if self.nearest_correlation:
                raise LossgridError("there is no `sector_correlation` to mend. Remove this.", "nearest_correlation")
            return
        try:
            labels, matrix = _correlation.read(self.sector_correlation or (), self.sectors, "sectors")
            normal = _correlation.factors_of(matrix, labels, self.nearest_correlation)
        except LossgridError as error:
            raise error.under("sector_correlation") from None
        object.__setattr__(self, "_normal", normal)
        object.__setattr__(self, "_labels", labels)

    def with_factors_at(self, quantiles: Mapping[str, float], names: Names) -> FactorStructure:
        other, fixed = copy.copy(self), dict(self._fixed) | dict(quantiles)
        object.__setattr__(other, "_fixed", tuple(fixed.items()))
        if self.sector_copula is not None:
            _correlation.places_of(quantiles, names.sectors)
            object.__setattr__(other, "_fixed_sectors", FixedSectors.of(self.sector_copula, fixed, names.sectors))
        elif self._normal is not None:
            object.__setattr__(other, "_normal", self._normal.fixed(quantiles, self._row_labels(names)))
        return other

    def _row_labels(self, names: Names) -> Sequence[str]:
        size = len(self._normal.means) if self._normal is not None else 0
        numbers = tuple(str(row + 1) for row in range(size))
        labels = self._labels or (numbers if set(names.sectors) <= set(numbers) else names.sectors)
        if len(labels) != size:
            raise LossgridError(
                f"it has {size} rows, but the portfolio has {len(labels)} sectors. Name its rows with `sectors`.",
                "sector_correlation",
            )
        return labels

    def _rows(self, names: Names) -> Array:
        """The matrix's row for each of the portfolio's sectors."""
        places = {label: row for row, label in enumerate(self._row_labels(names))}
        for missing in (sector for sector in names.sectors if sector not in places):
            raise LossgridError(f"it has no row for the sector {missing!r}. Add one.", "sector_correlation")
        return np.array([places[sector] for sector in names.sectors])

    def dimension(self, names: Names) -> int:
        _links.check(names, self.copula)
        for label in names.labels[names.sector < 0][:1]:
            raise LossgridError(f"{label!r} has no `sector`. Give every name one.")
        if self._normal is None:
            return 2 + (self.dof is not None)
        self._check_order(names, self._normal.loadings[self._rows(names)])
        if self._normal.note:
            warn(self._normal.note)
        return self._normal.loadings.shape[1] + (self.dof is not None)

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
        return names.sector if self._normal is None else None

    def state(self, v: Sequence[Array], names: Names) -> Array:
        """Each name's sector factor. The first of `v` is the global one, and a shared variance comes second."""
        if self.sector_copula is None:
            present, place = np.unique(names.sector, return_inverse=True)
            factors = special.ndtr(self._scores(v, self._rows(names)[present]))
            return factors if len(present) == 1 else factors[place]
        factor = self.sector_copula.h_inverse(v[-1], self._global_factor(v[0]))
        if self._fixed_sectors is None:
            return factor
        fixed = self._fixed_sectors.quantiles[names.sector, None, None]
        return factor if np.isnan(fixed).all() else np.where(np.isnan(fixed), factor, fixed)

    def _global_factor(self, v: Array) -> Array:
        return v if self._fixed_sectors is None else self._fixed_sectors.global_factor(v)

    def _scores(self, v: Sequence[Array], rows: Array) -> Array:
        assert self._normal is not None
        return self._normal.scores([v[0], *v[1 + (self.dof is not None) :]], rows)

    def _scaled(self, u: Array, v: Sequence[Array]) -> Array:
        return u if self.dof is None else SharedVariance(self.dof).conditional(u, v[1])

    def _gaussian_loadings(self, names: Names) -> Array | None:
        """Each name's loading, if the whole model is Gaussian: its factors then need not pass through uniforms."""
        copula = self.copula
        # A subclass may have changed the formulas.
        if type(self) is not Sectors or type(copula) is not Gaussian or copula.rotation or names.links:
            return None
        default = (copula.correlation or 0) ** 0.5 if copula.loading is None else copula.loading
        return np.where(np.isnan(names.loadings), default, names.loadings)

    def conditional(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        if self._normal is not None and (loadings := self._gaussian_loadings(names)) is not None:
            weights = LatentWeights(
                np.arange(len(names) + 1), names.sector.astype(np.int64), loadings, np.abs(loadings)
            )
            variance, w = (None, v[0]) if self.dof is None else (SharedVariance(self.dof), v[1])
            return weights.conditional(u, self._scores(v, self._rows(names)), variance, w)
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
            return jumps[:, None] if jumps.ndim == 1 and not self._fixed else np.empty((0, 1))
        # A jump in the sector's factor lies where its own noise, given the global factor, reaches it.
        jumps = _links.breakpoints(names, self.copula, u)
        return self.sector_copula.h(jumps, self._global_factor(v[0][:, :, 0])) if len(jumps) else jumps
