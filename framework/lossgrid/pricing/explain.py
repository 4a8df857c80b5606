"""The P&L between two models of one pool, split by cause."""

import functools
import itertools
from typing import Any

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown
from lossgrid.market import HazardCurves
from lossgrid.market.dates import ACCRUAL_DAYS_A_YEAR, DAYS_A_YEAR, ONE_DAY
from lossgrid.model.model import Model
from lossgrid.pricing.contract import Contract, Contracts
from lossgrid.pricing.index_pricer import IndexPricer
from lossgrid.pricing.price import Price
from lossgrid.pricing.pricer import price_products
from lossgrid.pricing.sensitivities.by_name import ByName
from lossgrid.pricing.sensitivities.moves import SpreadMoves, blended, on_day, with_holdings
from lossgrid.pricing.sensitivities.repricing import Repricer, quietly
from lossgrid.pricing.sensitivities.sensitivity import Sensitivity, exact

# Shares of the day's move in spreads: that of a repricing's step, and that which a short cut sees.
_STEP, _TINY = 0.02, 1e-3


class Explainer:
    """Walks from one model to the other, changing one thing at a time and repricing.

    Amounts are for the protection buyer, per unit of original notional, and include the accrued coupon.
    """

    def __init__(self, products: Contracts, before: Model, after: Model, keep_basis: bool) -> None:
        if before.market.date is None or after.market.date is None or after.market.date < before.market.date:
            raise LossgridError("both models need a `market.date`, and the later must not come first. Set them.")
        if before.given is not None or after.given is not None:
            raise LossgridError("a P&L is between two markets, and takes no conditioning. Remove it.", "given")
        self._before, self._after, self._keep_basis = before, after, keep_basis
        self._since, self._days = before.market.date, (after.market.date - before.market.date).days
        self._products = {name: each.with_dates(before.market) for name, each in products.items()}
        self._prices = functools.cache(self._priced)
        self._survivors = _survivors(before, after)
        # For each of the later day's settled rows: whether it was alive on the earlier day, and how many days after
        # that it defaulted. One with no date is taken to default on the later day.
        self._is_new = np.isin(after.portfolio.settled_names.labels, before.names.labels)
        dates = after.portfolio.default_dates
        self._default_days = np.array([self._days if day is None else (day - self._since).days for day in dates], int)
        with quietly():
            self._known = {"before": before, **self._models()}

    def causes(self, by_name: bool) -> dict[str, Sensitivity]:
        """Each cause's P&L, with the whole "change" in value and the "cash" that they add up to."""
        steps = list(self._known)
        found = {cause: self._change(earlier, cause) for earlier, cause in itertools.pairwise(steps)}
        cash = {"carry": self._coupons(), "defaults": self._settlements() + self._coupons_saved()}
        for cause, paid in cash.items():
            found[cause] = Sensitivity(found[cause].values + paid, found[cause].errors)
        remainder = exact(np.zeros(len(self._products)))
        if by_name:
            whole, parts = found["spreads"], self._spreads_by_name()
            summed = Sensitivity(parts.values.sum(1), parts.errors.sum(1))
            found |= {"spreads": summed, "spreads_by_name": parts}
            remainder = Sensitivity(whole.values - summed.values, whole.errors + summed.errors)
        change = self._change("before", steps[-1])
        return found | {"remainder": remainder, "change": change, "cash": exact(cash["carry"] + cash["defaults"])}

    def _models(self) -> dict[str, Model]:
        """The model after each cause in turn."""
        before, after, rows = self._before, self._after, self._survivors
        carried = on_day(before, self._since + self._days * ONE_DAY)
        rates = carried if after.market == carried.market else carried.replace(market=after.market)
        basis, later = SpreadMoves(rates).with_basis, after.portfolio
        if not self._days:
            # A default that a shock adds on the same day comes after every trade of that day.
            dates = np.where(self._is_new, np.array(self._since + ONE_DAY), later.default_dates)
            later = with_holdings(later, default_dates=dates)
        # The later quotes, ratings and defaults, with the earlier recoveries.
        names = attrs.evolve(before.names.take(rows), term_structure=after.names.term_structure)
        defaulted = with_holdings(later, names=names)
        curves = basis(defaulted)
        # Until the step "defaults", a name that will default keeps its earlier curve.
        places = np.arange(len(before.names))
        places[rows] = len(places) + np.arange(len(rows))
        recoveries = rates.replace(portfolio=later, fixed_curves=basis(later))
        matched = recoveries if self._keep_basis else rates.replace(portfolio=later, fixed_curves=after.fixed_curves)
        return {
            "carry": carried,
            "rates": rates,
            "spreads": rates.replace(fixed_curves=HazardCurves.stack([rates.curves, curves]).take(places)),
            "defaults": rates.replace(portfolio=defaulted, fixed_curves=curves),
            "recoveries": recoveries,
            "index_basis": matched,
            "correlation": matched.replace(structure=after.structure, engine=after.engine),
        }

    def _priced(self, step: str) -> dict[str, Price]:
        steps, model = list(self._known), self._known[step]
        if step != "before" and _same_inputs(model, self._known[earlier := steps[steps.index(step) - 1]]):
            return self._prices(earlier)
        with quietly():
            return price_products(self._products, model)

    def _change(self, start: str, end: str) -> Sensitivity:
        if (first := self._prices(start)) is (last := self._prices(end)):
            return exact(np.zeros(len(first)))
        before, after = (
            np.reshape(
                [(each.cash_upfront * each.outstanding, each.error * each.outstanding) for each in prices.values()],
                (-1, 2),
            )
            for prices in (first, last)
        )
        return Sensitivity(after[:, 0] - before[:, 0], after[:, 1] + before[:, 1])

    def _coupons(self) -> Array:
        """The cash that time alone brings: what has accrued in the period, less what is still accrued at its end."""
        cash = []
        for name, product in self._products.items():
            before, after = self._prices("before")[name], self._prices("carry")[name]
            if before.ended:
                cash.append(0.0)
            elif before.accrued is None:
                cash.append(_settled_at_last_value(name, before) if after.ended else 0.0)
            else:
                earned = self._earned(product, self._days)
                cash.append(((after.accrued or 0.0) - before.accrued - earned) * before.outstanding)
        return np.array(cash)

    def _earned(self, product: Contract, days: int) -> float:
        """The coupon that accrues in so many days after the earlier one."""
        schedule = product.schedule(self._before.market)
        start, end = round(DAYS_A_YEAR * schedule.start), round(DAYS_A_YEAR * schedule.times[-1])
        return product.coupon * max(min(days, end) - start, 0) / ACCRUAL_DAYS_A_YEAR

    def _settlements(self) -> Array:
        """The protection paid for new defaults and revised recoveries, less the coupon accrued on the write-down."""
        cash, pools = np.zeros(len(self._products)), (self._before.portfolio, self._after.portfolio)
        if len({(pool.settled_count, pool.settled_loss) for pool in pools}) == 1:
            return cash
        for index, (name, product) in enumerate(self._products.items()):
            if self._prices("before")[name].ended:
                continue
            schedule = product.schedule(self._before.market)
            at_start = self._settled_by(schedule.start) if schedule.start else self._known["spreads"]
            paid = [product.protection_paid(model) for model in (at_start, self._settled_by(schedule.times[-1]))]
            if paid[0] is None or paid[1] is None:
                accuracy.warn(f"The P&L of {name} leaves out what it pays for defaults, which its type does not state.")
            else:
                cash[index] = paid[1] - paid[0]
            before, after = self._prices("spreads")[name], self._prices("defaults")[name]
            cash[index] -= (before.accrued or 0.0) * (before.outstanding - after.outstanding)
        return cash

    def _settled_by(self, years: float) -> Model:
        """The later model, in which defaults after this time from the earlier day lose nothing."""
        model, pool = self._known["defaults"], self._after.portfolio
        if not (late := self._is_new & (self._default_days > round(DAYS_A_YEAR * years))).any():
            return model
        settled = attrs.evolve(pool.settled_names, lgds=np.where(late, 0.0, pool.settled_names.lgds))
        return model.replace(portfolio=with_holdings(model.portfolio, settled=settled))

    def _coupons_saved(self) -> Array:
        """The other cash takes every write-down to pay its coupon to the later day. It stops at the `default_date`."""
        last = self._prices("before")
        paying = {name: each for name, each in self._products.items() if each.coupon and last[name].accrued is not None}
        saved = dict.fromkeys(self._products, 0.0)
        for day in np.unique(self._default_days[self._is_new & (self._default_days < self._days)]).tolist():
            prices = Repricer(paying, self._with_defaults_until(day)).prices
            for name, each in paying.items():
                if written_down := last[name].outstanding - prices[name].outstanding:
                    saved[name] += written_down * (self._earned(each, self._days) - self._earned(each, day))
            last = prices
        return np.array(list(saved.values()))

    def _with_defaults_until(self, day: int) -> Model:
        """The earlier model, with the defaults of so many days settled."""
        before, later = self._before, self._after.portfolio
        gone = np.flatnonzero(~self._is_new | (self._default_days <= day))
        live = np.flatnonzero(~np.isin(before.names.labels, later.settled_names.labels[gone]))
        settled = {"settled": later.settled_names.take(gone), "default_dates": later.default_dates[gone]}
        quotes = before.portfolio.holdings.quotes.take(live)
        portfolio = with_holdings(before.portfolio, names=before.names.take(live), quotes=quotes, **settled)
        return before.replace(portfolio=portfolio, fixed_curves=before.curves.take(live))

    def _spreads_by_name(self) -> Sensitivity:
        """Each row's move times its slope halfway there, which leaves a remainder of third order."""
        start, end, prices = self._known["rates"], self._known["spreads"], self._prices("rates")
        values, errors = np.zeros((2, len(prices), len(start.names)))
        live = np.array([not price.ended for price in prices.values()], bool)

        def moved(share: float) -> Model:
            return start.replace(fixed_curves=blended(start.curves, end.curves, 0.5 + share))

        if live.any() and prices is not self._prices("spreads"):
            halfway = Repricer(dict(itertools.compress(self._products.items(), live)), moved(0))
            ones = np.ones(len(start.names))
            slopes = ByName(halfway).slopes([moved], moved, _STEP * ones, ones, _TINY)
            scale = np.outer([prices[name].outstanding for name in halfway.products], start.names.counts)
            values[live], errors[live] = slopes.values[:, :, 0] * scale, slopes.errors[:, :, 0] * scale
        return Sensitivity(values, errors, [list(start.names.labels)])


