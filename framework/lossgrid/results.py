"""What running a spec gives."""

import functools
import os
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import attrs

from lossgrid.accuracy import Diagnostics
from lossgrid.calibration.saving import save_spec
from lossgrid.report.display import Displayed
from lossgrid.spec.deal import Deal
from lossgrid.spec.evaluation import plain

RESULTS_VERSION = 1


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Results(Displayed):
    """The figures of one run. Tables of figures by name hold arrays as arrays."""

    products: Mapping[str, Mapping[str, Any]]
    analyses: Mapping[str, Mapping[str, Any]]
    calibration: Mapping[str, Any] | None = None
    history: Mapping[str, Any] | None = None
    scenarios: Mapping[str, Any] | None = None
    diagnostics: Diagnostics
    #: The spec as it was computed, with fitted values in place of `fit`.
    spec: Mapping[str, Any] = attrs.field(repr=False)
    _folder: Path | None = attrs.field(repr=False)
    _deal: Deal = attrs.field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain JSON values."""
        figures = {"products": self.products, "analyses": self.analyses, "calibration": self.calibration}
        figures |= {key: getattr(self, key) for key in ("history", "scenarios") if getattr(self, key) is not None}
        diagnostics = attrs.asdict(self.diagnostics) | {"versions": versions()}
        return plain({"results_version": RESULTS_VERSION, **figures, "diagnostics": diagnostics})

    def save_spec(self, path: str | os.PathLike[str]) -> None:
        """Write `spec` as a TOML or JSON file, which gives the same prices with nothing left to fit."""
        save_spec(self.spec, self._folder, Path(path))


@functools.cache
def versions() -> dict[str, str]:
    return {package: metadata.version(package) for package in ("lossgrid", "numpy", "scipy", "numba")}
