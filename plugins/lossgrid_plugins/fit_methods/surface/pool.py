"""A pool's prices as linear functions of the law of its conditional default probability."""

import functools
from collections.abc import Callable, Iterable, Sequence

import attrs
import numpy as np

from lossgrid import Array, FactorStructure, HazardCurves, LossgridError, Model, Names, Price, Product, Profile
from lossgrid_plugins.fit_methods.surface import grid
from lossgrid_plugins.fit_methods.surface.quotes import quote_of
from lossgrid_plugins.products.index import Index
from lossgrid_plugins.products.tranche import Tranche

# A cumulative hazard at which default is certain to the last digit, and a time that is as good as none.
_CERTAIN, _INSTANT = 40.0, 1e-9
# The gap in upfront that `check_linear` allows. A linear product passes to within its time grid's error, far below.
_NOT_LINEAR = 2e-3
# These lose the same on a given pool loss at any date, so one pass over the levels serves every date and maturity.
_TIMELESS = (Tranche, Index)


@attrs.frozen(eq=False)
class LinearPrice:
    """A figure that is `constant` plus, at each time, the mean of `values` over the law of the level."""

    constant: float
    #: ``[times, levels]``.
    values: Array


class Pool:
    """A model's names and the dates of some products, with the pool's expected losses at each level.

    A level is the names' mean conditional default probability, weighted by their loss at default. Within it,
    the names' hazards keep the proportions that they have at the last date, or with `alike` are all equal.
    """

    def __init__(self, model: Model, products: Iterable[Product], levels: Array, *, alike: bool = False) -> None:
        self.model, self.levels = model, levels
        self.times = np.unique(np.concatenate([each.schedule(model.market).times for each in products]))
        losses = model.names.counts * model.names.notionals * model.names.lgds
        #: Each row's weight in the pool, and its default probabilities ``[rows, times]``.
        self.shares = losses / (losses.sum() or 1)
        self.probabilities = model.curves.default_probability(self.times)
        self.mean_probabilities = self.shares @ self.probabilities
        if not len(grid.distinct_knots(self.mean_probabilities)):
            raise LossgridError("the pool's loss is certain, so no copula changes a price. Check its spreads.")
        #: Whether all names have one default curve, so that the levels describe the pool exactly.
        self.is_uniform = bool(np.ptp(self.probabilities, axis=0).max() <= 1e-12)
        self._alike = alike or self.is_uniform
        self._profiles: dict[Product, tuple[Array, Array, float]] = {}
        self._errors: dict[tuple[Product, float], LinearPrice] = {}
        self._whole_prices: dict[Product, Price] = {}

    def price(self, product: Product, laws: Array) -> Price:
        """The price if the level has these probabilities, ``[times, levels]``."""
        loss, written_down, _ = self._profile(product)
        own = laws[np.searchsorted(self.times, product.schedule(self.model.market).times)]
        return self._price_of(product, np.sum(own * loss, axis=1), np.sum(own * written_down, axis=1))

    def upfront(self, product: Product) -> LinearPrice:
        return self._linear(product, lambda price: price.upfront)

    def error(self, product: Product, at: float | None = None) -> LinearPrice:
        """The model's upfront less the quoted one. `at` stands in for the quote's mid."""
        quote = quote_of(product)
        key = product, quote.mid if at is None else at
        if key not in self._errors:
            self._errors[key] = self._linear(product, lambda price: quote.error(price, at))
        return self._errors[key]

    def _linear(self, product: Product, figure: Callable[[Price], float]) -> LinearPrice:
        """A price is linear in its profile, so a figure's slopes are found by moving one date at a time."""
        times = product.schedule(self.model.market).times
        loss, written_down, _ = self._profile(product)
        nothing, moves = np.zeros(len(times)), np.eye(len(times)) / 2
        constant = figure(self._price_of(product, nothing, nothing))
        per_loss = 2 * (np.array([figure(self._price_of(product, move, nothing)) for move in moves]) - constant)
        per_write_down = 2 * (np.array([figure(self._price_of(product, nothing, move)) for move in moves]) - constant)
        values = np.zeros((len(self.times), len(self.levels)))
        values[np.searchsorted(self.times, times)] = per_loss[:, None] * loss + per_write_down[:, None] * written_down
        return LinearPrice(constant, values)

    def _price_of(self, product: Product, loss: Array, written_down: Array) -> Price:
        profile = Profile(loss=loss, written_down=written_down, outstanding=self._profile(product)[2])
        price = product.price_of(profile, self.model.market)
        if product.quote is None or product.quote.conventional_spread is None:
            return price
        # Only a price from `Product.price` can convert a conventional spread.
        if product not in self._whole_prices:
            self._whole_prices[product] = product.price(self._levels_as_times)
        legs = {key: getattr(price, key) for key in ("upfront", "par_spread", "protection_leg", "annuity")}
        return attrs.evolve(self._whole_prices[product], **legs)

    def independent_at(self, hazards: Array) -> Model:
        """Independent names that reach these cumulative hazards, ``[rows, times]``, at the times 1, 2, 3..."""
        curves = HazardCurves(np.arange(1.0, hazards.shape[1] + 1), np.diff(hazards, prepend=0).clip(0))
        return self.model.replace(structure=_Independent(), fixed_curves=curves)

    @functools.cached_property
    def _hazards(self) -> Array:
        """Each row's cumulative hazard at each level, ``[rows, levels]``."""
        rows, inner = len(self.shares), self.levels[1:-1]
        if self._alike:
            hazards = np.tile(-np.log1p(-inner), (rows, 1))
        else:
            last = -np.log1p(-self.probabilities[:, -1].clip(0, 1 - 1e-12))
            logs = np.log(np.maximum(last, 1e-4 * self.shares @ last))[:, None]
            shifts, step = np.zeros(len(inner)), 32.0
            for _ in range(45):
                shifts += np.where(self.shares @ grid.probability(logs + shifts) < inner, step, -step)
                step /= 2
            hazards = np.minimum(np.exp(logs + shifts), _CERTAIN)
        return np.c_[np.zeros(rows), hazards, np.full(rows, _CERTAIN)]

    @functools.cached_property
    def _levels_as_times(self) -> Model:
        return self.independent_at(self._hazards[:, 1:])

    def _profile(self, product: Product) -> tuple[Array, Array, float]:
        """The expected loss and write-down, ``[times or 1, levels]``, and the outstanding fraction."""
        if product not in self._profiles:
            if type(product) not in _TIMELESS:
                self._profiles[product] = self._profile_by_date(product)
            elif (bare := _without_dates(product)) != product:
                self._profiles[product] = self._profile(bare)
            else:
                profile = product.profile(self._levels_as_times, np.arange(float(len(self.levels))))
                self._profiles[product] = profile.loss[None], profile.written_down[None], profile.outstanding
        return self._profiles[product]

    def _profile_by_date(self, product: Product) -> tuple[Array, Array, float]:
        times = product.schedule(self.model.market).times
        profiles = [product.profile(model, times) for model in self._held_at_each_level]
        loss, written_down = ([getattr(each, key) for each in profiles] for key in ("loss", "written_down"))
        return np.transpose(loss), np.transpose(written_down), profiles[0].outstanding

    @functools.cached_property
    def _held_at_each_level(self) -> Sequence[Model]:
        """Independent names that reach a level at once, and stay there."""
        knots, structure = np.array([_INSTANT, 1]), _Independent()
        curves = (HazardCurves(knots, np.c_[each / _INSTANT, 0 * each]) for each in self._hazards.T)
        return [self.model.replace(structure=structure, fixed_curves=each) for each in curves]


