"""The figures of one run, apart from how they are shown."""

import functools
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import attrs

from lossgrid.core.accuracy import Diagnostics
from lossgrid.pricing.price import Price
from lossgrid.studies.calibration.daily import FitHistory
from lossgrid.studies.calibration.fitting import Fit
from lossgrid.studies.deal import Deal
from lossgrid.studies.estimation.estimate import Estimate
from lossgrid.studies.evaluation import plain

RESULTS_VERSION = 1


@attrs.frozen(kw_only=True, eq=False, repr=False)
class RunFigures:
    """The figures of one run. Tables of figures by name hold arrays as arrays."""

    products: Mapping[str, Mapping[str, Any]]
    #: The same prices as objects.
    prices: Mapping[str, Price]
    analyses: Mapping[str, Mapping[str, Any]]
    calibration: Mapping[str, Any] | None = None
    history: Mapping[str, Any] | None = None
    scenarios: Mapping[str, Any] | None = None
    #: The calibration and the history as objects.
    fit: Fit | None = None
    fit_history: FitHistory | None = None
    #: The fit to a history of defaults, as an object.
    estimate: Estimate | None = None
    diagnostics: Diagnostics
    #: The spec as it was computed, with fitted values in place of `fit`.
    spec: Mapping[str, Any] = attrs.field(repr=False)
    #: :meta private:
    deal: Deal = attrs.field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain JSON values."""
        figures = {"products": self.products, "analyses": self.analyses, "calibration": self.calibration}
        figures |= {key: getattr(self, key) for key in ("history", "scenarios") if getattr(self, key) is not None}
        diagnostics = attrs.asdict(self.diagnostics) | {"versions": versions()}
        return plain({"results_version": RESULTS_VERSION, **figures, "diagnostics": diagnostics})


@functools.cache
def versions() -> dict[str, str]:
    return {package: metadata.version(package) for package in ("lossgrid", "numpy", "scipy", "numba")}
