"""The figures of one deal that scenarios compare."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from lossgrid.core import accuracy
from lossgrid.core.errors import LossgridError
from lossgrid.studies.deal import Deal
from lossgrid.studies.evaluation import evaluate, plain

#: Each figure's value and error, by item and measure, like ``("analyses.loss", "es 99%")``.
Measures = Mapping[tuple[str, str], tuple[float | None, float | None]]

_OF_PRODUCTS = ("upfront", "par_spread", "expected_loss", "clean_value")
# Two values agree within round-off, or within their errors as long as those are small.
_ROUND_OFF, _LARGEST_NOISE = 1e-10, 1e-6


@attrs.frozen(eq=False)
class Outcome:
    """What running one deal gave."""

    measures: Measures = attrs.field(factory=dict)
    diagnostics: accuracy.Diagnostics = attrs.field(factory=accuracy.Diagnostics)
    #: Why the deal was refused, if it was.
    refusal: str | None = None

    @classmethod
    def of(cls, saved: Mapping[str, Any]) -> "Outcome":
        """From what `measured` returned."""
        if "refusal" in saved:
            return cls(refusal=saved["refusal"])
        diagnostics = saved["diagnostics"] | {"warnings": tuple(saved["diagnostics"]["warnings"])}
        measures = {(item, measure): (value, error) for item, measure, value, error in saved["measures"]}
        return cls(measures, accuracy.Diagnostics(**diagnostics))


def measured(deal: Deal | str) -> dict[str, Any]:
    """Run a deal on a worker, and give plain values that can be saved. A text stands for a deal that was refused."""
    if isinstance(deal, str):
        return {"refusal": deal}
    try:
        with accuracy.collecting() as found:
            deal.check()
            figures = evaluate(deal)
    except LossgridError as error:
        return {"refusal": str(error)}
    return {"measures": list(_listed(deal, figures)), "diagnostics": attrs.asdict(accuracy.merged(found))}


def measures_of(deal: Deal, figures: Mapping[str, Any]) -> Measures:
    """The measures among the figures that `evaluate` gave."""
    return {(item, measure): (value, error) for item, measure, value, error in _listed(deal, figures)}


def _listed(deal: Deal, figures: Mapping[str, Any]) -> Iterator[tuple[str, str, float | None, float | None]]:
    for name, price in figures["products"].items():
        errors = figures["prices"][name].errors()
        for measure in (measure for measure in _OF_PRODUCTS if measure in price):
            yield f"products.{name}", measure, plain(price[measure]), plain(errors.get(measure))
    for name, analysis in figures["analyses"].items():
        for figure in deal.analyses[name].scenario_figures(analysis):
            yield f"analyses.{name}", figure.key, plain(figure.value), plain(figure.error)


def alike(one: Measures, other: Measures) -> bool:
    """Whether no figure differs by more than numerical noise."""
    return one.keys() == other.keys() and all(agree(one[key], other[key]) for key in one)


def agree(one: tuple[float | None, float | None], other: tuple[float | None, float | None]) -> bool:
    if one[0] is None or other[0] is None:
        return one[0] is other[0]
    noise = min((one[1] or 0) + (other[1] or 0), _LARGEST_NOISE * abs(one[0]))
    return math.isclose(one[0], other[0], rel_tol=_ROUND_OFF, abs_tol=noise)
