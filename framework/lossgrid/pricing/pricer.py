"""From a product's profile to its price, and from many products to theirs."""

from typing import Any

import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.market import Market, Schedule
from lossgrid.market.conventional import SpreadConverter
from lossgrid.model.model import Model
from lossgrid.numerics.quadrature.sobol import STANDARD_ERRORS
from lossgrid.pricing.contract import Contract, Contracts, position
from lossgrid.pricing.index_pricer import IndexPricer
from lossgrid.pricing.price import Price
from lossgrid.pricing.profile import Profile


def price_from_profile(profile: Profile, schedule: Schedule, coupon: float) -> Price:
    """The price per unit of a profile at the schedule's times."""
    errors: Any = profile.error
    if getattr(errors, "shape", None) != schedule.times.shape:
        errors = np.full(schedule.times.shape, errors)
    protection_error, annuity_error = schedule.weight_sizes.dot(errors).tolist()
    error = protection_error + coupon * annuity_error
    missed = schedule.time_errors(profile.loss, profile.written_down)
    protection = float(schedule.protection_weights.dot(profile.loss))
    annuity = schedule.riskless_annuity - float(schedule.annuity_weights.dot(profile.written_down))
    return Price(
        upfront=protection - coupon * annuity,
        par_spread=protection / annuity if annuity > 0 else None,
        protection_leg=protection,
        annuity=annuity,
        expected_loss=float(profile.loss[-1]),
        accrued=None if schedule.accrued is None else coupon * schedule.accrued,
        outstanding=profile.outstanding,
        error=error,
        standard_error=error / STANDARD_ERRORS if profile.sampled else None,
        time_error=missed and missed[0] + coupon * missed[1],
        annuity_time_error=missed and missed[1],
        annuity_error=annuity_error,
        expected_loss_error=float(errors[-1]),
    )


def price_product(product: Contract, model: Model, market: Market | None = None) -> Price:
    """One product's price, in `market` or else in the model's own."""
    if not isinstance(model, Model):
        raise LossgridError(f"{shown(model)} is not a Model. Make one like Model(portfolio, structure).", "model")
    if market is not None and market != model.market:
        model = model.replace(market=market)
    if reason := product.why_ended(model):
        return _ended_price("The product", product, model, reason)
    product.check(model)
    return _batch([product], model)[0]


def price_products(products: Contracts, model: Model) -> dict[str, Price]:
    """The price of each product. Those of one class are priced together, and one that has ended is worth nothing."""
    classes: dict[type, list[str]] = {}
    prices: dict[str, Price] = {}
    for name, product in products.items():
        if reason := product.why_ended(model):
            prices[name] = _ended_price(f"The trade {name}", product, model, reason)
        else:
            classes.setdefault(type(product), []).append(name)
    for names in classes.values():
        try:
            prices |= zip(names, _batch([products[name] for name in names], model), strict=True)
        except LossgridError:
            # A batch does not say which of its products was refused. Their own checks may.
            check_products({name: products[name] for name in names}, model)
            raise
    return {name: prices[name] for name in products}


def check_products(products: Contracts, model: Model) -> None:
    """Refuse, under its name, any live product that does not suit the model."""
    for name, product in products.items():
        with inside(f"products.{name}"):
            if not product.why_ended(model):
                product.check(model)


def _batch(products: list[Contract], model: Model) -> list[Price]:
    with accuracy.collecting() as found:
        model.repeat_warnings()
        prices = type(products[0]).price_all(products, model)
    diagnostics, lgd = accuracy.merged(found), IndexPricer(model).quoted_lgd
    accuracy.report(diagnostics)
    completed = []
    for product, price in zip(products, prices, strict=True):
        quoted_so = product.quote is not None and product.quote.conventional_spread is not None
        completed.append(
            _amended(
                price,
                diagnostics=diagnostics,
                units=product.figure_units,
                converter=SpreadConverter(model.market, product.maturity, product.coupon, lgd),
                shows_conventional_spread=quoted_so or product.reports_conventional_spread,
                **_in_currency(product, price),
            )
        )
    return completed


def _ended_price(subject: str, product: Contract, model: Model, reason: str) -> Price:
    diagnostics = accuracy.Diagnostics(warnings=(f"{subject} is worth nothing: {reason}.",))
    accuracy.report(diagnostics)
    price = Price(
        upfront=0.0,
        protection_leg=0.0,
        annuity=0.0,
        expected_loss=0.0,
        accrued=None if model.market.date is None else 0.0,
        outstanding=0.0,
        ended=reason,
        diagnostics=diagnostics,
    )
    return _amended(price, **_in_currency(product, price))


def _amended(price: Price, **fields: Any) -> Price:
    """As ``attrs.evolve``, at a fraction of its cost, which counts when a calibration prices thousands of times."""
    other = object.__new__(type(price))
    vars(other).update(vars(price), **fields)
    return other


def _in_currency(product: Contract, price: Price) -> dict:
    if (held := position(product, price.outstanding)) is None:
        return {}
    return {"clean_value": held * price.upfront, "cash_value": held * price.cash_upfront, "position": held}
