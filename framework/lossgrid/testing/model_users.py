"""The conformance checks of products and analyses, which both take a whole model."""

import json
import math
import types
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.analysis import Analysis
from lossgrid.interfaces.product import Product
from lossgrid.model.model import Model
from lossgrid.pricing.price import Price
from lossgrid.pricing.profile import Profile
from lossgrid.pricing.risk import Risk
from lossgrid.studies.evaluation import plain
from lossgrid.testing.samples import sample_model
from lossgrid.testing.verdict import Verdict, discarding_refusals

_SLACK = 1e-9


def check_product(product: Product, model: Model | None = None) -> None:
    """The profile is made of fractions that rise with time, and the price is finite and the same in a batch.

    The price follows the profile, also when a subclass changes that. A quote at the product's own par spread has no
    error, and any short cut for risk by name agrees with repricing. The default model is Gaussian, with 12 names
    in the groups "1" and "2".
    """
    verdict, model = Verdict(product), model or sample_model()
    verdict.require_value_object(Product)
    with discarding_refusals():
        if reason := product.why_ended(model):
            raise LossgridError(f"there is nothing to check, since {reason}. Give a live product.")
        product.check(model)
    with accuracy.collecting():
        profile = _checked_profile(verdict, product, model)
        price, batch = product.price(model), type(product).price_all([product, product], model)
        _check_price(verdict, price, batch)
        if profile is not None and price.protection_leg is not None:
            _check_follows_profile(verdict, product, model, profile, price)
        _check_par_spread(verdict, product, model, price)
        _check_short_cut(verdict, product, model)


def _check_price(verdict: Verdict, price: Price, batch: Sequence[Price]) -> None:
    for name, figure in price.to_dict().items():
        finite = not isinstance(figure, float) or math.isfinite(figure)
        verdict.require(finite, f"its {name} is {figure}. Give None for a figure that does not apply.")
    _as_json(verdict, price.to_dict(), "its price")
    verdict.require(len(batch) == 2, f"price_all gives {len(batch)} prices for 2 products.")
    for other in batch:
        verdict.require(
            abs(other.upfront - price.upfront) <= price.error + other.error + _SLACK,
            f"its upfront is {price.upfront:.8g} alone, but {other.upfront:.8g} when price_all is given it twice.",
        )


def _check_follows_profile(verdict: Verdict, product: Product, model: Model, profile: Profile, price: Price) -> None:
    own = product.price_of(profile, model.market)
    verdict.require(
        abs(own.upfront - price.upfront) <= own.errors()["upfront"] + price.errors()["upfront"] + _SLACK,
        f"its upfront is {price.upfront:.8g}, but its profile gives {own.upfront:.8g}. Make price_all use `profile`, "
        "`schedule` and `price_of`.",
    )

    def halved(self: Product, model: Model, times: Array) -> Profile:
        found = type(product).profile(self, model, times)
        return attrs.evolve(found, loss=found.loss / 2)

    if type(product).price_all.__func__ is not Product.price_all.__func__:  # type: ignore[attr-defined]
        subclass = types.new_class("Halved", (type(product),), exec_body=lambda body: body.update(profile=halved))
        keys = {field.alias: getattr(product, field.name) for field in attrs.fields(type(product)) if field.init}
        other = subclass(**keys)
        found = other.price(model)
        wanted = other.price_of(halved(other, model, product.schedule(model.market).times), model.market)
        verdict.require(
            abs(found.upfront - wanted.upfront) <= 2 * wanted.errors()["upfront"] + _SLACK,
            "its price_all ignores the `profile` of a subclass. Call it, or leave subclasses to Product.price_all.",
        )


def _check_par_spread(verdict: Verdict, product: Product, model: Model, price: Price) -> None:
    if price.par_spread is None or not 0 <= price.par_spread < 1:
        return
    at_par = attrs.evolve(product, coupon=price.par_spread).price(model)
    verdict.require(
        abs(at_par.upfront) <= at_par.error + price.error + _SLACK,
        f"at a coupon of its own par spread, {price.par_spread:.6g}, its upfront is {at_par.upfront:.6g} and not 0, so "
        "a quoted spread would be misread. Make `par_spread` count everything that the buyer pays.",
    )


def _check_short_cut(verdict: Verdict, product: Product, model: Model) -> None:
    if "name_effects" not in vars(type(product)):
        return
    risk = Risk({"it": product}, model)
    by_name, whole = risk.measure("spread"), risk.measure("parallel_spread")
    counts = model.names.counts
    total = by_name.values[0] @ counts
    slack = (by_name.errors[0] + 0.01 * np.abs(by_name.values[0])) @ counts + whole.errors[0] + _SLACK
    verdict.require(
        abs(total - whole.values[0]) <= slack,
        f"its name_effects add up to {total:.6g} for 1 bp, but repricing gives {whole.values[0]:.6g}.",
    )


def _checked_profile(verdict: Verdict, product: Product, model: Model) -> Profile | None:
    times = product.schedule(model.market).times
    try:
        profile = product.profile(model, times)
    except LossgridError:
        # One that has no legs, such as an option, prices itself. Any other refusal comes again with the price.
        return None
    slack = 2 * np.max(profile.error) + _SLACK
    verdict.require(0 < profile.outstanding <= 1, f"outstanding is {profile.outstanding}, which is not a fraction.")
    for name in ("loss", "written_down"):
        values = getattr(profile, name)
        verdict.require_shape(values, times.shape, f"the profile's {name}")
        at = f"the profile's {name} is {{value:.6g}} at {{time:g}} years"
        where = {"value": values, "time": times}
        verdict.require(
            (values >= -slack) & (values <= 1 + slack), at + ", but must be a fraction of the notional.", **where
        )
        verdict.require(np.diff(values, prepend=0) >= -slack, at + ", less than before. It is cumulative.", **where)
        if model.given is None:
            verdict.require((values <= slack) | (times > 0), at + ", before any name can default.", **where)
    return profile


def check_analysis(
    analysis: Analysis, model: Model | None = None, products: Mapping[str, Product] | None = None
) -> None:
    """`run` gives a table of figures that can be written as JSON, and gives the same again.

    The default model is that of `check_product`, with no products.
    """
    verdict, model, products = Verdict(analysis), model or sample_model(), products or {}
    verdict.require_value_object(Analysis)
    with discarding_refusals():
        analysis.check(model, products)
    with accuracy.collecting():
        figures, again = analysis.run(model, products), analysis.run(model, products)
    named = isinstance(figures, Mapping) and all(isinstance(name, str) for name in figures)
    verdict.require(named and len(figures) > 0, "run must give a mapping of one or more figures, by name.")
    verdict.require(
        _as_json(verdict, figures, "the result of run") == _as_json(verdict, again, "the result of run"),
        "two runs give different figures. Keep no state, and seed any sampling from model.engine.seed.",
    )


def _as_json(verdict: Verdict, figures: Any, what: str) -> str:
    try:
        return json.dumps(plain(figures), allow_nan=False)
    except (TypeError, ValueError) as error:
        raise AssertionError(
            f"{verdict.subject!r}: {what} cannot be written as JSON ({error}). "
            "Give numbers, text, arrays, and lists and tables of them."
        ) from None
