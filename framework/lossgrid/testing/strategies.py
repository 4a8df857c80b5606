"""Strategies that are read off the declared keys."""

import collections.abc
import functools
import itertools
import typing
from collections.abc import Iterator
from typing import Any, Literal, TypeVar

import hypothesis
import numpy as np
from hypothesis import strategies as st

from lossgrid.core import accuracy, registry
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters import Domain, Terms, When
from lossgrid.core.parameters.convert import Key, is_interface, keys_of, options_of
from lossgrid.interfaces.copula import Copula
from lossgrid.interfaces.engine import Engine
from lossgrid.interfaces.loss_law import LossLaw
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.io.readers import TableSource
from lossgrid.model.model import Model
from lossgrid.portfolio.portfolio import Portfolio
from lossgrid.testing.samples import sample_portfolio

T = TypeVar("T")

#: Drawn portfolios call their first names, their sectors and their groups this, so drawn text refers to them.
LABELS = ("1", "2")
_SPAN, _RATE_SPAN, _STEPS = 10.0, 0.2, 20
_DEEPEST = 2
_ATTEMPTS, _SUBSETS = 8, 64
_LISTS = (tuple, list, collections.abc.Sequence)


def instances(cls: type[T], /, **fixed: Any) -> st.SearchStrategy[T]:
    """Valid instances of a `Terms` class; for an interface, such as `Copula`, of any installed type.

    Numbers come from their declared ranges, ends included; a wide range is cut to a span of 10. A keyword
    fixes a key to a value, or draws it from a strategy.
    """
    if not (isinstance(cls, type) and issubclass(cls, Terms)):
        raise LossgridError(f"{cls!r} is not a subclass of lossgrid.Terms. Give the class, not an instance.")
    return _instances(cls, fixed, 0)


@st.composite
def _portfolios(draw: st.DrawFn, max_rows: int) -> Portfolio:
    # Several laws at once would make their common grid very fine.
    law = draw(st.none() | instances(LossLaw))  # type: ignore[type-abstract]
    names = []
    for row in range(draw(st.integers(len(LABELS), max_rows))):
        labelled = row < len(LABELS)
        label = st.just(LABELS[row]) if labelled else st.sampled_from(LABELS)
        loss = {"loss": law} if law and draw(st.booleans()) else {"lgd": draw(st.sampled_from([0.6, 0.7, 0.25, 1.0]))}
        name = {"name": str(row + 1), "sector": draw(label), "group": draw(label), **loss}
        name["count"] = 1 if labelled else draw(st.integers(1, 4))
        name["notional"] = draw(st.integers(1, 3))
        name["hazard"] = draw(st.floats(0.001, 0.3))
        names.append(name)
    return Portfolio(names=names)  # type: ignore[arg-type]


def portfolios(*, max_rows: int = 6) -> st.SearchStrategy[Portfolio]:
    """Small portfolios of unequal names, some of which have an installed loss law.

    Rows are called "1", "2" and so on. There are two sectors and two groups, both called "1" and "2".
    """
    if max_rows < len(LABELS):
        raise LossgridError(f"{max_rows} is too few. Give at least {len(LABELS)}.", "max_rows")
    return _portfolios(max_rows)


@st.composite
def _models(draw: st.DrawFn, portfolio: Any, structure: Any, engine: Any) -> Model:
    pool, arguments = _drawn(draw, portfolio), () if engine is None else (_drawn(draw, engine),)
    for _ in range(_ATTEMPTS):
        try:
            return Model(pool, _drawn(draw, structure), *arguments)
        except LossgridError as error:
            hypothesis.note(f"Refused: {error}")
    hypothesis.reject()


def models(
    *,
    portfolio: Portfolio | st.SearchStrategy[Portfolio] | None = None,
    structure: FactorStructure | st.SearchStrategy[FactorStructure] | None = None,
    engine: Engine | st.SearchStrategy[Engine] | None = None,
) -> st.SearchStrategy[Model]:
    """Whole models: by default any of `portfolios` under any installed structure, on the default engine."""
    return _models(
        portfolios() if portfolio is None else portfolio,
        instances(FactorStructure) if structure is None else structure,
        engine,
    )


def _drawn(draw: st.DrawFn, value: Any) -> Any:
    return draw(value) if isinstance(value, st.SearchStrategy) else value


@st.composite
def _instances(draw: st.DrawFn, cls: Any, fixed: dict[str, Any], depth: int) -> Any:
    if is_interface(cls):
        offered = [entry.cls for entry in registry.installed().types(cls).values()]
        cls = draw(st.sampled_from([each for each in offered if depth < _DEEPEST or not _holds(each, cls)]))
    for _ in range(_ATTEMPTS):
        if (made := _attempt(draw, cls, fixed, depth)) is not None:
            return made
    hypothesis.reject()


def _holds(cls: type, interface: type) -> bool:
    """Whether a class nests its own interface, as a mixture does."""
    return any(interface in _parts(key.annotation) for key in keys_of(cls).values())


def _parts(annotation: Any) -> list[Any]:
    return [annotation, *(part for each in typing.get_args(annotation) for part in _parts(each))]


