"""Risk by name: from a product's own short cut where it has one, and by repricing elsewhere."""

import contextlib
import functools
from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.model.model import Model
from lossgrid.numerics.conditional.assembly import branches, layout
from lossgrid.numerics.integration import BY_NAME_SLACK
from lossgrid.portfolio.grid import automatic_unit
from lossgrid.portfolio.steps import possible_amounts
from lossgrid.pricing.contract import Contract
from lossgrid.pricing.sensitivities.moves import with_default, with_row_of
from lossgrid.pricing.sensitivities.repricing import LEVERAGE, Move, Repricer, quietly
from lossgrid.pricing.sensitivities.sensitivity import Sensitivity

_JUST_AFTER_TODAY = 1e-12
# What a short cut may lose, relatively, by taking the curves' move to be linear over its step.
_NONLINEARITY = 2e-5
# A pass by name costs grid points times rows, and this many take about a second. Its grid is coarsened to that,
# but keeps some steps for each name's loss, and only if that saves enough time to be worth the error.
_PASS_WORK, _FEWEST_STEPS, _LEAST_SAVING = 4e5, 12, 4


@attrs.frozen(eq=False)
class ByName:
    """Figures are for one name of each row: ``[products, rows]``, and then any further axis."""

    repricer: Repricer

    def slopes(self, moves: Sequence[Move], together: Move, steps: Array, smallness: Array, tiny: float) -> Sensitivity:
        """The derivatives when one name alone follows each move of the curves, ``[products, rows, moves]``.

        `together` is all the moves at once. Short cuts see a move of size `tiny`. Repricing takes each row's own
        step and smallness, as in `Repricer.slope`.
        """
        model, moves = self.repricer.model, [functools.cache(move) for move in moves]
        with quietly():
            moved = [move(tiny) for move in moves]
            shifts = np.transpose([self._largest_shifts(each) for each in moved]) / tiny
        values, noise, converged = self._short_cuts(moved)
        values /= tiny
        # The slope at a default probability of 0 lies all in the factor's last quantile, where no node is.
        values[:, model.curves.rates[:, 0] == 0] = np.nan
        values[:, shifts == 0] = 0
        errors = _NONLINEARITY * np.abs(values)
        # The other passes may have sampled or split losses, and only the prices tell what that costs.
        if (doubted := ~converged & ~np.isnan(values).all(axis=(1, 2))).any():
            priced = self._on_pass_grid.only(doubted)
            noise[doubted] = np.maximum(noise[doubted], LEVERAGE * priced.base.noise)
            errors[doubted] += self._grid_errors(priced, values[doubted], shifts, together, float(steps.min()))
        errors += noise[:, None, None] * shifts
        for row, place in np.argwhere(np.isnan(values).any(axis=0)):
            missing = np.isnan(values[:, row, place])
            alone = functools.partial(_row_alone, model, moves[place], row)
            found = self.repricer.only(missing).slope(alone, steps[row], smallness[row])
            found *= 1 / model.names.counts[row]
            values[missing, row, place], errors[missing, row, place] = found.values, found.errors
        return Sensitivity(values, errors)

    def jumps(self) -> Sensitivity:
        """The payout plus the change in value if one name defaults today."""
        repricer = self.repricer
        values, noise, _ = self._short_cuts(None)
        values, errors = values[:, :, 0], np.zeros(values.shape[:2])
        if (served := np.count_nonzero(~np.isnan(values), axis=1) > 0).any():
            base = self._on_pass_grid.only(served).base
            errors[served] = (np.maximum(noise[served], LEVERAGE * base.noise) + 2 * base.bias)[:, None]
        on_grid = functools.cache(self._is_priced_on_grid)
        for row in np.flatnonzero(np.isnan(values).any(axis=0)):
            missing, after = np.isnan(values[:, row]), with_default(repricer.model, int(row))
            some = repricer.only(missing)
            with quietly():
                sooner = [_paid_today(each, after) if on_grid(name) else 0.0 for name, each in some.products.items()]
            change = some.base.change_to(some.under(after))
            values[missing, row], errors[missing, row] = change.values + sooner, change.errors
        return Sensitivity(values, errors, [list(repricer.model.names.labels)])

    def _short_cuts(self, moves: Sequence[Model] | None) -> tuple[Array, Array, Array]:
        """What each class gives for all names at once, and NaN for the rest.

        Then, by product, the error of integration, and whether that is known to be the whole error.
        """
        model, products = self._on_pass_grid.model, list(self.repricer.products.values())
        moves = moves and [self._regridded(each) for each in moves]
        effects = np.full((len(products), len(model.names), len(moves or [None])), np.nan)
        noise, converged = np.zeros(len(products)), np.zeros(len(products), bool)
        # A curve also sets the likelihood of what is given, which no short cut follows.
        for cls in dict.fromkeys(map(type, products)) if model.given is None else ():
            places = [index for index, each in enumerate(products) if type(each) is cls]
            # A link with no density has no slopes. Any other refusal comes again from repricing.
            with accuracy.collecting() as found, contextlib.suppress(LossgridError):
                if (own := _own_short_cut(cls, [products[at] for at in places], model, moves)) is not None:
                    effects[places] = np.moveaxis(own, 0, -1)
            accuracy.report(diagnostics := accuracy.merged(found))
            # A pass by name reports no error of its own. It meets a looser tolerance than a price does, or warns.
            promised = 2 * BY_NAME_SLACK * model.engine.tolerance if diagnostics.nodes else 0.0
            noise[places] = max(promised, LEVERAGE * diagnostics.error)
            converged[places] = diagnostics.nodes and not diagnostics.warnings and _has_one_factor(model)
        return effects, noise, converged

    @functools.cached_property
    def _pass_unit(self) -> float | None:
        """A coarser mesh for the short cuts, if the automatic one would make them slow."""
        names = self.repricer.model.names
        if self.repricer.model.portfolio.loss_unit or names.has_beta_losses:
            return None
        amounts, largest = possible_amounts(names, recovered=False)
        unit, total = automatic_unit(amounts, largest, names.counts), float(largest @ names.counts)
        wanted = total * min(len(names) / _PASS_WORK, 1 / (_FEWEST_STEPS * int(names.counts.sum())))
        return unit * round(wanted / unit) if wanted >= _LEAST_SAVING * unit else None

    def _regridded(self, model: Model) -> Model:
        unit = self._pass_unit
        return model if unit is None else model.replace(portfolio=model.portfolio.patched(loss_unit=unit))

    @functools.cached_property
    def _on_pass_grid(self) -> Repricer:
        own = self.repricer
        return own if self._pass_unit is None else Repricer(own.products, self._regridded(own.model))

    def _largest_shifts(self, moved: Model) -> Array:
        """How far a move takes each row's default probability, at most, in the products' lifetime."""
        model = self.repricer.model
        end = max(each.schedule(model.market).times[-1] for each in self.repricer.products.values())
        times = np.append(np.minimum(model.curves.knots, end), end)
        shifts = np.abs(moved.curves.default_probability(times) - model.curves.default_probability(times)).max(axis=1)
        # Fitting an unmoved quote again may change its last digits.
        return np.where(shifts > 1e-9 * shifts.max() + 1e-15, shifts, 0)

    def _grid_errors(
        self, repricer: Repricer, values: Array, shifts: Array, together: Move, step: float
    ) -> Array | float:
        """The change of each price's grid error when all names move, shared out by their effects and their moves."""
        counts = repricer.model.names.counts
        if not (repricer.base.bias > 1e-12).any():
            return 0.0
        wholes = np.abs(repricer.under(self._regridded(together(step))).bias - repricer.base.bias) / step
        sizes = np.abs(np.nan_to_num(values))
        by_effect = sizes / np.maximum(np.einsum("prm,r->p", sizes, counts), 1e-300)[:, None, None]
        return 2 * wholes[:, None, None] * (by_effect + shifts / max((counts @ shifts).sum(), 1e-300))

    def _is_priced_on_grid(self, name: str) -> bool:
        """Whether its price is that of its profile, rather than of exact legs or a formula of its own."""
        product, price, model = self.repricer.products[name], self.repricer.prices[name], self.repricer.model
        if price.protection_leg is None:
            return False
        profile = product.profile(model, product.schedule(model.market).times)
        return abs(product.price_of(profile, model.market).upfront - price.upfront) <= 1e-13 + price.error