def _survivors(before: Model, after: Model) -> Array:
    """The earlier row of each name that is still alive."""
    rows = {label: row for row, label in enumerate(before.names.labels)}
    for label in (label for label in after.names.labels if label not in rows):
        raise LossgridError(
            f"{shown(label)} is alive on the later day, but not on the earlier. Give both the same names."
        )
    later = {*after.names.labels, *after.portfolio.settled_names.labels}
    for label in (label for label in rows if label not in later):
        raise LossgridError(f"{shown(label)} is missing on the later day. Keep it, with `defaulted` if it has.")
    survivors = np.array([rows[label] for label in after.names.labels])
    sizes = (before.names.counts * before.names.notionals)[survivors], after.names.counts * after.names.notionals
    if not np.allclose(*sizes, rtol=1e-12, atol=0):
        raise LossgridError("the names' notionals or counts differ between the two days. Give both the same pool.")
    return survivors


def _same_inputs(model: Model, other: Model) -> bool:
    """Whether two steps differ by round-off at most, so that one pricing serves both."""
    if model.structure is not other.structure or not _equal(_inputs(model), _inputs(other)):
        return False
    first, second = np.split(HazardCurves.stack([model.curves, other.curves]).rates, 2)
    return np.allclose(first, second, rtol=1e-11, atol=0)


def _inputs(model: Model) -> dict[str, Any]:
    """All that a price depends on, but for the structure and the curves."""
    portfolio = model.portfolio
    names = attrs.asdict(model.names, recurse=False, filter=lambda field, _: field.init)
    settled = {"settled": portfolio.settled_names.lgds, "dates": portfolio.default_dates}
    return names | settled | {"market": model.market, "engine": model.engine, "lgd": IndexPricer(model).quoted_lgd}


def _equal(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_equal(first[key], second[key]) for key in first)
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.array_equal(first, second, equal_nan=first.dtype.kind == second.dtype.kind == "f")
    return type(first) is type(second) and bool(first == second)


def _settled_at_last_value(name: str, price: Price) -> float:
    accuracy.warn(f"The trade {name} ended between the two days. Its P&L takes it to be settled at its last value.")
    return price.upfront * price.outstanding
