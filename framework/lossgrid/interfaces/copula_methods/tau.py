"""Kendall's tau in place of the parameter of a one-parameter family."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.core.parameters.convert import Key, keys_of, options_of
from lossgrid.core.parameters.declaration import Domain
from lossgrid.core.parameters.values import as_number

# A tau that is itself a numerical integral may fall this far short at the end of its range.
_SLACK = 1e-8


@functools.cache
def sole_parameter(cls: type) -> Key | None:
    """The family's only real-valued key, if it has just one and no key of its own is called tau."""
    keys = keys_of(cls)
    real = [key for key in keys.values() if float in options_of(key.annotation)]
    return real[0] if len(real) == 1 and "tau" not in keys else None


def without_tau(cls: type, arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments, with tau replaced by the parameter that gives it."""
    if "tau" not in arguments or (key := sole_parameter(cls)) is None:
        return arguments
    others = {name: value for name, value in arguments.items() if name != "tau"}
    if arguments["tau"] is None:
        return others
    if others.get(key.name) is not None:
        raise LossgridError(f"{key.name} and tau are alternatives. Give only one of them.")
    with inside("tau"):
        target = as_number(arguments["tau"])

    @functools.cache
    def tau_at(value: float) -> float:
        # The search visits extremes, where a formula may give NaN; `_towards_end` stops there.
        with np.errstate(all="ignore"):
            return cls(**others | {key.name: value}).kendall_tau()

    return others | {key.name: _solve(tau_at, target, key.domain)}


def _solve(tau_at: Callable[[float], float], target: float, domain: Domain) -> float:
    from scipy.optimize import brentq

    low, high = domain.low, domain.high
    if math.isfinite(low) and math.isfinite(high):
        start = low + 0.6 * (high - low)  # Off centre, where many families divide by zero.
    else:
        start = low + 1 if math.isfinite(low) else high - 1 if math.isfinite(high) else 1.1
    if not math.isfinite(tau_at(start)):
        raise LossgridError(f"this family's tau is not a number when its parameter is {start:g}.", "tau")
    rising = tau_at(next(_towards_end(tau_at, start, high, domain.open_high), start)) >= tau_at(start)
    ends = [(high, domain.open_high), (low, domain.open_low)]
    reached = []
    for end, is_open in ends if rising == (target >= tau_at(start)) else ends[::-1]:
        last = start
        for value in _towards_end(tau_at, start, end, is_open):
            if abs(target) < 1 and (tau_at(last) - target) * (tau_at(value) - target) <= 0:
                return float(brentq(lambda x: tau_at(x) - target, last, value, xtol=1e-15, rtol=1e-14))
            last = value
        if last == end and abs(tau_at(end) - target) <= _SLACK:
            return end
        reached.append((round(tau_at(last), 6) + 0.0, "" if last == end else " (excluded)"))
    span = " to ".join(f"{tau:g}{note}" for tau, note in sorted(reached))
    raise LossgridError(
        f"{shown(target)} is out of reach: at this rotation the family's tau runs from {span}. "
        "A rotation of 90 or 270 changes its sign.",
        "tau",
    )


def _towards_end(tau_at: Callable[[float], float], start: float, end: float, is_open: bool) -> Iterator[float]:
    """Parameters from `start` towards one end of the domain, for as long as tau can be computed."""
    if math.isinf(end):
        values = [start + math.copysign(4.0**power, end) for power in range(26)]
    else:
        values = [end + (start - end) / 8.0**power for power in range(1, 14)]
        values = values if is_open else [values[0], end, *values[1:]]
    for value in values:
        try:
            usable = math.isfinite(tau_at(value))
        except ArithmeticError:
            usable = False
        if usable:
            yield value
        # Go on only from an inner point that works, or from an end that does not.
        if usable == (value == end):
            return
