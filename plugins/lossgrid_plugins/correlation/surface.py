"""A base correlation surface as the model of a spec."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from lossgrid import (
    Array,
    Copula,
    FitMethod,
    FitProblem,
    LossgridError,
    Model,
    Names,
    Number,
    Product,
    Terms,
    Trial,
    When,
    inside,
    parameter,
    report,
    warn,
)
from lossgrid_plugins.correlation.implying import implied_curves
from lossgrid_plugins.correlation.skew import IndexSkew, Interpolation, Pool, Skew
from lossgrid_plugins.products._arbitrage import arbitrage
from lossgrid_plugins.products._strikes import check_curve
from lossgrid_plugins.products.tranche import SkewedStructure, Tranche
from lossgrid_plugins.structures import OneFactor

# A curve is searched for arbitrage on this many slices between each two of its strikes.
_SLICES = 3


@attrs.frozen(kw_only=True)
class BaseCorrelationCurve(Terms):
    """The base correlations of one maturity."""

    risk_keys: ClassVar[tuple[str, ...]] = ("correlations",)

    strikes: Sequence[Number] = parameter(0, 1, exclusive="low", doc="Detachments, ascending.")
    correlations: Sequence[Number] = parameter(0, 1, doc="The pairwise base correlation at each strike.")

    def __attrs_post_init__(self) -> None:
        check_curve(self.strikes, self.correlations)


class _Bootstrap(FitMethod):
    """Solves each maturity's quotes upward from the equity tranche."""

    is_global: ClassVar[bool] = True

    def first_guess(self, shares: int | None) -> Any:
        return {"5Y": {"strikes": [0.03], "correlations": [0.3]}}

    def check(self, problem: FitProblem) -> None:
        if len(problem.coordinates) > 1:
            raise LossgridError("base correlations meet the quotes by themselves. Fit no other key.", problem.keys[0])
        if not any(isinstance(each, Tranche) for each in problem.products.values()):
            raise LossgridError('no tranche has a quote. Give one, like quote = { upfront = "28%" }.', problem.keys[0])

    def solve(self, problem: FitProblem, earlier: Trial | None) -> tuple[Trial, bool]:
        model = problem.model_with({})
        with inside(problem.keys[0]):
            curves = implied_curves(model, problem.products)
        return problem.trial_with({problem.keys[0]: curves}), True

    def findings(self, problem: FitProblem, best: Trial) -> Mapping[str, Any]:
        model = problem.model_with(best.parameters)
        assert isinstance(model.structure, BaseCorrelation)
        if faults := surface_arbitrage(model.structure.skew(model)):
            warn("The base correlations imply arbitrage; `arbitrage` lists where.")
        return {"curves": best.parameters[problem.keys[0]], "arbitrage": faults}

    def report_tables(self, findings: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        return [curves_table(findings["curves"]), *arbitrage_tables(findings["arbitrage"])]


@attrs.frozen(kw_only=True)
class BaseCorrelation(SkewedStructure):
    """Base correlations by strike and maturity, on which every tranche is priced and its risk is measured."""

    curves: Mapping[When, BaseCorrelationCurve] = parameter(
        fit_method=_Bootstrap(), doc='A curve for each maturity, or "fit" to imply them from the quoted tranches.'
    )
    interpolation: Interpolation = parameter(
        default="linear",
        doc='In the strike: "linear" in correlation, or "expected_loss", which avoids negative tranche losses.',
    )
    correlation_shift: Number = parameter(-1, 1, default=0.0, doc="Added to every point, within 0 to 1; for scenarios.")
    copula: Copula | None = parameter(default=None, doc="The link for whatever is not a tranche, such as a basket.")
    _held: Skew | None = attrs.field(default=None, init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if not self.curves:
            raise LossgridError(
                "there are none. Give one, like { 5Y = { strikes = [...], correlations = [...] } }.", "curves"
            )

    def correlations_at(self, model: Model, maturity: When, strikes: Array) -> Array:
        """The base correlations of this model's pool at a maturity, for an array of strikes."""
        return (self._held or self.skew(model)).at(maturity, np.asarray(strikes, float))

    def held_for_risk(self, model: Any) -> Self:
        return self if self._held else self.holding(self.skew(model))

    def skew(self, model: Model) -> IndexSkew:
        """The surface on this model's pool.

        :meta private:
        """
        curves = {when: (np.array(each.strikes), np.array(each.correlations)) for when, each in self.curves.items()}
        return IndexSkew(Pool(model), curves, self.interpolation).shifted(self.correlation_shift)

    def holding(self, skew: Skew) -> Self:
        """A copy that reads its correlations off `skew`, whatever becomes of the pool.

        :meta private:
        """
        held = copy.copy(self)
        object.__setattr__(held, "_held", skew)
        return held

    def dimension(self, names: Names) -> int:
        return 1 if self.copula is None else self._others.dimension(names)

    def conditional(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return self._others.conditional(u, v, names)

    def density(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return self._others.density(u, v, names)

    def inverse(self, q: Array, v: Sequence[Array], names: Names) -> Array:
        return self._others.inverse(q, v, names)

    def breakpoints(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return self._others.breakpoints(u, v, names)

    @property
    def _others(self) -> OneFactor:
        if self.copula is None:
            raise LossgridError(
                "base correlations price tranches, but give no joint law of defaults, which this needs. "
                'Add a copula for it, like { type = "gaussian", correlation = 0.3 }.',
                "model.copula",
            )
        return OneFactor(self.copula)


def surface_arbitrage(skew: IndexSkew) -> list[str]:
    """Where each curve's expected base losses are not increasing and concave in the strike."""
    faults = []
    for when, (knots, _) in skew.curves.items():
        inner = np.interp(np.arange(_SLICES * (len(knots) - 1) + 1) / _SLICES, range(len(knots)), knots)
        strikes = np.unique([0.0, *inner.round(12), 1.0])
        points = list(zip(strikes.tolist(), skew.at(when, strikes).tolist(), strict=True))
        found = arbitrage(skew.pool.model, skew.pool.time(when), points)
        faults += [f"At maturity {str(when).removesuffix('.0')}, {text}." for text in found]
    return faults


def curves_table(curves: Mapping[str, Mapping[str, Any]]) -> report.Table:
    """Correlations with a row for each strike and a column for each maturity."""
    points = {when: dict(zip(each["strikes"], each["correlations"], strict=True)) for when, each in curves.items()}
    strikes = sorted({strike for own in points.values() for strike in own})
    columns = [report.Series(str(when), [own.get(each) for each in strikes], "percent") for when, own in points.items()]
    return report.Table(
        name="curves",
        title="base correlations",
        columns=[report.Series("strike", strikes, "level", "Strike"), *columns],
        draw=curves_plot(curves),
    )


def curves_plot(curves: Mapping[str, Mapping[str, Any]]) -> Any:
    lines = {f"Maturity {when}": (each["strikes"], each["correlations"]) for when, each in curves.items()}
    return report.curves(lines, ("Detachment (%)", "Base correlation (%)")) if lines else None


def arbitrage_tables(faults: Sequence[str]) -> list[report.Table]:
    columns = [report.Series("entry", range(len(faults)), "text", ""), report.Series("arbitrage", faults, "text", "")]
    return [report.Table(name="arbitrage", title="arbitrage", columns=columns)] if faults else []
