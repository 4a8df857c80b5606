"""The tables of a fit to a default history."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lossgrid.core import display
from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.io import generic, plots
from lossgrid.io.table import MOST_ROWS, Series, Table, field, largest, listing
from lossgrid.io.units import cell
from lossgrid.spec.report import views
from lossgrid.studies.estimation.estimate import Estimate

_SINGLE_FIGURES = ("log_likelihood", "log_likelihood_error", "aic", "converged", "evaluations", "band_error")


def tables(found: Mapping[str, Any]) -> list[Table]:
    """The tables of the figures under "calibration"."""
    single: Any = [(key, found[key], "number") for key in _SINGLE_FIGURES]
    return [
        _parameters(found) if found["parameters"] else _likelihood(found),
        *([_ranking(found["ranking"]), _rivals(found["ranking"])] if found.get("ranking") else []),
        _periods(found),
        *(_of_class(name, found) for name in found["classes"] if len(found["classes"]) > 1),
        listing("calibration.outcome", "", single, pick=()),
    ]


views.register(Estimate, lambda estimate: tables(estimate.to_dict()))


@display.plot.register
def _plot(estimate: Estimate, name: str | None = None, ax: Any = None) -> Any:
    if name is not None and name not in estimate.classes:
        raise LossgridError(f"there is no plot of a class {shown(name)}. {suggestion(name, estimate.classes)}", "name")
    found = estimate.to_dict()
    draw = _drawing(found, found["periods"] if name is None else found["classes"][name])
    draw(ax := plots.axes(ax, f"Default rates: {name or 'all firms'}"))
    return ax


def _parameters(found: Mapping[str, Any]) -> Table:
    rows = list(_parameter_rows(found))
    paths, values, lows, highs, errors = zip(*rows, strict=True)
    outcome = "converged" if found["converged"] else "DID NOT CONVERGE"
    note = (
        f"Log-likelihood {found['log_likelihood']:,.3f} ± {cell(found['log_likelihood_error'], 'error')}, "
        f"AIC {found['aic']:,.2f}; the search {outcome}."
    )
    remarks = [_remark(path, found) for path in paths]
    return Table(
        name="calibration",
        title="Estimates by maximum likelihood" + (", with 95% intervals" if found["intervals"] else ""),
        columns=[
            Series("parameter", paths, "text", "Parameter"),
            Series("name", [found["parameter_names"].get(path) for path in paths], "text", "Name"),
            Series("value", values, "number", "Estimate", spelt=_short(values)),
            Series("low", lows, "number", "From", spelt=_short(lows)),
            Series("high", highs, "number", "To", spelt=_short(highs)),
            Series("interval_error", errors, "error", "Error of ends"),
            Series("remark", remarks, "text", "Remark"),
        ],
        notes=[note],
    )


def _parameter_rows(found: Mapping[str, Any]) -> Iterator[tuple[Any, ...]]:
    """Each number's path, estimate, the ends of its interval and their error."""
    for path, value in found["parameters"].items():
        size, known = np.size(value), path in found["intervals"]
        ends = np.reshape(found["intervals"][path], (size, 2)).tolist() if known else [[None, None]] * size
        errors = np.ravel(found["interval_errors"][path]).tolist() if known else [None] * size
        for (label, each), (low, high), error in zip(generic.leaves({path: value}), ends, errors, strict=True):
            yield label, each, low, high, error


def _remark(path: str, found: Mapping[str, Any]) -> str | None:
    for key, remark in (("unidentified", "not identified"), ("at_bound", "at a bound")):
        if path in found[key] or path.rpartition(".")[0] in found[key]:
            return remark
    return None


def _short(values: Sequence[float | None]) -> list[str]:
    """Four digits are more than a history can support."""
    return ["" if value is None else f"{value:#.4g}".rstrip(".") if value else "0" for value in values]


def _likelihood(found: Mapping[str, Any]) -> Table:
    entries: Any = [
        ("Log-likelihood", found["log_likelihood"], "number"),
        ("Its error", found["log_likelihood_error"], "error"),
        ("AIC", found["aic"], "number"),
    ]
    return listing("calibration", "The history under the model, with no key fitted", entries, repeats=True)


