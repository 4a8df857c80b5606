"""Array conversion, edge cases and rotation, added once to the methods of every copula family."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown

Method = Callable[..., Any]

SMALLEST = float(np.finfo(float).tiny)
LARGEST = 1 - 2.0**-53
# One copula's h is the next one's u in a vine, so round-off just outside [0, 1] is no mistake.
_ROUND_OFF = 1e-12
_REFLECTS_U = (90, 180)
_REFLECTS_V = (180, 270)


def wrap_methods(cls: type) -> None:
    """Replace each of the class's formulas by a method that checks and rotates its arguments and then calls it."""
    for name, wrap in _WRAPPERS.items():
        formula = getattr(cls, name)
        if getattr(formula, "_wrapper", None) is formula:
            continue
        wrapper: Any = functools.wraps(formula)(wrap(formula))
        wrapper._wrapper = wrapper
        if name in vars(cls):
            # attrs rebuilds a class to give it slots, and keeps `super()` working only in functions that it holds.
            setattr(cls, f"_{name}_formula", inspect.unwrap(formula))
        setattr(cls, name, wrapper)


def _checked(values: Any, name: str) -> tuple[Array, bool]:
    """The values as floats, and whether any is on an edge of [0, 1]."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise LossgridError(f"{name} = {shown(values)} is not a number or an array of numbers.") from None
    low = np.minimum.reduce(array, axis=None, initial=0.5)
    high = np.maximum.reduce(array, axis=None, initial=0.5)
    if not (low >= -_ROUND_OFF and high <= 1 + _ROUND_OFF):
        raise LossgridError(f"{name} = {shown(low if low < 0 else high)} is not a probability from 0 to 1.")
    return array, low < SMALLEST or high > LARGEST


def _inside(values: Array, on_edge: bool, reflect: bool) -> Array:
    """What a formula is given: at least one dimension, reflected if need be, and off the edges."""
    values = values if values.ndim else values.reshape(1)
    if reflect:
        values = 1 - values
    return values.clip(SMALLEST, LARGEST) if on_edge or reflect else values


def _evaluate(formula: Method, copula: Any, u: Any, v: Any, name: str = "u") -> tuple[Array, Array, bool]:
    """The formula at the reflected arguments, in a new array; `u` as floats; and whether any `u` is 0 or 1."""
    (u, u_on_edge), (v, v_on_edge) = _checked(u, name), _checked(v, "v")
    try:
        shape = np.broadcast(u, v).shape
    except ValueError:
        raise LossgridError(f"the shapes {u.shape} of {name} and {v.shape} of v do not broadcast.") from None
    if 0 in shape:
        return np.empty(shape), u, False
    upright, rotation = copula.upright_form
    first = _inside(u, u_on_edge, rotation in _REFLECTS_U)
    second = _inside(v, v_on_edge, rotation in _REFLECTS_V)
    result = np.asarray(formula(upright, first, second), dtype=float)
    usable = result.shape == shape and result.flags.c_contiguous and result.flags.writeable
    if not usable or np.may_share_memory(result, first) or np.may_share_memory(result, second):
        result = np.broadcast_to(result, shape or (1,)).copy().reshape(shape)
    return result, u, u_on_edge


def _conditional(formula: Method, copula: Any, u: Any, v: Any, name: str) -> Array:
    result, u, on_edge = _evaluate(formula, copula, u, v, name)
    if copula.upright_form[1] in _REFLECTS_U:
        np.subtract(1, result, out=result)
    if on_edge:
        np.copyto(result, u >= 1, where=(u <= 0) | (u >= 1))
    return result if result.ndim else result[()]


def _h(formula: Method) -> Method:
    return lambda self, u, v: _conditional(formula, self, u, v, "u")


def _h_inverse(formula: Method) -> Method:
    return lambda self, q, v: _conditional(formula, self, q, v, "q")


def _density(formula: Method) -> Method:
    def density(self: Any, u: Any, v: Any) -> Array:
        result = _evaluate(formula, self, u, v)[0]
        return result if result.ndim else result[()]

    return density


def _cdf(formula: Method) -> Method:
    def cdf(self: Any, u: Any, v: Any) -> Array:
        result = _evaluate(formula, self, u, v)[0]
        u, v = np.asarray(u, dtype=float).clip(0, 1), np.asarray(v, dtype=float).clip(0, 1)
        most = np.minimum(u, v)
        if rotation := self.upright_form[1]:
            rest = {90: v, 180: 1 - u - v, 270: u}[rotation]
            result = np.clip(result - rest if rotation == 180 else rest - result, 0, most)
        return np.where((most == 0) | (np.maximum(u, v) == 1), most, result)[()]

    return cdf


def _kendall_tau(formula: Method) -> Method:
    def kendall_tau(self: Any) -> float:
        upright, rotation = self.upright_form
        tau = float(formula(upright))
        return 0.0 - tau if rotation in (90, 270) else tau

    return kendall_tau


def _sample(formula: Method) -> Method:
    def sample(self: Any, size: Any, rng: Any) -> tuple[Array, Array]:
        upright, rotation = self.upright_form
        u, v = formula(upright, size, np.random.default_rng(rng))
        return 1 - u if rotation in _REFLECTS_U else u, 1 - v if rotation in _REFLECTS_V else v

    return sample


def _breakpoints(formula: Method) -> Method:
    def breakpoints(self: Any, u: Any) -> Array:
        u, on_edge = _checked(u, "u")
        upright, rotation = self.upright_form
        points = np.asarray(formula(upright, _inside(u, on_edge, rotation in _REFLECTS_U)), dtype=float)
        if points.ndim > 1:
            points = points.reshape(len(points), *u.shape)
        return 1 - points if rotation in _REFLECTS_V else points

    return breakpoints


_WRAPPERS = {
    "h": _h,
    "h_inverse": _h_inverse,
    "density": _density,
    "cdf": _cdf,
    "kendall_tau": _kendall_tau,
    "sample": _sample,
    "breakpoints": _breakpoints,
}
