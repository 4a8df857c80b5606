"""A deal with free keys and quotes, and the errors at each trial point."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside
from lossgrid.interfaces.product import Product, price_products
from lossgrid.pricing.price import Price
from lossgrid.pricing.quote import Quote
from lossgrid.studies import paths
from lossgrid.studies.calibration.settings import Calibration
from lossgrid.studies.calibration.space import Space
from lossgrid.studies.calibration.unknowns import Number, find_unknowns
from lossgrid.studies.deal import Deal, Tree

# Engines overstate their error by orders of magnitude, so this is ample for telling good regions from bad.
_ROUGH_TOLERANCE = 1e-2


@attrs.frozen(eq=False)
class Problem:
    space: Space
    #: The deal at the first point, whose curves and grids the trials share.
    deal: Deal
    settings: Calibration
    folder: Path | None

    @classmethod
    def of(cls, tables: Tree, settings: Calibration, folder: Path | None) -> Self:
        """The problem in a deal's tables, of which some key is free. It is checked, and nothing is priced."""
        space = Space(tables, find_unknowns(tables))
        deal = Deal.of({**tables, **space.tables(space.first())}, folder)
        deal.check()
        problem = cls(space, deal, settings, folder)
        if not problem.quotes:
            raise LossgridError(
                'there is no quote to fit this to. Give a product one, like quote = { upfront = "28%" }.',
                paths.dotted(space.unknowns[0].path),
            )
        for name, quote in problem.quotes.items():
            if settings.weighting == "bid_ask" and quote.bid is None:
                message = 'weighting = "bid_ask" needs its bid and ask. Add them, or weight the errors otherwise.'
                raise LossgridError(message, f"products.{name}.quote")
        problem._check_extra_keys()
        return problem

    @property
    def quotes(self) -> dict[str, Quote]:
        return {name: each.quote for name, each in self.deal.products.items() if each.quote is not None}

    def deal_at(self, point: Array) -> Deal:
        return self.deal.changed(self.space.tables(point), self.folder)

    def _check_extra_keys(self) -> None:
        """A key such as `tau` declares no range, so its ends are tried."""
        for each, part in zip(self.space.unknowns, self.space.slices, strict=True):
            for end in (0, 1) if isinstance(each, Number) and not each.has_domain else ():
                point = self.space.first()
                point[part] = end
                self.deal_at(point)


@attrs.frozen(kw_only=True, eq=False)
class Trial:
    """The quoted products at one point. Arrays follow the quotes."""

    point: Array
    prices: Mapping[str, Price]
    #: Model less quoted upfront, and the same times its weight.
    errors: Array
    residuals: Array

    @property
    def cost(self) -> float:
        """The root mean square of the residuals."""
        return math.sqrt(self.residuals @ self.residuals / len(self.residuals))


class Objective:
    """Prices trial points and remembers them. A point that the model refuses has infinite errors."""

    def __init__(self, problem: Problem, *, rough: bool = False) -> None:
        self.problem, self.quotes, self._deal = problem, problem.quotes, problem.deal
        engine = problem.deal.built.engine
        if rough and engine.tolerance < _ROUGH_TOLERANCE:
            engine = attrs.evolve(engine, tolerance=_ROUGH_TOLERANCE)
            self._deal = problem.deal.changed({"engine": engine}, None)
        self.tolerance = engine.tolerance
        #: The step of finite differences. Simulated prices move in jumps, so they need a wide one.
        self.step = 0.02 if engine.simulated_paths() else min(0.1 * math.sqrt(self.tolerance), 1e-3)
        self.trials: dict[bytes, Trial] = {}
        self.refusals: list[LossgridError] = []
        weights = np.array([self._weight(problem.deal.products[name]) for name in self.quotes])
        # With a root mean square of 1, residuals stay comparable with upfronts.
        self._weights = weights / math.sqrt(np.mean(weights**2))

    def at(self, point: Array) -> Trial:
        point = np.clip(point, 0.0, 1.0)
        if (key := point.tobytes()) not in self.trials:
            try:
                self.trials[key] = self._priced(point)
            except LossgridError as error:
                self.refusals.append(error)
                far = np.full(len(self.quotes), math.inf)
                self.trials[key] = Trial(point=point, prices={}, errors=far, residuals=far)
        return self.trials[key]

    def slopes(self, point: Array, step: float | None = None) -> Array:
        """The residuals' Jacobian, by differences that keep to the cube and to points that the model accepts."""
        here, step = self.at(point), step or self.step
        slopes = np.zeros((len(self.quotes), len(point)))
        for axis, x in enumerate(here.point):
            for move in (move for move in (step, -step) if 0 <= x + move <= 1):
                if (there := self.at(here.point + move * (np.arange(len(point)) == axis))).prices:
                    slopes[:, axis] = (there.residuals - here.residuals) / move
                    break
        return slopes

    def _priced(self, point: Array) -> Trial:
        with accuracy.collecting():  # Only the fitted model's warnings matter, and they come with its results.
            deal = self._deal.changed(self.problem.space.tables(point), self.problem.folder)
            prices = price_products({name: deal.products[name] for name in self.quotes}, deal.built)
        errors, weights = np.zeros(len(prices)), self._weights.copy()
        for index, (name, quote) in enumerate(self.quotes.items()):
            with inside(f"products.{name}"):
                errors[index] = quote.error(prices[name])
                if not math.isfinite(errors[index]):
                    raise LossgridError("its price is not a number. Narrow the ranges to fit.")
            if self.problem.settings.weighting == "bid_ask" and quote.spread is not None:
                # A spread's bid-ask is worth its risky annuity, not the riskless one that scaled the weights.
                weights[index] *= self._riskless(deal.products[name]) / max(prices[name].annuity or 0, 1e-9)
        return Trial(point=point, prices=prices, errors=errors, residuals=errors * weights)

    def _weight(self, product: Product) -> float:
        weighting, quote = self.problem.settings.weighting, product.quote
        if weighting == "width":
            low, high = product.strike_range() or (0.0, 1.0)
            return high - low
        if weighting == "equal" or quote is None or quote.bid is None or quote.ask is None:
            return 1.0
        worth = self._riskless(product) if quote.spread is not None else 0.01 if quote.price is not None else 1.0
        return 1 / ((quote.ask - quote.bid) * worth)

    def _riskless(self, product: Product) -> float:
        return product.schedule(self.problem.deal.market).riskless_annuity
