"""Solving one calibration, and the account of how it went."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid.core import accuracy, display, snapshot
from lossgrid.core.accuracy import Diagnostics
from lossgrid.interfaces.fit_method import FitMethod, Trial
from lossgrid.interfaces.product import Product
from lossgrid.model.model import Model
from lossgrid.numerics.execution.workers import node_blocks_on
from lossgrid.pricing.price import Price
from lossgrid.pricing.pricer import price_products
from lossgrid.pricing.quote import Quote
from lossgrid.studies import paths
from lossgrid.studies.calibration.problem import Objective, Problem
from lossgrid.studies.calibration.reach import unreachable
from lossgrid.studies.calibration.search import Found, explore, polish
from lossgrid.studies.calibration.settings import Calibration
from lossgrid.studies.calibration.space import Space
from lossgrid.studies.calibration.unknowns import Free, with_marks
from lossgrid.studies.deal import Deal
from lossgrid.studies.objects import tables_of

# A key is idle if moving it over this part of its range changes no upfront by a thousandth of a basis point.
_FAR, _NO_CHANGE = 0.4, 1e-7


@attrs.frozen(kw_only=True, eq=False, repr=False, slots=False)
class Fit:
    """A model fitted to quotes. Printing it shows the parameters, and each price beside its quote."""

    #: The model with the fitted values in place.
    model: Model
    #: All the products that were given, quoted or not, with any fitted keys in place.
    products: Mapping[str, Product]
    #: The fitted values, by dotted path.
    parameters: Mapping[str, Any]
    #: By quoted product, the model's upfront less the quoted one.
    errors: Mapping[str, float]
    #: Whether the search came to rest. A poor fit can converge too.
    converged: bool
    #: The paths that ended at an end of their range, or with a weight of zero.
    at_bound: list[str]
    #: By quoted product; None without a bid and an ask.
    inside_bid_ask: Mapping[str, bool | None]
    #: For each quote that the model cannot match even alone, its lowest and highest value, in the quote's terms.
    unreachable: Mapping[str, list[float]]
    #: How many times the quotes were priced.
    evaluations: int
    #: The plugin's method that made the fit, if any, and the further figures that it found.
    method: FitMethod | None
    findings: Mapping[str, Any]
    #: The accuracy of the quoted products' prices, and every warning about the fit.
    diagnostics: Diagnostics
    _quoted_prices: Mapping[str, Price]
    _free: Free
    _settings: Calibration

    @property
    def rmse(self) -> float:
        """The unweighted root mean square of the errors."""
        return math.sqrt(np.mean(np.square(list(self.errors.values()))))

    @functools.cached_property
    def prices(self) -> Mapping[str, Price]:
        """Every product's price under the fitted model."""
        others = {name: each for name, each in self.products.items() if name not in self._quoted_prices}
        prices = {**self._quoted_prices, **price_products(others, self.model)}
        return {name: prices[name] for name in self.products}

    def refit(self, model: Model | None = None, products: Mapping[str, Product] | None = None) -> "Fit":
        """The same keys fitted again, on another portfolio or market or to other quotes.

        The search starts from this fit's values and does not explore, so a small change in the inputs stays with
        the same minimum. It does not look for unreachable quotes or further findings.
        """
        model, products = self.model if model is None else model, self.products if products is None else products
        with snapshot.keeping():
            fitting = Fitting(problem_on(model, products, self._free, self._settings))
            fitting.descend(self.parameters)
            return fitting.outcome(thorough=False)

    def to_dict(self) -> dict[str, Any]:
        """The figures that a spec's results hold under ``calibration``."""
        keys = ("parameters", "errors", "rmse", "converged", "at_bound", "inside_bid_ask", "unreachable", "evaluations")
        return {key: getattr(self, key) for key in keys} | dict(self.findings)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def problem_on(model: Model, products: Mapping[str, Product], free: Free, settings: Calibration) -> Problem:
    """The problem of fitting some keys of objects."""
    with accuracy.collecting():  # Any warnings come again with the fit.
        space = Space.of(with_marks(tables_of(model, products), free), free)
        return Problem.of(space, settings, None, Deal.around(model, products))


