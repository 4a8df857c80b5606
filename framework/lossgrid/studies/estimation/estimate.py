"""The typed result of a fit to a default history."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from lossgrid.core import accuracy, display
from lossgrid.core.arrays import Array
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.model.model import Model
from lossgrid.studies.scenarios.scenario import Scenario


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Estimate:
    """A model fitted to a default history by maximum likelihood. Keys are named by their dotted paths."""

    #: The model at the estimates.
    model: Model
    parameters: Mapping[str, Any]
    #: The portfolio's name that a key belongs to, where its path gives only a position.
    parameter_names: Mapping[str, str]
    #: The 95% profile-likelihood interval of each key, as [low, high]; for weights, a list of those.
    intervals: Mapping[str, Sequence[Any]]
    #: How far the ends of each interval may be off.
    interval_errors: Mapping[str, Any]
    #: With the binomial coefficients.
    log_likelihood: float
    log_likelihood_error: float
    aic: float
    converged: bool
    at_bound: Sequence[str]
    #: The keys for which the history rules out no value, or finds other values as likely.
    unidentified: Sequence[str]
    evaluations: int
    #: Columns by period: `period`, `firms`, `defaults`, the model's `expected` defaults and its band from `low` to
    #: `high`, and the likeliest first factor as a quantile (`factor`) and a normal score (`factor_score`).
    periods: Mapping[str, Array | Sequence[str]]
    #: For each class, if there are at most twelve: the same columns from `firms` to `high`.
    classes: Mapping[str, Mapping[str, Array]]
    #: The probabilities below the two ends of a band, and how far they may be off.
    band_levels: Sequence[float]
    band_error: float
    #: This model and those of `Observations.compare`, in order of AIC.
    ranking: Sequence[Mapping[str, Any]] = ()
    #: The ends of the intervals of dependence, for `run_scenarios` on any book under the same structure.
    scenarios: Mapping[str, Scenario] = FrozenDict()
    diagnostics: accuracy.Diagnostics

    def to_dict(self) -> dict[str, Any]:
        """The figures, as under ``calibration`` in a spec's results."""
        left_out = {"model", "scenarios", "diagnostics", *(() if self.ranking else ["ranking"])}
        return {key: getattr(self, key) for key in attrs.fields_dict(Estimate) if key not in left_out}

    def plot(self, name: str | None = None, ax: Any = None) -> Any:
        """Draw the default rates of one class, or of all firms, against the model's bands. Gives the axes."""
        return display.plot(self, name, ax)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)