def _without_dates(product: Product) -> Product:
    """A product with the same profile, which all those that differ only in their schedules and quotes share."""
    if isinstance(product, Tranche):
        return Tranche(
            attachment=product.attachment, detachment=product.detachment, amortize=product.amortize, maturity=1
        )
    return Index(maturity=1)


def has_independent_losses(model: Model) -> bool:
    """Whether each name's loss at default is independent of the factor and of how it defaults."""
    return not (model.names.loss_depends_on_factor or any(law.ranked for law in model.names.laws))


def check_pool(model: Model) -> None:
    """Refuse a model whose loss at a date does not follow from the names' default probabilities at that date."""
    names = model.names
    if model.given is not None:
        raise LossgridError("quotes are today's prices, with nothing given. Remove this table.", "given")
    if names.has_borrowers or np.isfinite(model.maturities).any():
        raise LossgridError(
            "the implied surface and the price bounds serve pools whose names have no `borrower` or `maturity`. "
            "Remove those keys.",
            "portfolio",
        )
    if model.engine.simulated_paths():
        raise LossgridError("the implied surface and the price bounds need exact prices. Remove `type`.", "engine")


def check_linear(model: Model, name: str, product: Product) -> None:
    """Refuse a product whose price does not follow from the law of the loss at each date, such as an option.

    The test is a pool in which all names default together, whose law lies on the levels 0 and 1 alone.
    """
    if type(product) in _TIMELESS:
        return
    curves = HazardCurves.flat(np.full(len(model.names), 0.03))
    together = model.replace(structure=_Together(), fixed_curves=curves)
    pool = Pool(together, [product], np.array([0.0, 1.0]))
    laws = np.c_[1 - pool.mean_probabilities, pool.mean_probabilities]
    try:
        unquoted = attrs.evolve(product, quote=None)
        gap = pool.price(unquoted, laws).upfront - unquoted.price(together).upfront
    except LossgridError:
        gap = np.inf
    if not abs(gap) < _NOT_LINEAR:
        raise LossgridError(
            "its price does not follow from the law of the pool's loss at each date, which is all that the implied "
            "surface and the price bounds work with. Leave it out of the quotes and the bounds.",
            f"products.{name}",
        )


@attrs.frozen
class _Independent(FactorStructure):
    """Independent defaults, whatever links the names have of their own."""

    def dimension(self, names: Names) -> int:
        return 1

    def conditional(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return u + np.zeros_like(v[0])


@attrs.frozen
class _Together(_Independent):
    """The factor is every name's own uniform."""

    def conditional(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return (v[0] < u).astype(float)

    def breakpoints(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return u.reshape(-1, u.shape[1])
