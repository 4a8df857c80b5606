"""The conformance checks of products and analyses, which both take a whole model."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.analysis import Analysis
from lossgrid.interfaces.product import Product
from lossgrid.model.model import Model
from lossgrid.studies.evaluation import plain
from lossgrid.testing.samples import sample_model
from lossgrid.testing.verdict import Verdict, discarding_refusals

_SLACK = 1e-9


def check_product(product: Product, model: Model | None = None) -> None:
    """The profile is made of fractions that rise with time, and the price is finite and the same in a batch.

    The default model is Gaussian, with 12 names in the groups "1" and "2".
    """
    verdict, model = Verdict(product), model or sample_model()
    verdict.require_value_object(Product)
    with discarding_refusals():
        product.check(model)
    with accuracy.collecting():
        _check_profile(verdict, product, model)
        price, batch = product.price(model), type(product).price_all([product, product], model)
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


def _check_profile(verdict: Verdict, product: Product, model: Model) -> None:
    times = product.schedule(model.market).times
    try:
        profile = product.profile(model, times)
    except LossgridError:
        return  # One that has no legs, such as an option, prices itself. Any other refusal comes again with the price.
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