class Fitting:
    """Runs searches on one problem, and keeps the best."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._space, self._method = problem, problem.space, problem.method
        self._rough, self._exact = Objective(problem, rough=True), Objective(problem)
        self._found: list[Found] = []
        self._method_warnings: tuple[str, ...] = ()

    @property
    def best(self) -> Found:
        return min(self._found, key=lambda found: found.trial.cost)

    @property
    def kind_of_search(self) -> str:
        """Whether `search` is "global" or "local"."""
        if self._method is None:
            return self._problem.settings.search
        return "global" if self._method.is_global else "local"

    def search(self) -> None:
        """Search as the settings say, knowing nothing of earlier fits."""
        # Trials are many and small, so their factor nodes stay on this machine and are not saved.
        with node_blocks_on(None):
            if self._method is not None:
                self._solve_by(self._method, None)
            else:
                start = explore(self._rough) if self.kind_of_search == "global" else self._space.first()
                self._keep(polish(self._exact, start, self._exact.max_steps))

    def descend(self, parameters: Mapping[str, Any]) -> None:
        """Search only from the values of an earlier fit."""
        with node_blocks_on(None):
            if self._method is None:
                self._keep(polish(self._exact, self._space.point(parameters), self._exact.max_steps))
            else:
                earlier = None if self._method.is_global else self._accepted(self._exact.trial_with(parameters))
                self._solve_by(self._method, earlier)

    def adopt(self, parameters: Mapping[str, Any], *, converged: bool) -> None:
        """Take a fit that was found elsewhere."""
        with node_blocks_on(None):
            self._found.append(Found(self._accepted(self._exact.trial_with(parameters)), converged))

    def _solve_by(self, method: FitMethod, earlier: Trial | None) -> None:
        with accuracy.collecting() as found:
            self._keep(Found(*method.solve(self._exact, earlier)))
        self._method_warnings = accuracy.merged(found).warnings

    def _keep(self, found: Found) -> None:
        trial = self._accepted(found.trial)
        if self._all_have_coordinates:
            trial = self._exact.trial_at(self._space.ordered(trial.point))
        self._found.append(Found(trial, found.converged))

    @staticmethod
    def _accepted(trial: Trial) -> Trial:
        if trial.refusal is not None:
            raise trial.refusal
        return trial

    @property
    def _all_have_coordinates(self) -> bool:
        """Whether a point says what every free key's value is."""
        return all(each.size for each in self._space.unknowns.values())

    def outcome(self, *, thorough: bool = True) -> Fit:
        """The best fit. Anything doubtful in it is also a warning. `thorough` adds checks that need more pricing."""
        trial = self.best.trial
        with accuracy.collecting() as found, node_blocks_on(None):
            findings = dict(self._method.findings(self._exact, trial)) if thorough and self._method else {}
            explorable = thorough and self._all_have_coordinates
            out_of_reach = unreachable(self._rough, self._exact, trial) if explorable else {}
            fit = self._fit(trial, findings, findings.pop("unreachable", out_of_reach))
            for text in self._doubts(fit):
                accuracy.warn(text)
            for path in self._idle_keys(trial) if explorable else ():
                accuracy.warn(
                    f"No quote responds to {path}, so its fitted value means nothing. "
                    "Quote a product that depends on it, or give it a value."
                )
        doubts = Diagnostics(warnings=accuracy.merged(found).warnings)
        diagnostics = accuracy.merged([doubts, *(price.diagnostics for price in trial.prices.values())])
        accuracy.report(diagnostics)
        return attrs.evolve(fit, diagnostics=diagnostics)

    def _fit(self, trial: Trial, findings: Mapping[str, Any], out_of_reach: Mapping[str, list[float]]) -> Fit:
        quotes, deal = self._exact.quotes, self._problem.deal_with(trial.parameters)
        return Fit(
            model=deal.built,
            products=deal.products,
            parameters=trial.parameters,
            errors=dict(zip(quotes, trial.errors.tolist(), strict=True)),
            converged=self.best.converged,
            at_bound=self._space.at_bound(trial.parameters),
            inside_bid_ask={name: _inside(quote, trial.prices[name]) for name, quote in quotes.items()},
            unreachable=out_of_reach,
            evaluations=self._rough.evaluations + self._exact.evaluations,
            method=self._method,
            findings=findings,
            diagnostics=Diagnostics(),
            quoted_prices=trial.prices,
            free={key: paths.value_at(self._space.tree, each.path) for key, each in self._space.unknowns.items()},
            settings=self._problem.settings,
        )

    def _idle_keys(self, trial: Trial) -> Iterator[str]:
        """The keys that can move far without moving any error."""
        for path, part in self._exact.coordinates.items():
            point = trial.point.copy()
            point[part] += np.where(point[part] < 0.5, _FAR, -_FAR)
            if np.abs(self._exact.trial_at(point).errors - trial.errors).max() < _NO_CHANGE:
                yield path

    def _doubts(self, fit: Fit) -> Iterator[str]:
        yield from self._method_warnings
        if rows := self._problem.unquoted_rows:
            yield (
                f"These rows of [quotes] have no quote, so the fit leaves them out: {', '.join(rows)}. "
                "If their quotes are in another column, name it in `quotes.columns`. If not, move them to [products]."
            )
        if refusals := [*self._rough.refusals, *self._exact.refusals]:
            yield f"The fit passed over trial points that the model refuses, such as: {refusals[0]}"
        if not fit.converged:
            yield (
                f"The fit did not converge in {self._exact.max_steps} steps. "
                "Raise `calibration.max_steps`, or fit fewer keys."
            )
        for path in fit.at_bound:
            yield f"The fitted {path} is at an end of its range."
        for name, (low, high) in fit.unreachable.items():
            yield (
                f"No value of the fitted keys reaches the quote of {name}: the model gives {low:.6g} to {high:.6g}. "
                "Check the quote, widen the ranges, or change the model."
            )
        if len(fit.errors) < self._space.size and self._method is None:
            yield (
                f"There are more free parameters ({self._space.size}) than quotes ({len(fit.errors)}), "
                "so other values may fit as well. Fix some, or add quotes."
            )


def _inside(quote: Quote, price: Price) -> bool | None:
    if quote.bid is None:
        return None
    return bool(quote.error(price, quote.bid) * quote.error(price, quote.ask) <= 0)