def _attempt(draw: st.DrawFn, cls: Any, fixed: dict[str, Any], depth: int) -> Any:
    """Rules between keys are not declared, so optional keys are toggled until the class accepts them."""
    # Lists of one length suit shares and their siblings.
    length, coarse = draw(st.sampled_from([2, 1, 3])), issubclass(cls, LossLaw)
    needed = {name: _drawn(draw, value) for name, value in fixed.items()}
    choices, optional = {}, []
    for name, key in keys_of(cls).items():
        if name in fixed or _is_setting(cls, key):
            continue
        choices[name] = _values(key.annotation, key.domain, length, coarse, depth)
        if key.required and choices[name] is None:
            raise LossgridError(f"no value can be drawn for it. Fix it: instances({cls.__name__}, {name}=...).", name)
        if key.required:
            needed[name] = draw(choices[name])  # type: ignore[arg-type]
        elif choices[name] is not None:
            optional.append(name)
    value = functools.cache(lambda name: draw(choices[name]))  # type: ignore[arg-type]
    wanted, refusal = {name for name in optional if not draw(st.booleans())}, None
    for toggled in itertools.islice(_subsets(optional), _SUBSETS):
        arguments = {name: value(name) for name in optional if (name in wanted) != (name in toggled)}
        try:
            with accuracy.collecting():
                made = cls(**needed, **arguments)
                if isinstance(made, Copula):
                    made.check_complete()
                if isinstance(made, FactorStructure):
                    _require_probabilities(made)
                return made
        except LossgridError as error:
            refusal = refusal or error
    hypothesis.note(f"{cls.__name__} refused: {refusal}")
    return None


def _subsets(names: list[str]) -> Iterator[tuple[str, ...]]:
    return itertools.chain.from_iterable(itertools.combinations(names, size) for size in range(len(names) + 1))


def _is_setting(cls: type, key: Key) -> bool:
    """Inherited optional keys, such as `tolerance`, `quote` and `separator`, say nothing about the plugin."""
    bases = [base for base in cls.__mro__ if is_interface(base) or base is TableSource]
    inherited = any(key.name in keys_of(base) for base in bases)
    return inherited and not key.required and key.name != "rotation"


def _values(annotation: Any, domain: Domain, length: int, coarse: bool, depth: int) -> st.SearchStrategy[Any] | None:
    """None for what cannot be drawn, such as a function or a file."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    inner = functools.partial(_values, domain=domain, length=length, coarse=coarse, depth=depth)
    if annotation == When:
        return st.sampled_from([5.0, 3.0, 1.0, 0.5])
    if len(options := options_of(annotation)) > 1:
        found = [each for each in map(inner, options) if each is not None]
        return st.one_of(found) if found else None
    if annotation in (float, int):
        return _floats(domain, coarse) if annotation is float else _integers(domain)
    if annotation in (bool, str) or origin is Literal:
        return st.sampled_from(arguments or (LABELS if annotation is str else (False, True)))
    if origin in _LISTS and domain.shares is not None:
        return _shares(length)
    if origin in _LISTS and typing.get_args(arguments[0])[:1] == (float,):
        return st.floats(-0.9, 0.9).map(lambda correlation: [[1, correlation], [correlation, 1]])
    if origin in _LISTS and (item := inner(arguments[0])) is not None:
        return st.lists(item, min_size=length, max_size=length, unique=arguments[0] is str and length <= len(LABELS))
    if origin in (dict, collections.abc.Mapping):
        keys, item = inner(arguments[0], domain=Domain()), inner(arguments[1])
        return None if keys is None or item is None else st.dictionaries(keys, item, min_size=1, max_size=length)
    if origin is None and isinstance(annotation, type) and issubclass(annotation, Terms):
        return None if issubclass(annotation, TableSource) else _instances(annotation, {}, depth + 1)
    return None


def _floats(domain: Domain, coarse: bool) -> st.SearchStrategy[float]:
    """Round numbers, which reach the ends often, and unless `coarse` any others."""
    span = _RATE_SPAN if domain.rate else _SPAN
    low = max(domain.low, min(-span / 2, domain.high - span))
    high = min(domain.high, low + span)
    points = [low, *(float(f"{low + (high - low) * step / _STEPS:.12g}") for step in range(1, _STEPS)), high]
    points = [point for point in points if domain.holds(point)]
    # Hypothesis favours the first of a list, which should be an ordinary value.
    round_numbers = st.sampled_from(sorted(points, key=lambda point: abs(point - (low + 0.7 * (high - low)))))
    return round_numbers if coarse else round_numbers | st.floats(points[0], points[-1], allow_subnormal=False)


def _integers(domain: Domain) -> st.SearchStrategy[int]:
    low = int(max(domain.low, min(0, domain.high - _SPAN)))
    return st.sampled_from([each for each in range(low, low + int(_SPAN)) if domain.holds(each)])


def _shares(length: int) -> st.SearchStrategy[list[float]]:
    parts = st.lists(st.sampled_from([1, 2, 3, 5, 9, 0]), min_size=length, max_size=length).filter(any)
    return parts.map(lambda drawn: [part / sum(drawn) for part in drawn])


def _require_probabilities(structure: FactorStructure) -> None:
    """Refuse a structure that accepts a portfolio but gives no default probabilities, as one only for pricing may."""
    names = sample_portfolio().holdings.names
    try:
        factors = [np.full((1, 1, 1), 0.5)] * structure.dimension(names)
    except LossgridError:
        return  # It may well suit another portfolio.
    structure.conditional(np.full((len(names), 1, 1), 0.1), factors, names)
