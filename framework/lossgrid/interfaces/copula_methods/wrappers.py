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
    """Wrap those of the class's methods that are not wrapped yet."""
    for name, wrap in _WRAPPERS.items():
        method = getattr(cls, name)
        if getattr(method, "_wrapper", None) is not method:
            wrapper: Any = functools.wraps(method)(wrap(method))
            wrapper._wrapper = wrapper
            setattr(cls, name, wrapper)
        elif name in vars(cls):
            _repair_super(inspect.unwrap(vars(cls)[name]), cls)


def _repair_super(formula: Any, cls: type) -> None:
    """attrs rebuilds a class to give it slots, and cannot see the `super()` inside a wrapped method."""
    if inspect.isfunction(formula) and "__class__" in formula.__code__.co_freevars and formula.__closure__:
        cell = formula.__closure__[formula.__code__.co_freevars.index("__class__")]
        if (cell.cell_contents.__module__, cell.cell_contents.__name__) == (cls.__module__, cls.__name__):
            cell.cell_contents = cls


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
    """The upright formula at the reflected arguments, as an array of its own; then `_checked` of u."""
    (u, u_on_edge), (v, v_on_edge) = _checked(u, name), _checked(v, "v")
    try:
        shape = np.broadcast(u, v).shape
    except ValueError:
        raise LossgridError(f"the shapes {u.shape} of {name} and {v.shape} of v do not broadcast.") from None
    if 0 in shape:
        return np.empty(shape), u, False
    rotation = copula.rotation
    first = _inside(u, u_on_edge, rotation in _REFLECTS_U)
    second = _inside(v, v_on_edge, rotation in _REFLECTS_V)
    result = np.asarray(formula(copula._upright if rotation else copula, first, second), dtype=float)
    usable = result.shape == shape and result.flags.c_contiguous and result.flags.writeable
    if not usable or np.may_share_memory(result, first) or np.may_share_memory(result, second):
        result = np.broadcast_to(result, shape or (1,)).copy().reshape(shape)
    return result, u, u_on_edge


def _conditional(formula: Method, copula: Any, u: Any, v: Any, name: str) -> Array:
    result, u, on_edge = _evaluate(formula, copula, u, v, name)
    if copula.rotation in _REFLECTS_U:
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
        if self.rotation:
            rest = {90: v, 180: 1 - u - v, 270: u}[self.rotation]
            result = np.clip(result - rest if self.rotation == 180 else rest - result, 0, most)
        return np.where((most == 0) | (np.maximum(u, v) == 1), most, result)[()]

    return cdf


def _kendall_tau(formula: Method) -> Method:
    def kendall_tau(self: Any) -> float:
        tau = float(formula(self._upright if self.rotation else self))
        return 0.0 - tau if self.rotation in (90, 270) else tau

    return kendall_tau


def _sample(formula: Method) -> Method:
    def sample(self: Any, size: Any, rng: Any) -> tuple[Array, Array]:
        u, v = formula(self._upright if self.rotation else self, size, np.random.default_rng(rng))
        return 1 - u if self.rotation in _REFLECTS_U else u, 1 - v if self.rotation in _REFLECTS_V else v

    return sample


def _breakpoints(formula: Method) -> Method:
    def breakpoints(self: Any, u: Any) -> Array:
        u, on_edge = _checked(u, "u")
        inner = _inside(u, on_edge, self.rotation in _REFLECTS_U)
        points = np.asarray(formula(self._upright if self.rotation else self, inner), dtype=float)
        if points.ndim > 1:
            points = points.reshape(len(points), *u.shape)
        return 1 - points if self.rotation in _REFLECTS_V else points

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
