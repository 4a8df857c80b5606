"""Warning of each change that has no effect, or is largely undone.

A change has no effect if the figures are the same without it. The grid shows that for its own axes, and the base
case for a scenario's only change. Any other change is left out in one more run.
"""

from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.errors import LossgridError
from lossgrid.studies.deal import Deal
from lossgrid.studies.scenarios.causes import WithAndWithout
from lossgrid.studies.scenarios.change import Change
from lossgrid.studies.scenarios.measures import Measures, Outcome, agree, alike
from lossgrid.studies.scenarios.scenario import Scenario, axes, changes_at, grid_point, grid_shape

# Rows of names times factor nodes. Beyond this, a change that visibly moves the model is trusted without a run.
_COSTLY_RUN = 2e7
# These say how a figure is computed. Scenarios change them to show that the figures stay the same.
_NUMERICAL_KEYS = (("engine",), ("portfolio", "loss_unit"))


@attrs.frozen(kw_only=True, eq=False)
class Review:
    """One scenario, after it has run."""

    name: str
    scenario: Scenario
    #: One for each point of its grid.
    outcomes: Sequence[Outcome]
    base: Deal
    base_measures: Measures
    #: The deal under some of the scenario's changes, and a way to run one.
    deal_with: Callable[[Sequence[Change]], Deal]
    run: Callable[[Deal], Outcome]

    def warnings(self) -> list[str]:
        ran = [index for index, outcome in enumerate(self.outcomes) if outcome.refusal is None]
        if not ran:
            return []
        if not self.outcomes[ran[0]].measures:
            return [f"The scenario {self.name} shows nothing: no product or analysis has a figure to compare."]
        with accuracy.collecting():  # The scenario's own run has given any warnings of its models.
            for order in (ran[::-1], ran):
                changes = changes_at(self.scenario, index := max(order, key=self._distance_from_base))
                if (whole := self.deal_with(changes)) != self.base:
                    break
            found = [*self._of_changes(index, changes, whole), *self._of_implied_keys(index, whole)]
        return [f"In the scenario {self.name}, {text}" for text in found]

    def _distance_from_base(self, index: int) -> tuple[bool, int]:
        """Grids often hold the base case, where no cause would show."""
        moved = sum(not change.is_neutral for change in grid_point(self.scenario, index))
        return not alike(self.outcomes[index].measures, self.base_measures), moved

    def _of_changes(self, index: int, changes: Sequence[Change], whole: Deal) -> Iterator[str]:
        idle = all(each.refusal or alike(each.measures, self.base_measures) for each in self.outcomes)
        found = []
        for change in (each for each in changes if not _is_numerical(each)):
            try:
                found.append(self._of_change(index, change, changes, whole, idle))
            except LossgridError:
                found.append(None)  # The other changes need this one.
        yield from filter(None, found)
        if idle and found and not any(found):
            yield "the changes together have no effect: they cancel out, or no figure depends on them."

    def _of_change(self, index: int, change: Change, changes: Sequence[Change], whole: Deal, idle: bool) -> str | None:
        others = [each for each in changes if each is not change]
        pair = WithAndWithout(change, self.deal_with(others) if others else self.base, whole)
        if cause := pair.undoing(self.base):
            verdict = "is largely undone" if pair.moves_the_model and not idle else "has no effect"
            return f"the change to {change.dotted} {verdict}: {cause}"
        if pair.is_of_matched_curves:
            return None  # The index was stressed too, and the names rightly follow it.
        if (varies := self._varies_along(change)) is None:
            varies = not idle if not others else self._matters(pair, self.outcomes[index])
        return None if varies else f"the change to {change.dotted} has no effect: {pair.why_idle()}"

    def _varies_along(self, change: Change) -> bool | None:
        """Whether the figures differ along the change's own axis; None if it has none that could show it."""
        for place, axis in enumerate(axes(self.scenario)):
            if (axis.key, axis.path) == (change.key, change.path) and len(axis.value) > 1:
                points = np.arange(len(self.outcomes)).reshape(grid_shape(self.scenario))
                lines = np.moveaxis(points, place, -1).reshape(-1, len(axis.value))
                ran = [[self.outcomes[at].measures for at in line if not self.outcomes[at].refusal] for line in lines]
                if any(len(line) > 1 for line in ran):
                    return any(not alike(line[0], other) for line in ran for other in line[1:])
        return None

    def _matters(self, pair: WithAndWithout, outcome: Outcome) -> bool:
        costly = outcome.diagnostics.nodes * len(pair.whole.built.names) > _COSTLY_RUN
        if costly and pair.moves_the_model:
            return True
        without = self.run(pair.without)
        return without.refusal is not None or not alike(without.measures, outcome.measures)

    def _of_implied_keys(self, index: int, whole: Deal) -> Iterator[str]:
        """A product that implies a key from its quote, such as an option's volatility, stays at that quote."""
        for name, product in whole.products.items():
            key = (f"products.{name}", "upfront")
            if product.quote is None or product != self.base.products.get(name):
                continue
            unmoved = agree(self.outcomes[index].measures[key], self.base_measures[key])
            if unmoved and product.with_implied_keys(whole.built) != product.with_implied_keys(self.base.built):
                yield (
                    f"the change in the price of {name} is undone: a key of it is implied from its `quote` again. "
                    "Give that key, such as a volatility, in place of the quote."
                )


def _is_numerical(change: Change) -> bool:
    return any(change.path[: len(start)] == start for start in _NUMERICAL_KEYS)
