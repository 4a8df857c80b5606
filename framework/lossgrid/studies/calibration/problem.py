"""A deal with free keys and quotes, and the errors at each trial point."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, suggestion
from lossgrid.interfaces.fit_method import FitMethod, FitProblem, Trial
from lossgrid.interfaces.product import Product
from lossgrid.model.model import Model
from lossgrid.pricing.pricer import price_products
from lossgrid.pricing.quote import Quote
from lossgrid.studies.calibration.settings import Calibration
from lossgrid.studies.calibration.space import Space
from lossgrid.studies.calibration.unknowns import FreeNumber
from lossgrid.studies.deal import Deal

# Engines overstate their error by orders of magnitude, so this is ample for telling good regions from bad.
_ROUGH_TOLERANCE = 1e-2
# What one unit of each kind of quote is worth as an upfront. The other kinds are spreads, worth their annuity.
_UPFRONT_PER_UNIT = {"upfront": 1.0, "price": 0.01}


@attrs.frozen(eq=False)
class Problem:
    """One calibration, checked and ready to be solved."""

    space: Space
    #: The deal at the first guesses, whose curves and grids the trials share.
    deal: Deal
    settings: Calibration
    folder: Path | None

    @classmethod
    def of(cls, space: Space, settings: Calibration, folder: Path | None, base: Deal | None = None) -> Self:
        """The problem is checked, and nothing is priced. If the tables came from objects, `base` is their deal."""
        problem = cls(space, space.first_deal(folder, base), settings, folder)
        problem._check_quotes()
        problem._check_extra_keys()
        problem._check_method()
        return problem

    @property
    def quotes(self) -> dict[str, Quote]:
        """The quotes of the products that are still alive. One that has ended says nothing about the model."""
        products, model = self.deal.products.items(), self.deal.built
        return {name: each.quote for name, each in products if each.quote is not None and not each.why_ended(model)}

    @property
    def unquoted_rows(self) -> list[str]:
        """The products of ``[quotes]`` whose row holds no quote."""
        listed = self.space.tree.get("products", ())
        return [name for name, each in self.deal.products.items() if name not in listed and each.quote is None]

    @property
    def method(self) -> FitMethod | None:
        """The plugin's method that a free key declares; with None, the general search serves."""
        return next((each.method for each in self.space.unknowns.values() if each.method is not None), None)

    def deal_with(self, parameters: Mapping[str, Any]) -> Deal:
        return self.deal.changed(self.space.free_tables(parameters), self.folder)

    def _check_quotes(self) -> None:
        if not self.quotes:
            raise LossgridError(
                'there is no quote to fit this to. Give a live product one, like quote = { upfront = "28%" }.',
                next(iter(self.space.unknowns)),
            )
        for name, quote in self.quotes.items():
            if self.settings.weighting == "bid_ask" and quote.bid is None:
                message = 'weighting = "bid_ask" needs its bid and ask. Add them, or weight the errors otherwise.'
                raise LossgridError(message, f"products.{name}.quote")

    def _check_extra_keys(self) -> None:
        """A key such as `tau` declares no range to check the user's against, so both ends are tried."""
        for key, each in self.space.unknowns.items():
            for end in (0, 1) if isinstance(each, FreeNumber) and not each.has_domain else ():
                point = self.space.first()
                point[self.space.slices[key]] = end
                self.deal_with(self.space.parameters(point))

    def _check_method(self) -> None:
        if (method := self.method) is None:
            return
        first, *others = (objective := Objective(self)).keys
        for other in (key for key in others if type(self.space.unknowns[key].method) is not type(method)):
            raise LossgridError(f"this key and {first} have different fitting methods. Give one a value.", other)
        method.check(objective)


