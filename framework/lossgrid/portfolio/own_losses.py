"""Each name's loss at default: a constant, a Beta law or a loss law, as its own keys and any adjustments make it."""

from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.loss_law import LossLaw, mean_pmf
from lossgrid.interfaces.names import Names
from lossgrid.portfolio.columns import Columns
from lossgrid.portfolio.rows import distinct_rows, sortable


@attrs.frozen(kw_only=True)
class _Moved(LossLaw):
    """Another law's probabilities, on the losses ``slope * x + floor``."""

    law: LossLaw
    slope: float
    floor: float

    def support(self) -> Array:
        return np.round(self.slope * np.asarray(self.law.support(), float) + self.floor, 14).clip(0, 1)

    def pmf(self, v: Array) -> Array:
        return self.law.pmf(v)


@attrs.frozen(kw_only=True)
class _MovedRanked(_Moved):
    ranked: ClassVar[bool] = True


def with_own_losses(names: Names, columns: Columns, settled: Array) -> Names:
    """The names with their final loss laws and mean losses, and with checked Beta laws."""
    if names.laws:
        columns.refuse(settled & (names.law >= 0), "a settled default has a known loss. Give `recovery`, not `loss`.")
        names = _with_own_laws(names, columns.mean_moves)
        means = np.array([*map(_mean_loss, names.laws), np.nan])
        names = attrs.evolve(names, lgds=np.where(names.law >= 0, means[names.law], names.lgds))
    if "lgd_std" in columns.values or "lgd_loading" in columns.values:
        names = _with_beta_laws(names, columns, settled)
    return names


def _with_beta_laws(names: Names, columns: Columns, settled: Array) -> Names:
    columns.refuse(columns.has("lgd_std") & (names.law >= 0), "`lgd_std` goes with `lgd` or `recovery`, not `loss`.")
    deviations, widest = np.where(settled, 0.0, columns.numbers("lgd_std", 0)), np.sqrt(names.lgds * (1 - names.lgds))
    if (wide := (deviations > 0) & (deviations >= widest * (1 - 1e-9))).any():
        row = np.argmax(wide)
        columns.refuse(
            wide,
            f"no Beta law with a mean loss of {names.lgds[row]:g} has a deviation of {deviations[row]:g}. "
            f"Give an lgd_std below {widest[row]:.4g}, or 0.",
        )
    loadings = np.where(deviations > 0, columns.numbers("lgd_loading", 0), 0.0)
    if columns.numbers("lgd_loading", 0).any() and not loadings.any():
        accuracy.warn("portfolio.lgd_loading changes nothing: it links a Beta law, and those names have no lgd_std.")
    return attrs.evolve(names, lgd_stds=deviations, lgd_loadings=loadings)


def _with_own_laws(names: Names, mean_moves: Array | None) -> Names:
    """One law for each distinct set of the per-name keys that a law reads, and of moves of its mean."""
    if mean_moves is None and not any(law.per_name_keys for law in names.laws):
        return names
    moves = np.array([np.ones(len(names)), np.zeros(len(names))]) if mean_moves is None else mean_moves
    index = names.law.copy()
    laws: dict[LossLaw, int] = {}
    for place, law in enumerate(names.laws):
        rows, keys = np.flatnonzero(names.law == place), law.per_name_keys
        values = names.take(rows).read(keys) if keys else {}
        first, kind = distinct_rows([*moves[:, rows], *sortable(values)])
        own = [law.for_name(keys(**_row_of(values, row))) if keys else law for row in first]
        own = [_with_mean_moved(each, *moves[:, rows[row]]) for each, row in zip(own, first, strict=True)]
        index[rows] = np.array([laws.setdefault(each, len(laws)) for each in own])[kind]
    return attrs.evolve(names, law=index, laws=tuple(laws))


def _row_of(values: Mapping[str, Any], row: int) -> dict[str, Any]:
    """One row of what `Names.read` gives, without its blanks."""
    cells = {key: _row_of(each, row) or None if isinstance(each, dict) else each[row] for key, each in values.items()}
    return {key: cell for key, cell in cells.items() if cell is not None and cell == cell}


def _with_mean_moved(law: LossLaw, factor: float, amount: float) -> LossLaw:
    """Scale the losses to the new mean. Once the largest has reached 1, shrink the recoveries instead."""
    if (factor, amount) == (1, 0):
        return law
    mean, largest = _mean_loss(law), float(np.max(law.support()))
    target = min(max(wanted := factor * mean + amount, 0), 1)
    if abs(wanted - target) > abs(wanted - mean) / 2:
        accuracy.warn(f"Most of the change to the mean of {law!r} was cut off, as it reached {target:g}.")
    if target * largest <= mean > 0:
        slope, floor = target / mean, 0.0
    else:
        slope = (1 - target) / (largest - mean) if largest > mean else 0.0
        floor = target - slope * mean
    return (_MovedRanked if law.ranked else _Moved)(law=law, slope=slope, floor=floor)


def _mean_loss(law: LossLaw) -> float:
    support, pmf = np.asarray(law.support(), float), mean_pmf(law)
    if support.shape != pmf.shape or not 0 <= support.min() <= support.max() <= 1:
        raise LossgridError(f"{law!r} needs one loss from 0 to 1 for each probability. Mend its support.", "loss")
    return float(support @ pmf)