def _ranking(rows: Sequence[Mapping[str, Any]]) -> Table:
    def decimals(key: str, heading: str) -> Series:
        return Series(key, field(rows, key), "number", heading, spelt=[f"{row[key]:,.2f}" for row in rows])

    return Table(
        name="calibration.ranking",
        title="Models ranked by AIC",
        columns=[
            Series("model", field(rows, "model"), "text", "Model"),
            Series("free_parameters", field(rows, "free_parameters"), "number", "Parameters"),
            decimals("log_likelihood", "Log-likelihood"),
            Series("log_likelihood_error", field(rows, "log_likelihood_error"), "error", "Error", attached=True),
            decimals("aic", "AIC"),
            decimals("aic_gap", "Behind by"),
            Series("converged", field(rows, "converged"), "text", "Converged", not all(field(rows, "converged"))),
        ],
        notes=["Lower is better. A gap below 2 says little; one above 10 all but rules a model out."],
    )


def _rivals(ranking: Sequence[Mapping[str, Any]]) -> Table:
    rows: list[Any] = [(row["model"], *leaf) for row in ranking for leaf in generic.leaves(row["parameters"])]
    models, paths, values = ([row[place] for row in rows] for place in range(3))
    return Table(
        name="calibration.ranking.parameters",
        title="Estimates of the ranked models",
        columns=[
            Series("model", models, "text", "Model"),
            Series("parameter", paths, "text", "Parameter"),
            Series("value", values, "number", "Estimate", spelt=_short(values)),
        ],
        keys=2,
        pick=[place for place, path in enumerate(paths) if path.startswith("model.")],
        picked="the keys of each model",
    )


def _periods(found: Mapping[str, Any]) -> Table:
    periods = found["periods"]
    scores = plots.floats(periods["factor_score"])
    has_factor = bool(np.isfinite(scores).any())
    columns = [
        *_counted(found, periods),
        Series("factor", periods["factor"], "percent", "Factor", has_factor, spelt=_quantiles(periods["factor"])),
        Series("factor_score", scores, "number", "Score", has_factor, spelt=[f"{each:z.2f}" for each in scores]),
        *([Series("regime", periods["regime"], "number", "Regime")] if "regime" in periods else []),
    ]
    low, high = (cell(level, "level") for level in found["band_levels"])
    outside = int(np.sum((periods["defaults"] < periods["low"]) | (periods["defaults"] > periods["high"])))
    notes = [
        f"Low and High are the model's {low} and {high} quantiles of the defaults, simulated to within "
        f"{found['band_error']:.1%} of probability. Outside them: {outside} of {len(scores)} periods."
    ]
    if has_factor:
        notes.append("Factor is the likeliest quantile of the first factor, and Score its normal score. Low is bad.")
    return Table(
        name="calibration.periods",
        title="Defaults by period",
        columns=columns,
        pick=sorted(largest(plots.zero_if_undefined(scores), MOST_ROWS)),
        picked="the most unusual",
        notes=notes,
        draw=_drawing(found, periods),
    )


def _quantiles(values: Sequence[float]) -> list[str]:
    return [f"{100 * value:.2g}%" if value < 0.01 else f"{value:.1%}" if value <= 1 else "" for value in values]


def _of_class(name: str, found: Mapping[str, Any]) -> Table:
    return Table(
        name=f"calibration.periods.{name}",
        title=f"Defaults by period: {name}",
        columns=_counted(found, found["classes"][name]),
        pick=(),
        draw=_drawing(found, found["classes"][name]),
    )


def _counted(found: Mapping[str, Any], counts: Mapping[str, Any]) -> list[Series]:
    expected = [f"{each:,.1f}" for each in counts["expected"]]
    return [
        Series("period", found["periods"]["period"], "text", "Period"),
        Series("firms", counts["firms"], "number", "Firms"),
        Series("defaults", counts["defaults"], "number", "Defaults"),
        Series("expected", counts["expected"], "number", "Expected", spelt=expected),
        Series("low", counts["low"], "number", "Low"),
        Series("high", counts["high"], "number", "High"),
    ]


def _drawing(found: Mapping[str, Any], counts: Mapping[str, Any]) -> Any:
    firms = np.where(counts["firms"] > 0, counts["firms"], np.nan)
    observed, mean, low, high = (counts[key] / firms for key in ("defaults", "expected", "low", "high"))
    band = " to ".join(cell(level, "level") for level in found["band_levels"])
    return functools.partial(plots.rates_in_band, found["periods"]["period"], observed, mean, (low, high), band)
