"""Each measure of risk, for live products under one model."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.errors import LossgridError
from lossgrid.io.units import cell
from lossgrid.market.dates import ACCRUAL_DAYS_A_YEAR, ONE_DAY
from lossgrid.model.model import Model
from lossgrid.pricing.index_pricer import IndexPricer
from lossgrid.pricing.sensitivities.by_name import ByName
from lossgrid.pricing.sensitivities.moves import ORDINARY_STEP, SpreadMoves, on_day, with_recoveries_raised
from lossgrid.pricing.sensitivities.parameters import Bump, bumps, model_bumps
from lossgrid.pricing.sensitivities.repricing import Move, Repricer, Valuation, quietly
from lossgrid.pricing.sensitivities.sensitivity import Sensitivity, exact, stacked

BASIS_POINT, RECOVERY_POINT = 1e-4, 0.01
# Short cuts take only the curves' move from a bump, so theirs can be much smaller than that of a repricing.
_CURVE_STEP = 1e-6
# A second difference magnifies noise more than a first.
_GAMMA_STRETCH = 5


@attrs.frozen(eq=False)
class Measures:
    """Each property is the measure of that name."""

    repricer: Repricer
    moves: SpreadMoves

    @functools.cached_property
    def spread(self) -> Sensitivity:
        found = self._by_name([self.moves.widened])
        return Sensitivity(found.values[:, :, 0], found.errors[:, :, 0], [self._names])

    @functools.cached_property
    def spread_by_tenor(self) -> Sensitivity:
        tenors = self.moves.tenors
        found = self._by_name([functools.partial(self.moves.widened, tenor=tenor) for tenor in tenors])
        return attrs.evolve(found, labels=[self._names, [cell(tenor, "time") for tenor in tenors]])

    @functools.cached_property
    def jump_to_default(self) -> Sensitivity:
        return ByName(self._on_own_curves).jumps()

    @functools.cached_property
    def parallel_spread(self) -> Sensitivity:
        return self._along(self._on_own_curves, self.moves.widened) * BASIS_POINT

    @functools.cached_property
    def spread_gamma(self) -> Sensitivity:
        found = self._on_own_curves.curvature(
            self.moves.widened, _GAMMA_STRETCH * self._step, self._step / ORDINARY_STEP
        )
        return found * BASIS_POINT**2

    @functools.cached_property
    def index_delta(self) -> Sensitivity:
        own, hedges = self.index_slopes
        return own / hedges

    @functools.cached_property
    def index_slopes(self) -> tuple[Sensitivity, Sensitivity]:
        """The derivatives in the index's quotes: each product's, and that of the index that hedges it."""
        model, move, step = self._model, functools.cache(self.moves.index_widened), self._step
        quotes = model.portfolio.index
        coupon = None if quotes is None else quotes.coupon
        hedges = [
            (each.maturity, each.coupon if coupon is None else coupon) for each in self.repricer.products.values()
        ]
        with quietly():
            models = [model, move(step), move(2 * step)]
            upfronts = {terms: [_index_upfront(each, *terms) for each in models] for terms in set(hedges)}
        base, once, twice = np.transpose([upfronts[terms] for terms in hedges])
        slope = (4 * (once - base) - (twice - base)) / (2 * step)
        own = self._along(self._on_own_curves if move(step).fixed_curves else self.repricer, move)
        return own, Sensitivity(slope, np.abs(slope - (once - base) / step))

    @functools.cached_property
    def rates(self) -> Sensitivity:
        model = self._model
        bump = Bump("rates", BASIS_POINT, lambda amount: model.replace(market=model.market.shifted(amount)))
        return _either_way(self.repricer, bump, self.repricer.under) * BASIS_POINT

    @functools.cached_property
    def recovery(self) -> Sensitivity:
        return self._change(
            "recovery", lambda: self.repricer.under(with_recoveries_raised(self._model, RECOVERY_POINT))
        )

    @functools.cached_property
    def theta(self) -> Sensitivity:
        market = self._model.market
        assert market.date is not None
        later, prices = on_day(self._model, market.date + ONE_DAY), self.repricer.prices
        dated = {name: each.with_dates(market) for name, each in self.repricer.products.items()}
        theta = self._change("time", lambda: self.repricer.under(later, dated))
        # An option that expires today is exercised, so its value becomes cash and is not lost.
        kept = [prices[name].accrued is not None or not each.why_ended(later) for name, each in dated.items()]
        return theta * np.array(kept, float)

    @functools.cached_property
    def carry(self) -> Sensitivity:
        market, prices = self._model.market, self.repricer.prices
        coupons = [
            0.0 if prices[name].accrued is None or each.schedule(market).start else each.coupon
            for name, each in self.repricer.products.items()
        ]
        return exact(0.0 - np.array(coupons) / ACCRUAL_DAYS_A_YEAR)

    @functools.cached_property
    def parameters(self) -> Sensitivity:
        """The model's parameters, and then the products' own, which are 0 for the other products."""
        repricer = self.repricer
        found = {bump.path: _either_way(repricer, bump, repricer.under) for bump in model_bumps(self._model)}
        for index, (name, product) in enumerate(repricer.products.items()):
            alone = repricer.only(np.arange(len(repricer.products)) == index)
            for bump in bumps(product, product.risk_keys):  # type: ignore[arg-type]
                own = _either_way(alone, bump, functools.partial(_with_product, alone, name))
                column = found.setdefault(bump.path, exact(np.zeros(len(repricer.products))))
                column.values[index], column.errors[index] = own.values[0], own.errors[0]
        return stacked(list(found.values()), list(found), len(repricer.products))

    def check_spreads_add_up(self) -> None:
        """Warn if the names' sensitivities and the parallel one disagree."""
        counts, by_name = self._model.names.counts, self.spread.values
        figures = zip(by_name @ counts, np.abs(by_name) @ counts, self.parallel_spread.values, strict=True)
        for (name, price), (total, size, whole) in zip(self.repricer.prices.items(), figures, strict=True):
            if not abs(total - whole) <= 0.01 * size + 10 * price.error + 1e-9:
                accuracy.warn(
                    f"The spread sensitivities of {name} add up to {total:.4g}, but a parallel move gives "
                    f"{whole:.4g}. Lower engine.tolerance, and check for spreads near 0 or loadings near 1."
                )

    def _by_name(self, moves: Sequence[Move]) -> Sensitivity:
        steps, together = self.moves.steps, self.moves.widened
        found = ByName(self._on_own_curves).slopes(moves, together, steps, steps / ORDINARY_STEP, _CURVE_STEP)
        return found * BASIS_POINT

    def _along(self, repricer: Repricer, move: Move) -> Sensitivity:
        return repricer.slope(move, self._step, self._step / ORDINARY_STEP)

    @property
    def _step(self) -> float:
        """When all names move, the step must suit the narrowest spread."""
        return float(self.moves.steps.min())

    def _change(self, what: str, valued: Callable[[], Valuation]) -> Sensitivity:
        try:
            return self.repricer.base.change_to(valued())
        except LossgridError as error:
            return _undefined(self.repricer, f"There is no sensitivity to {what}: {error}")

    @functools.cached_property
    def _on_own_curves(self) -> Repricer:
        """The base case of the bumps that fix the curves.

        If losses depend on the factor, a product that sets its own copula refits the curves, which such a bump stops.
        """
        model = self._model
        if not model.names.loss_depends_on_factor:
            return self.repricer
        return Repricer(self.repricer.products, model.replace(fixed_curves=model.curves))

    @property
    def _model(self) -> Model:
        return self.repricer.model

    @property
    def _names(self) -> list[str]:
        return list(self._model.names.labels)


def _index_upfront(model: Model, maturity: Any, coupon: float) -> float:
    return float(IndexPricer(model).legs(model.market.schedule(maturity)).upfronts(coupon).sum())


def _with_product(repricer: Repricer, name: str, product: Any) -> Valuation:
    return repricer.under(repricer.model, {name: product})


def _either_way(repricer: Repricer, bump: Bump, valued: Callable[[Any], Valuation]) -> Sensitivity:
    """The derivative in a parameter, from below if it is at the top of its range."""
    for step in (bump.step, -bump.step):
        try:
            return repricer.derivative(lambda amount: valued(bump.moved(amount)), step)
        except LossgridError as error:
            refusal = error
    return _undefined(repricer, f"There is no sensitivity to {bump.path}, which can move neither way: {refusal}")


def _undefined(repricer: Repricer, why: str) -> Sensitivity:
    accuracy.warn(why)
    return Sensitivity(*np.full((2, len(repricer.products)), np.nan))
