"""Finding the real parameters that an object declares, and copies of it with one of them moved."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid.core.accuracy import warn
from lossgrid.core.parameters import Terms
from lossgrid.core.parameters.convert import keys_of
from lossgrid.core.parameters.declaration import Domain
from lossgrid.interfaces.loss_law import LossLaw
from lossgrid.io.readers import TableSource
from lossgrid.model.model import Model

_RELATIVE_STEP = 2e-3
_MOST_IN_A_TABLE = 200


@attrs.frozen(eq=False)
class Bump:
    """One real parameter, by its dotted key, with a step that suits its size and range."""

    path: str
    step: float
    #: The whole object, with this much added to the parameter.
    moved: Callable[[float], Any]

    def inside(self, key: object, rebuilt: Callable[[Any], Any]) -> "Bump":
        """The same parameter, as seen from the object that holds this one under `key`."""
        path = f"{key}.{self.path}" if self.path else str(key)
        return Bump(path, self.step, lambda amount: rebuilt(self.moved(amount)))


def model_bumps(model: Model) -> Iterator[Bump]:
    """The parameters of the structure, and of the links and the loss law set for the whole portfolio."""
    for bump in bumps(model.structure):
        yield bump.inside("model", lambda structure: model.replace(structure=structure))
    for bump in bumps(model.portfolio, ("copula", "loading", "correlation", "loss")):
        yield bump.inside("portfolio", lambda portfolio: model.replace(portfolio=portfolio))


def bumps(terms: Terms, keys: Iterable[str] | None = None) -> Iterator[Bump]:
    """The real parameters under these keys. By default they are the class's `risk_keys`, or else all of its keys."""
    cls: type = type(terms)
    declared = keys_of(cls)
    for key in getattr(terms, "risk_keys", declared) if keys is None else keys:
        found = list(_within(getattr(terms, key, None), declared[key].domain))
        if len(found) > _MOST_IN_A_TABLE and declared[key].domain.fit_method is not None:
            warn(f"There are no sensitivities to the {len(found):,} fitted numbers of `{key}`, which are too many.")
            continue
        for bump in found:
            outer = bump.inside(key, functools.partial(_with_key, terms, key))
            if not (isinstance(terms, LossLaw) and _moves_losses(terms, outer)):
                yield outer


def _within(value: Any, domain: Domain) -> Iterator[Bump]:
    if isinstance(value, float):
        yield Bump("", _step(value, domain), lambda amount: type(value)(value + amount))
    elif isinstance(value, Terms) and not isinstance(value, TableSource):
        yield from bumps(value)
    elif isinstance(value, tuple) and domain.shares is not None:
        for index in (index for index, share in enumerate(value) if share < 1):
            yield Bump(str(index), _RELATIVE_STEP, functools.partial(_with_share, value, index))
    elif _is_correlation_matrix(value):
        for row, column in itertools.combinations(range(len(value)), 2):
            step = _step(value[row][column], Domain(low=-1, high=1))
            yield Bump(f"{row}.{column}", step, functools.partial(_with_pair, value, row, column))
    elif isinstance(value, tuple):
        for index, entry in enumerate(value):
            for bump in _within(entry, domain):
                yield bump.inside(index, functools.partial(_with_entry, value, index))
    elif isinstance(value, Mapping):
        for key, entry in value.items():
            for bump in _within(entry, domain):
                label = f"{key:g}" if isinstance(key, float) else key
                yield bump.inside(label, functools.partial(_with_item, value, key))


def _step(value: float, domain: Domain) -> float:
    """Prices bend sharply near the end of a range, as at a loading of 1."""
    step, room = _RELATIVE_STEP * max(abs(value), 0.25), min(value - domain.low, domain.high - value)
    return min(step, room / 50) if room > 1e-4 * step else step


def _moves_losses(law: LossLaw, bump: Bump) -> bool:
    """A possible loss cannot move a little and stay on the loss grid."""
    for amount in (bump.step, -bump.step):
        try:
            return not np.array_equal(bump.moved(amount).support(), law.support())
        except ValueError:
            continue
    return False


def _is_correlation_matrix(value: Any) -> bool:
    if not (isinstance(value, tuple) and value and all(isinstance(row, tuple) for row in value)):
        return False
    return all(len(row) == len(value) and row[index] == 1 for index, row in enumerate(value))


def _with_key(terms: Terms, key: str, value: Any) -> Terms:
    return attrs.evolve(terms, **{key: value})


def _with_entry(entries: tuple[Any, ...], index: int, value: Any) -> tuple[Any, ...]:
    return (*entries[:index], value, *entries[index + 1 :])


def _with_item(table: Mapping[Any, Any], key: Any, value: Any) -> dict[Any, Any]:
    return {**table, key: value}


def _with_share(shares: tuple[float, ...], index: int, amount: float) -> tuple[float, ...]:
    """The other shares make room in proportion."""
    scale = 1 - amount / (1 - shares[index])
    return _with_entry(tuple(share * scale for share in shares), index, shares[index] + amount)


def _with_pair(matrix: tuple[tuple[float, ...], ...], row: int, column: int, amount: float) -> Any:
    moved = np.array(matrix)
    moved[[row, column], [column, row]] += amount
    return moved.tolist()
