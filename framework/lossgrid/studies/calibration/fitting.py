"""One calibration, and an account of how it went."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.pricing.price import Price
from lossgrid.pricing.quote import Quote
from lossgrid.studies.calibration.ladder import descend_ladder
from lossgrid.studies.calibration.problem import Objective, Problem, Trial
from lossgrid.studies.calibration.reach import unreachable
from lossgrid.studies.calibration.search import Found, explore, polish

# A part of a key's range, and a change in upfront: a thousandth of a basis point.
_FAR, _NO_CHANGE = 0.4, 1e-7


class Fitting:
    """Keeps the best of the searches asked of it."""

    def __init__(self, problem: Problem) -> None:
        self._space, self._settings = problem.space, problem.settings
        self._rough, self._exact = Objective(problem, rough=True), Objective(problem)
        self._found: list[Found] = []

    @property
    def best(self) -> Found:
        return min(self._found, key=lambda found: found.trial.cost)

    @property
    def kind_of_search(self) -> str:
        return "local" if self._space.ladders else self._settings.search

    def search(self) -> None:
        """Search as the settings say, knowing nothing of earlier fits."""
        self.descend(explore(self._rough) if self.kind_of_search == "global" else self._space.first(), warm=False)

    def descend(self, start: Array, *, warm: bool = True) -> None:
        if self._space.ladders:
            found = descend_ladder(self._exact, start, self._settings.max_steps, warm=warm)
        else:
            found = polish(self._exact, start, self._settings.max_steps)
        self._found.append(Found(self._exact.at(self._space.ordered(found.trial.point)), found.converged))

    def adopt(self, point: Array, *, converged: bool) -> None:
        """Take a fit that was found elsewhere."""
        self._found.append(Found(self._exact.at(point), converged))

    def outcome(self, *, thorough: bool = True) -> dict[str, Any]:
        """The figures under ``calibration``. Whatever should give pause is also a warning."""
        trial, quotes = self.best.trial, self._exact.quotes
        parameters = self._space.parameters(trial.point)
        pairs = zip(self._space.unknowns, parameters.items(), strict=True)
        refusals = [*self._rough.refusals, *self._exact.refusals]
        figures = {
            "parameters": parameters,
            "errors": dict(zip(quotes, trial.errors.tolist(), strict=True)),
            "rmse": math.sqrt(np.mean(trial.errors**2)),
            "converged": self.best.converged,
            "at_bound": [path for each, (path, value) in pairs if each.at_bound(value)],
            "inside_bid_ask": {name: _inside(quote, trial.prices[name]) for name, quote in quotes.items()},
            "unreachable": unreachable(self._rough, self._exact, trial) if thorough else {},
            "evaluations": len(self._rough.trials) + len(self._exact.trials),
        }
        if refusals:
            accuracy.warn(f"The fit passed over trial points that the model refuses, such as: {refusals[0]}")
        self._warn(figures, trial)
        for path in self._idle(trial) if thorough else ():
            accuracy.warn(
                f"No quote responds to {path}, so its fitted value means nothing. "
                "Quote a product that depends on it, or give it a value."
            )
        return figures

    def _idle(self, trial: Trial) -> Iterator[str]:
        """The keys that can move far without moving any error."""
        for path, part in zip(self._space.parameters(trial.point), self._space.slices, strict=True):
            point = trial.point.copy()
            point[part] += np.where(point[part] < 0.5, _FAR, -_FAR)
            if np.abs(self._exact.at(point).errors - trial.errors).max() < _NO_CHANGE:
                yield path

    def _warn(self, figures: dict[str, Any], trial: Trial) -> None:
        if not figures["converged"]:
            accuracy.warn(
                f"The fit did not converge in {self._settings.max_steps} steps. "
                "Raise `calibration.max_steps`, or fit fewer keys."
            )
        for path in figures["at_bound"]:
            accuracy.warn(f"The fitted {path} is at an end of its range.")
        for name, (low, high) in figures["unreachable"].items():
            accuracy.warn(
                f"No value of the fitted keys reaches the quote of {name}: the model gives {low:.6g} to {high:.6g}. "
                "Check the quote, widen the ranges, or change the model."
            )
        if len(trial.errors) < self._space.size and not self._space.ladders:
            accuracy.warn(
                f"There are more free parameters ({self._space.size}) than quotes ({len(trial.errors)}), "
                "so other values may fit as well. Fix some, or add quotes."
            )


def _inside(quote: Quote, price: Price) -> bool | None:
    if quote.bid is None:
        return None
    return bool(quote.error(price, quote.bid) * quote.error(price, quote.ask) <= 0)
