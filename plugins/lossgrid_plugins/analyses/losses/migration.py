"""Rating migration, as in CreditMetrics (Gupton, Finger and Bhatia, 1997)."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid import (
    Adjustment,
    Array,
    LossgridError,
    Model,
    NameKeys,
    Names,
    Number,
    Product,
    RatingChanges,
    When,
    parameter,
    report,
    warn,
)
from lossgrid_plugins.analyses.losses import _contribution_tables, _law_tables, _shares
from lossgrid_plugins.analyses.losses._horizon import title_by
from lossgrid_plugins.analyses.losses.distributions import LawAnalysis

# Probabilities are typed or exported to a hundredth of a percent each, and a dated year is a few days off a whole one.
_ROUNDING, _CALENDAR = 5.1e-4, 0.02
_MOST_TIMES_PAR = 3
_AMOUNTS = ("values", "value_today", "rating_losses")


@attrs.frozen(kw_only=True)
class RatingValues(NameKeys):
    values: Mapping[str, Number] | None = parameter(
        default=None, doc="By rating, what one position is worth at the horizon, in currency."
    )
    value_today: Number | None = parameter(
        default=None, doc="The value that changes are measured from; by default that of its `rating` in `values`."
    )
    rating_losses: Mapping[str, Number] | None = parameter(
        default=None, doc="In place of `values`: by rating, what one position loses. A default loses notional × lgd."
    )
    rating_probabilities: Mapping[str, Number] | None = parameter(
        0, 1, default=None, doc="Its own probability of each rating at the horizon. With its PD, they sum to 1."
    )


@attrs.frozen(kw_only=True)
class Migration(LawAnalysis):
    """The law of the loss in value from downgrades and defaults, less the gains from upgrades."""

    per_name_keys = RatingValues

    ratings: Sequence[str] | None = parameter(
        default=None,
        doc="The ratings from best to worst, without default; those of `portfolio.transitions` if left out.",
    )
    large_pool: bool = parameter(default=False, doc="Also give the measures of the large-pool limit.")
    contributions: Number | None = parameter(
        0, 1, default=None, exclusive="both", doc="A confidence level at which to give contributions too."
    )

    def __attrs_post_init__(self) -> None:
        if len(self.horizons) > 1:
            raise LossgridError("the names' values hold at one horizon. Give one.", "horizon")

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        super().check(model, products)
        self._changes(model, self.horizons[0])

    def figures_at(self, model: Model, products: Mapping[str, Product], horizon: When) -> Mapping[str, Any]:
        changes = self._changes(model, horizon)
        figures = self.portfolio_figures(model, horizon, self.large_pool, changes)
        if (level := self.contributions) is not None:
            found = model.contributions(horizon, level, migration=changes)
            figures["contributions"] = _shares.figures(found, model.names, level)
        return figures

    def report_title(self) -> str:
        return title_by("loss in value", self.horizons[-1])

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        found = _law_tables.distribution(figures, outcome="Loss in value")
        if shares := figures.get("contributions"):
            title = f"contributions at {report.formatted(self.contributions, 'level')}"
            found += [table.under("contributions", title) for table in _contribution_tables.contributions(shares)]
        return found

    def _changes(self, model: Model, horizon: When) -> RatingChanges:
        ratings = self._ratings(model)
        probabilities = _probabilities(model, ratings, model.market.time(horizon))
        losses, default_losses = _losses(model.names, _position_sizes(model), ratings)
        for row, rating in np.argwhere(np.isnan(losses) & (probabilities > 0))[:1]:
            raise LossgridError(
                f"{model.names.labels[row]!r} can end in {ratings[rating]}, but has no value there. Give it `values` "
                "or `rating_losses` for every rating; from a file, name their columns in `columns`.",
                "portfolio.values",
            )
        return RatingChanges(probabilities=probabilities, losses=np.nan_to_num(losses), default_losses=default_losses)

    def _ratings(self, model: Model) -> Sequence[str]:
        if (transitions := model.portfolio.transitions) is not None:
            if self.ratings is not None and tuple(self.ratings) != transitions.labels[:-1]:
                raise LossgridError("these differ from the ratings of portfolio.transitions. Remove them.", "ratings")
            return transitions.labels[:-1]
        if not self.ratings or len(set(self.ratings)) < len(self.ratings):
            raise LossgridError(
                'name each rating once, best first, like ["A", "B"]; or give portfolio.transitions.', "ratings"
            )
        return self.ratings


def _by_rating(names: Names, key: str, ratings: Sequence[str]) -> Array:
    """A key's numbers as ``[rows, ratings]``, with NaN where a name has none."""
    table = names.read(RatingValues)[key]
    for label in (label for label in table if label not in ratings):
        raise LossgridError(
            f"{label!r} is not one of the ratings {', '.join(ratings)}. Default is not among them: it takes the "
            "name's default probability and recovery.",
            f"portfolio.{key}",
        )
    return np.column_stack([table.get(rating, np.full(len(names), np.nan)) for rating in ratings])


def _rating_places(names: Names, ratings: Sequence[str]) -> Array:
    """Where each row's rating stands among these, or -1."""
    return np.array([*(ratings.index(each) if each in ratings else -1 for each in names.ratings), -1])[names.rating]


