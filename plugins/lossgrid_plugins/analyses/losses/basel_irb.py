"""Regulatory capital beside the model's own, and why they differ."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np
from scipy import special

from lossgrid import (
    Analysis,
    Array,
    Distribution,
    FactorStructure,
    HazardCurves,
    Model,
    NameKeys,
    Number,
    Product,
    integrate,
    parameter,
    report,
)
from lossgrid_plugins.analyses.losses import _irb, _shares
from lossgrid_plugins.analyses.losses._contribution_tables import at, column, paths
from lossgrid_plugins.analyses.losses._horizon import whole_errors

_STEPS = {
    "irb_capital": "IRB capital",
    "maturity": "Maturity adjustment, floor and run-off",
    "correlation": "The model's correlations",
    "sector_concentration": "Sector concentration",
    "name_concentration": "Name concentration",
    "economic_capital": "Economic capital",
}
_FEWEST_POINTS, _NUMBERS_AT_A_TIME, _MOST_ROWS = 128, 2**21, 15


@attrs.frozen(kw_only=True)
class IrbKeys(NameKeys):
    irb_class: Literal["corporate", "financial", "mortgage", "revolving", "retail"] = parameter(
        default="corporate", doc='Its asset class. Sovereigns count as "corporate"; "financial" is a large institution.'
    )
    irb_turnover: Number | None = parameter(
        0, default=None, doc="A corporate borrower's annual sales in millions of euros, for the firm-size adjustment."
    )


@attrs.frozen(kw_only=True)
class BaselIrb(Analysis):
    """Basel IRB correlations and capital beside the model's, over one year at 99.9%, with the gap split by cause."""

    per_name_keys = IrbKeys

    pd_floor: Number = parameter(1e-5, 1, default=0.0005, doc="The lowest one-year default probability in the formula.")
    maturity: Number = parameter(1, 5, default=2.5, doc="The effective maturity in years of a name that has none.")

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        names, exposures = model.names, model.names.counts * model.names.notionals
        capital, irb_correlations = self._capital(model)
        own_correlations = _equivalent_correlations(model)

        def columns(split: _shares.Split) -> dict[str, Array]:
            sizes = split.sums(exposures)
            # A row with no exposure still has a correlation.
            weights = np.where(sizes[split.index] > 0, exposures, 1.0)
            means = {"irb_correlation": irb_correlations, "model_correlation": own_correlations}
            totals = np.maximum(split.sums(weights), 1e-300)
            found = {"exposure": sizes, "irb_capital": split.sums(capital), "rwa": 12.5 * split.sums(capital)}
            return found | {key: split.sums(weights * values) / totals for key, values in means.items()}

        steps, errors = _steps(model, float(capital.sum()), irb_correlations, own_correlations)
        return {"capital": steps, "errors": errors, **_shares.tree(names, columns)}

    def _capital(self, model: Model) -> tuple[Array, Array]:
        """Each row's capital requirement, and its correlation."""
        names, keys = model.names, model.names.read(IrbKeys)
        pds = np.maximum(model.curves.default_probability(1)[:, 0], self.pd_floor)
        correlations = _irb.correlations(pds, keys["irb_class"], keys["irb_turnover"])
        # The effective maturity is the mean time to repayment.
        lives = np.where(np.isinf(model.maturities), self.maturity, model.maturities / (1 + names.amortizing))
        adjustments = np.where(np.isin(keys["irb_class"], _irb.WHOLESALE), _irb.maturity_adjustments(pds, lives), 1)
        rates = names.lgds * _irb.unexpected_defaults(pds, correlations) * adjustments
        return names.counts * names.notionals * rates, correlations

    def report_title(self) -> str:
        return "Basel IRB capital"

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        steps, errors, total = figures["capital"], figures["errors"], figures["total"]
        keys = [key for key in _STEPS if key in steps]
        headings, values = [_STEPS[key] for key in keys], [steps[key] for key in keys]
        columns = [
            report.Series("step", keys, "text", "", spelt=headings),
            report.Series("capital", values, "amount", "Capital"),
            report.Series("error", [errors[key] for key in keys], "amount", "±", attached=True),
            report.Series("rate", np.array(values, float) / total["exposure"], "percent", "Of exposure"),
        ]
        notes = [
            "Economic capital is the 99.9% one-year VaR less the expected loss. A negative step lowers it.",
            f"Risk-weighted assets are {report.formatted(total['rwa'], 'amount')}. The mean correlation is "
            f"{total['irb_correlation']:.1%} under IRB and {total['model_correlation']:.1%} in the model.",
        ]
        draw = report.bars(headings, {"Capital": values}, "Capital")
        found = [report.Table(title="from IRB to economic capital", columns=columns, notes=notes, draw=draw)]
        return found + [_table(path, part, at(figures, path)) for path, part in paths(figures)]

    def scenario_figures(self, figures: Mapping[str, Any]) -> Sequence[report.Figure]:
        steps, errors = figures["capital"], figures["errors"]
        return [
            report.Figure(key, steps[key], "amount", _STEPS[key], key == "irb_capital", errors[key]) for key in steps
        ]