def _has_one_factor(model: Model) -> bool:
    """If so, a pass is never sampled."""
    with accuracy.collecting():
        layouts = [layout(structure, model.names) for _, structure in branches(model.structure)]
    return all(shared == 1 and blocks is None for shared, blocks in layouts)


def _own_short_cut(
    cls: type[Contract], products: Sequence[Contract], model: Model, moves: Sequence[Model] | None
) -> Array | None:
    """``[moves, products, rows]``. A subclass may be priced quite differently, so it must define its own."""
    if "name_effects" not in vars(cls):
        return None
    if moves is not None and "name_effects_of_moves" in vars(cls):
        return cls.name_effects_of_moves(products, model, moves)
    each: Sequence[Model | None] = (None,) if moves is None else moves
    effects = [cls.name_effects(products, model, moved) for moved in each]
    return None if any(own is None for own in effects) else np.array(effects)


def _row_alone(model: Model, move: Move, row: int, amount: float) -> Model:
    return with_row_of(model, move(amount), row)


def _paid_today(product: Contract, model: Model) -> float:
    """What is gained by settling today a default that the time grid spreads over its first step."""
    schedule = product.schedule(model.market)
    if schedule.start:
        return 0.0
    at_once = product.profile(model, np.array([0, _JUST_AFTER_TODAY]))
    coupons = product.coupon * schedule.annuity_weights[0] * at_once.written_down[-1]
    return (1 + schedule.protection_weights[0]) * at_once.loss[-1] + coupons