class Objective(FitProblem):
    """Prices trials and remembers them. With `rough`, it prices at a loose tolerance, which is quicker."""

    def __init__(self, problem: Problem, *, rough: bool = False) -> None:
        self.problem, self.quotes, self._deal = problem, problem.quotes, problem.deal
        space, engine = problem.space, problem.deal.built.engine
        self.keys = [key for key, each in space.unknowns.items() if each.method is not None]
        self.coordinates = dict(space.slices)
        self.products = {name: problem.deal.products[name] for name in self.quotes}
        self.max_steps = problem.settings.max_steps
        if rough and engine.tolerance < _ROUGH_TOLERANCE:
            engine = attrs.evolve(engine, tolerance=_ROUGH_TOLERANCE)
            self._deal = problem.deal.changed({"engine": engine}, None)
        self.tolerance = engine.tolerance
        #: The step of finite differences. Simulated prices move in jumps, so they need a wide one.
        self.step = 0.02 if engine.simulated_paths() else min(0.1 * math.sqrt(self.tolerance), 1e-3)
        #: The trials that were asked for by their coordinates.
        self.trials: dict[bytes, Trial] = {}
        self.evaluations = 0
        self.refusals: list[LossgridError] = []
        weights = np.array([self._weight(product) for product in self.products.values()])
        # With a root mean square of 1, residuals stay comparable with upfronts.
        self._weights = weights / math.sqrt(np.mean(weights**2))

    def model_with(self, values: Mapping[str, Any]) -> Model:
        return self._deal_with(self._completed(values)).built

    def trial_with(self, values: Mapping[str, Any]) -> Trial:
        parameters = self._completed(values)
        return self._trial(self.problem.space.point(parameters), parameters)

    def trial_at(self, point: Array) -> Trial:
        point = np.clip(point, 0.0, 1.0)
        if (key := point.tobytes()) not in self.trials:
            self.trials[key] = self._trial(point, self.problem.space.parameters(point))
        return self.trials[key]

    def slopes(self, point: Array, step: float | None = None) -> Array:
        here, step = self.trial_at(point), step or self.step
        slopes = np.zeros((len(self.quotes), len(point)))
        for axis, x in enumerate(here.point):
            # The difference is taken backwards where a step forwards leaves the cube, or the model refuses it.
            for move in (move for move in (step, -step) if 0 <= x + move <= 1):
                if (there := self.trial_at(here.point + move * (np.arange(len(point)) == axis))).prices:
                    slopes[:, axis] = (there.residuals - here.residuals) / move
                    break
        return slopes

    def _completed(self, values: Mapping[str, Any]) -> dict[str, Any]:
        for key in (key for key in values if key not in self.coordinates):
            raise LossgridError(f"this key is not free. {suggestion(key, self.coordinates)}", key)
        return self.problem.space.parameters() | dict(values)

    def _deal_with(self, parameters: Mapping[str, Any]) -> Deal:
        return self._deal.changed(self.problem.space.free_tables(parameters), self.problem.folder)

    def _trial(self, point: Array, parameters: Mapping[str, Any]) -> Trial:
        self.evaluations += 1
        try:
            return self._priced(point, parameters)
        except LossgridError as error:
            self.refusals.append(error)
            far = np.full(len(self.quotes), math.inf)
            return Trial(
                parameters=parameters, point=point, prices={}, errors=far, weights=self._weights, refusal=error
            )

    def _priced(self, point: Array, parameters: Mapping[str, Any]) -> Trial:
        with accuracy.collecting():  # Only the fitted model's warnings matter, and they come with its results.
            deal = self._deal_with(parameters)
            prices = price_products({name: deal.products[name] for name in self.quotes}, deal.built)
        errors, weights = np.zeros(len(prices)), self._weights.copy()
        for index, (name, quote) in enumerate(self.quotes.items()):
            with inside(f"products.{name}"):
                errors[index] = quote.error(prices[name])
                if not math.isfinite(errors[index]):
                    raise LossgridError("its price is not a number. Narrow the ranges to fit.")
            if self.problem.settings.weighting == "bid_ask" and quote.kind not in _UPFRONT_PER_UNIT:
                # A spread's bid-ask is worth its risky annuity, not the riskless one that scaled the weights.
                weights[index] *= self._riskless_annuity(deal.products[name]) / max(prices[name].annuity or 0, 1e-9)
        return Trial(parameters=parameters, point=point, prices=prices, errors=errors, weights=weights)

    def _weight(self, product: Product) -> float:
        weighting, quote = self.problem.settings.weighting, product.quote
        if weighting == "width":
            low, high = product.strike_range() or (0.0, 1.0)
            return high - low
        if weighting == "equal" or quote is None or quote.bid is None or quote.ask is None:
            return 1.0
        upfront_per_unit = _UPFRONT_PER_UNIT.get(quote.kind) or self._riskless_annuity(product)
        return 1 / ((quote.ask - quote.bid) * upfront_per_unit)

    def _riskless_annuity(self, product: Product) -> float:
        return product.schedule(self.problem.deal.market).riskless_annuity