def _table(path: tuple[str, ...], part: str, figures: Mapping[str, Any]) -> report.Table:
    """A reader sees the sums by sector, group and tag. Frames and CSV also have each name and borrower."""
    columns = [report.Series(part, list(figures["exposure"]), "text", part[:1].upper() + part[1:])]
    for key, heading in (("exposure", "Exposure"), ("irb_capital", "IRB capital"), ("rwa", "RWA")):
        columns.append(report.Series(key, column(figures, key), "amount", heading))
    for key, heading in (("irb_correlation", "IRB correlation"), ("model_correlation", "Model correlation")):
        columns.append(report.Series(key, column(figures, key), "percent", heading))
    pick = () if path in ((), ("by_borrower",)) else report.largest(column(figures, "irb_capital"), _MOST_ROWS)
    name = ".".join(path) or "by_name"
    return report.Table(name=name, title=f"by {part}", columns=columns, pick=pick, picked="the largest in capital")


def _steps(model: Model, irb: float, irb_correlations: Array, own: Array) -> tuple[dict[str, float], dict[str, float]]:
    """Drop the formula's assumptions one at a time, and give each change in capital with its error."""

    def capital(law: Distribution) -> tuple[float, float]:
        errors = whole_errors(law, _irb.LEVEL)
        return law.var(_irb.LEVEL) - law.mean, errors["var"] + errors["mean"]

    ours, our_error = capital(model.loss_distribution(1, levels=[_irb.LEVEL]))
    if model.given is not None:  # The formula knows nothing of what is given, so the gap has no such parts.
        return {"irb_capital": irb, "economic_capital": ours}, {"irb_capital": 0.0, "economic_capital": our_error}
    names, ends = model.names, np.minimum(model.maturities, 1)
    pds = model.curves.default_probability(ends[:, None])[:, 0]
    # As in the formula, a default loses the mean loss fraction, whatever the factor.
    at_default = names.counts * names.notionals * names.lgds * _balances_at_default(model, ends, pds)
    one_year, one_factor = (float(at_default @ _irb.unexpected_defaults(pds, each)) for each in (irb_correlations, own))
    granular, error = capital(model.large_pool_distribution(1, levels=[_irb.LEVEL]))
    steps = [irb, one_year - irb, one_factor - one_year, granular - one_factor, ours - granular, ours]
    errors = [0.0, 0.0, 0.0, error, error + our_error, our_error]
    return dict(zip(_STEPS, steps, strict=True)), dict(zip(_STEPS, errors, strict=True))


def _balances_at_default(model: Model, ends: Array, pds: Array) -> Array:
    """The mean fraction of each row's notional that is still owed, given a default by its time in `ends`."""
    curves, balances = model.curves, np.ones(len(pds))
    if (rows := np.flatnonzero(model.names.amortizing & (pds > 0))).size:

        def defaulted(which: Array, times: Array) -> Array:
            return HazardCurves(curves.knots, curves.rates[rows[which[:, 0]]]).default_probability(times)

        # By parts, the mean time of default is T − ∫F / F(T).
        areas, _ = integrate(defaulted, np.stack([np.zeros(len(rows)), ends[rows]]))
        balances[rows] -= (ends[rows] - areas / pds[rows]) / model.maturities[rows]
    return balances


def _plain_branches(structure: FactorStructure) -> Iterator[tuple[float, FactorStructure]]:
    for weight, branch in structure.branches():
        further = [(1.0, branch)] if branch is structure else _plain_branches(branch)
        yield from ((weight * share, leaf) for share, leaf in further if weight > 0)


def _equivalent_correlations(model: Model) -> Array:
    """Each row's asset correlation ρ, judged by how much the normal score of its conditional PD varies.

    In a Gaussian model, that variance is ρ / (1 − ρ). The points have exactly the moments of independent normal
    factors, so the result is exact for any Gaussian structure.
    """
    names, pds = model.names, model.curves.default_probability(1).clip(1e-6, 1 - 1e-6)[:, :, None]
    first, second = np.zeros((2, len(names)))
    for weight, structure in _plain_branches(model.structure):
        scores = _balanced_scores(structure.dimension(names))
        v, most = list(special.ndtr(scores)[:, None, None, :]), max(_NUMBERS_AT_A_TIME // scores.shape[1], 1)
        for start in range(0, len(names), most):
            rows = np.arange(start, min(start + most, len(names)))
            probits = special.ndtri(structure.conditional(pds[rows], v, names.take(rows))[:, 0].clip(1e-300, 1 - 1e-16))
            first[rows] += weight * probits.mean(axis=1)
            second[rows] += weight * (probits**2).mean(axis=1)
    variances = np.maximum(second - first**2, 0)
    return variances / (1 + variances)


def _balanced_scores(factors: int) -> Array:
    """Normal scores ``[factors, points]`` whose means are exactly 0, and whose covariance is exactly the identity."""
    from scipy.stats import qmc

    half = special.ndtri(qmc.Sobol(factors, rng=0).random_base2((max(_FEWEST_POINTS, 2 * factors) - 1).bit_length())).T
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return np.hstack([half, -half])
