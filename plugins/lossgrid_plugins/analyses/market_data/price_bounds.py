"""The range of prices that the quotes leave open: model risk among factor copulas."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid import Analysis, Array, LossgridError, Model, Number, Product, parameter, report, warn
from lossgrid_plugins.fit_methods.surface import grid, quotes
from lossgrid_plugins.fit_methods.surface.pool import Pool, check_linear, check_pool, has_independent_losses
from lossgrid_plugins.fit_methods.surface.program import Program
from lossgrid_plugins.products.tranche import Tranche

_DISTINCT = (
    "The names differ. The bounds keep the pool's expected loss at each date, and a tail no heavier than its names "
    "allow, but not each name's own default probability, so they can be wider than any copula reaches, by more than "
    "their error. In each state of the factor, the names' hazard rates are taken to keep today's proportions. The "
    "error includes the change when they are taken to be equal instead."
)


@attrs.frozen(kw_only=True)
class PriceBounds(Analysis):
    """The lowest and highest upfront of each unquoted tranche, over all factor copulas that meet the quotes.

    The bounds depend on the pool, the market and the quotes, and not on the spec's own model.
    """

    products: Sequence[str] | None = parameter(
        default=None, doc="The products to bound; by default every tranche that has no quote."
    )
    allowance: Number = parameter(
        0, 1, default=0.0, doc="By how much upfront a copula may miss each quote, or lie beyond its bid and ask."
    )
    levels: int = parameter(40, 2000, default=160, doc="The size of the grid of conditional default probabilities.")

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        check_pool(model)
        if not has_independent_losses(model):
            raise LossgridError(
                "prices are not linear in the copula when the loss at default depends on the factor or on the name's "
                "own uniform, so they cannot be bounded. Give a constant recovery, or a loss law that is independent."
            )
        for name, product in (_quoted(model, products) | self._bounded(model, products)).items():
            check_linear(model, name, product)

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        self.check(model, products)
        quoted, bounded = _quoted(model, products), self._bounded(model, products)
        priced = (quoted | bounded).values()
        pool, coarse = (Pool(model, priced, grid.levels(count)) for count in (self.levels, self.levels // 2))
        allowance = self._allowance_needed([coarse, pool], quoted) if quoted else self.allowance
        bounds = _bounds(pool, quoted, bounded, allowance)
        on_coarse = _bounds(coarse, quoted, bounded, allowance)
        errors = np.abs(bounds - on_coarse)
        if not pool.is_uniform:
            alike = Pool(model, priced, coarse.levels, alike=True)
            errors += np.abs(_bounds(alike, quoted, bounded, allowance) - on_coarse)
        columns = {
            "lower": bounds[0],
            "upper": bounds[1],
            "lower_error": errors[0],
            "upper_error": errors[1],
            "model": np.array([each.price(model).upfront for each in bounded.values()]),
        }
        figures = {key: dict(zip(bounded, column.tolist(), strict=True)) for key, column in columns.items()}
        return figures | {"quotes": len(quoted), "allowance": allowance, "distinct_names": not pool.is_uniform}

    def report_title(self) -> str:
        return "the upfronts of all factor copulas that meet the quotes"

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        names = list(figures["lower"])
        lower, upper, model, *errors = (
            np.array([figures[key][name] for name in names])
            for key in ("lower", "upper", "model", "lower_error", "upper_error")
        )
        within = f", each to within {report.formatted(figures['allowance'], 'bp')}" if figures["allowance"] else ""
        middle = (lower + upper) / 2
        table = report.Table(
            columns=[
                report.Series("product", names, "text", "Product"),
                report.Series("lower", lower, "percent", "Lowest"),
                report.Series("lower_error", errors[0], "bp", "±", attached=True),
                report.Series("model", model, "percent", "Model"),
                report.Series("upper", upper, "percent", "Highest"),
                report.Series("upper_error", errors[1], "bp", "±", attached=True),
                report.Series("width", upper - lower, "bp", "Width"),
            ],
            notes=[f"Quotes met: {figures['quotes']}{within}.", *([_DISTINCT] if figures["distinct_names"] else [])],
            draw=report.ranges(
                names, lower - middle, upper - middle, model - middle, "Upfront less the middle of its bounds", "bp"
            ),
        )
        return [table]

    def scenario_figures(self, figures: Mapping[str, Any]) -> Sequence[report.Figure]:
        return [
            report.Figure(f"{end} {name}", value, "percent", error=figures[f"{end}_error"][name])
            for end in ("lower", "upper")
            for name, value in figures[end].items()
        ]

    def _bounded(self, model: Model, products: Mapping[str, Product]) -> dict[str, Product]:
        unquoted = [name for name, each in products.items() if each.quote is None and not each.why_ended(model)]
        for name in (name for name in self.products or () if name not in unquoted):
            raise LossgridError(f"{name!r} is not a live product without a quote. Name one that is.", "products")
        tranches = [name for name in unquoted if isinstance(products[name], Tranche)]
        if not (names := tranches if self.products is None else self.products):
            raise LossgridError("there is nothing to bound. Add a tranche that has no quote.")
        return {name: products[name] for name in names}

    def _allowance_needed(self, pools: Sequence[Pool], quoted: Mapping[str, Product]) -> float:
        """The allowance that was asked for, raised with a warning if no copula meets the quotes within it."""
        # A coarse grid comes first, since it usually meets the quotes and is quicker.
        for pool in pools:
            misses = np.abs(Program(pool, quoted, allowance=self.allowance).nearest(np.ones(len(quoted))).misses)
            if misses.max() < quotes.MET / 10:
                return self.allowance
        allowance = self.allowance + float(misses.max())
        warn(
            f"No factor copula meets all the quotes; the furthest is {list(quoted)[misses.argmax()]}. "
            f"The price bounds are over those that miss each by at most {report.formatted(allowance, 'bp')} of upfront."
        )
        return allowance


def _quoted(model: Model, products: Mapping[str, Product]) -> dict[str, Product]:
    return {name: each for name, each in products.items() if each.quote is not None and not each.why_ended(model)}


def _bounds(pool: Pool, quoted: Mapping[str, Product], bounded: Mapping[str, Product], allowance: float) -> Array:
    """The lowest and highest upfronts, ``[2, products]``, each from a linear program."""
    program = Program(pool, quoted, allowance=allowance)
    return np.array(
        [
            [program.price(each, program.extreme(pool.upfront(each), sign)).upfront for each in bounded.values()]
            for sign in (-1, 1)
        ]
    )