def _unadjusted(model: Model, kept: Sequence[Adjustment]) -> tuple[Model, Array] | None:
    """The model with only these adjustments, and its row for each name. None if that is no different, or invalid."""
    if list(kept) == list(model.portfolio.adjust):
        return None
    try:
        plain = model.replace(portfolio=attrs.evolve(model.portfolio, adjust=kept), fixed_curves=None)
    except LossgridError:
        return None
    rows = {label: row for row, label in enumerate(plain.names.labels)}
    found = [rows.get(label, -1) for label in model.names.labels]
    return None if -1 in found else (plain, np.array(found))


def _position_sizes(model: Model) -> Array:
    """Each position as a multiple of the one whose values were given, where adjustments resize or empty it."""
    names, adjust = model.names, model.portfolio.adjust
    sizes, moved = np.ones(len(names)), {key.partition(".")[0] for each in adjust for key in (*each.scale, *each.shift)}
    if any(each.set and each.set.notional == 0 for each in adjust):
        sizes[names.notionals == 0] = 0
    if "notional" not in moved:
        return sizes
    if moved.intersection(_AMOUNTS):
        raise LossgridError("a position's values follow its notional. Change only one of them.", "portfolio.adjust")
    if (plain := _unadjusted(model, [attrs.evolve(each, scale={}, shift={}) for each in adjust])) is None:
        raise LossgridError("the notionals cannot be changed this way. Change them in the file.", "portfolio.adjust")
    stated = plain[0].names.notionals[plain[1]]
    return np.divide(names.notionals, stated, out=sizes, where=stated > 0)


def _probabilities(model: Model, ratings: Sequence[str], years: float) -> Array:
    """Each row's own probabilities, or else its rating's row of the matrix."""
    names, transitions = model.names, model.portfolio.transitions
    given = _by_rating(names, "rating_probabilities", ratings)
    own, probabilities = ~np.isnan(given).all(axis=1), np.nan_to_num(given)
    pds = model.curves.default_probability(years)[:, 0]
    # A stress changes the default probability, and the other ratings then share the rest in their old proportions.
    totals = probabilities.sum(axis=1) + pds
    stressed = np.zeros(len(names), bool)
    if own.any() and (plain := _unadjusted(model, ())) is not None:
        stressed = ~np.isclose(plain[0].curves.default_probability(years)[plain[1], 0], pds, rtol=1e-9, atol=0)
    elif model.portfolio.adjust:
        stressed[:] = True
    # The stressed probability says nothing of what the others summed to, so they need only stay within 1.
    off = np.where(stressed, totals - pds - 1, np.abs(totals - 1)) > _ROUNDING
    for row in np.flatnonzero(own & off)[:1]:
        raise LossgridError(
            f"those of {names.labels[row]!r} and its default probability by the horizon, {pds[row]:.4g}, sum to "
            f"{totals[row]:.6g}. Make them sum to 1.",
            "portfolio.rating_probabilities",
        )
    if not own.all():
        places = _rating_places(names, ratings)
        for label in names.labels[np.logical_and(~own, (places < 0) | (transitions is None))][:1]:
            message = f"{label!r} needs a `rating` from `transitions` other than default, or `rating_probabilities`."
            raise LossgridError(message, "portfolio")
        if transitions is None or round(years) < 1 or abs(years - round(years)) > _CALENDAR:
            raise LossgridError(f"a one-year matrix does not give {years:g} years. Give whole years.", "horizon")
        probabilities[~own] = transitions.over(round(years))[places[~own], :-1]
    return probabilities


def _losses(names: Names, sizes: Array, ratings: Sequence[str]) -> tuple[Array, Array]:
    """The loss in each rating, and what a default loses on top of notional × loss fraction."""
    values, losses = _by_rating(names, "values", ratings), _by_rating(names, "rating_losses", ratings)
    value_today = names.read(RatingValues)["value_today"]
    valued, stated = ~np.isnan(values).all(axis=1), ~np.isnan(value_today)
    for label in names.labels[(valued | stated) & ~np.isnan(losses).all(axis=1)][:1]:
        message = f"{label!r} has these beside `values` or `value_today`. Give it only one kind."
        raise LossgridError(message, "portfolio.rating_losses")
    places = _rating_places(names, ratings)
    today = np.where(stated, value_today, np.where(places >= 0, values[np.arange(len(names)), places], np.nan))
    for label in names.labels[valued & np.isnan(today)][:1]:
        message = f"{label!r} has no value in its `rating` to measure changes from. Give one, or a `value_today`."
        raise LossgridError(message, "portfolio.values")
    _warn_of_units(names, sizes * np.fmax.reduce(values, axis=1))
    by_rating = np.where(np.reshape(valued, (-1, 1)), today[:, None] - values, losses)
    return sizes[:, None] * by_rating, np.where(valued, sizes * today - names.notionals, 0.0)


def _warn_of_units(names: Names, highest_values: Array) -> None:
    """Values are amounts, but a default recovers a fraction of the notional. Prices per 100 would mix two units."""
    recovered = names.notionals * (1 - names.lgds)
    doubtful = (recovered > 0) & ((highest_values > _MOST_TIMES_PAR * names.notionals) | (highest_values < recovered))
    for row in np.flatnonzero(doubtful)[:1]:
        warn(
            f"portfolio.values and the notional seem to be in different units in {doubtful.sum():,} rows. "
            f"{names.labels[row]!r} is worth up to {highest_values[row]:,.10g}, but has a notional of "
            f"{names.notionals[row]:,.10g} and recovers {recovered[row]:,.10g}. Give both in currency."
        )
