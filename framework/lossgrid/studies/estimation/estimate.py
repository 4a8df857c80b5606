"""Estimation on objects, and its typed result."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from lossgrid.core import accuracy, display
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.model.model import Model
from lossgrid.numerics.execution.runner import Progress, Runner
from lossgrid.studies.calibration.settings import Calibration
from lossgrid.studies.calibration.unknowns import Free, with_marks
from lossgrid.studies.deal import Deal
from lossgrid.studies.estimation.observations import Observations
from lossgrid.studies.estimation.plan import EstimationPlan
from lossgrid.studies.objects import tables_of
from lossgrid.studies.scenarios.scenario import Scenario


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Estimate:
    """A model fitted to a default history by maximum likelihood. Keys are named by their dotted paths."""

    #: The model at the estimates.
    model: Model
    parameters: Mapping[str, Any]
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


def estimate(
    model: Model,
    observations: Observations,
    free: Free = FrozenDict(),
    settings: Calibration | None = None,
    *,
    progress: Progress | None = None,
) -> Estimate:
    """Fit keys of a model to a default history by maximum likelihood.

    `free` gives each key's range by its path in a spec, like ``{"model.copula.correlation": (0, 0.6)}``. With none,
    the model is only set beside the history. `settings` steer the search, as a spec's ``[calibration]`` does.
    """
    if not isinstance(observations, Observations):
        message = f'{shown(observations)} is not an Observations. Make one like Observations(file="defaults.csv").'
        raise LossgridError(message, "observations")
    if not isinstance(settings, Calibration | None):
        raise LossgridError(f"{shown(settings)} is not a Calibration. Make one like Calibration(seed=1).", "settings")
    tables = with_marks(tables_of(model), free) if free else tables_of(model)
    with accuracy.collecting() as found:
        plan = EstimationPlan.of(tables, observations, settings, None, Deal.around(model))
        figures, _, deal = plan.run(Runner(progress=progress))
    diagnostics, outcome = accuracy.merged(found), figures["calibration"]
    accuracy.report(diagnostics)
    return Estimate(**outcome, model=deal.built, scenarios=plan.scenarios(outcome), diagnostics=diagnostics)
