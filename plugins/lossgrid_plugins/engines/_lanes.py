"""A vector of 16 floats, one for each of 16 factor nodes, that kernels use as if it were a number.

LLVM maps it onto the widest registers that the processor has, so the kernels vectorise by construction.
Arrays are C-contiguous matrices, and no index is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from lossgrid_plugins.engines._layout import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = Lanes()


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    return _shuffled(builder, builder.insert_element(ir.Constant(_VECTOR, None), number, _INDEX(0)), [0] * LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, column = (context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2))
    place = builder.add(builder.mul(row, cgutils.unpack_tuple(builder, matrix.shape)[1]), column)
    return builder.bitcast(builder.gep(matrix.data, [place]), _VECTOR.as_pointer())


def _is_matrix(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.ndim, kind.layout, kind.dtype) == (2, "C", types.float64)


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + LANES]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_lanes(matrix, row, column), emit) if _is_matrix(matrix) else None


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """matrix[row, column : column + LANES] = value"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _vector(context, builder, arguments[3], value)
        builder.store(vector, _address(context, builder, signature, arguments), align=8)

    return (types.none(matrix, row, column, value), emit) if _is_matrix(matrix) else None


@intrinsic
def prefetch(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Ask for the vector there to be cached. It may lie outside the matrix."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [first.type, _INDEX, _INDEX, _INDEX])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(63, 8 * LANES, 64):
            builder.call(fetch, [builder.gep(first, [_INDEX(offset)]), _INDEX(0), _INDEX(2), _INDEX(1)])

    return (types.none(matrix, row, column), emit) if _is_matrix(matrix) else None


@intrinsic
def every(typing: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _lanes(value), lambda context, builder, signature, arguments: _vector(context, builder, arguments[0], value)


@intrinsic
def all_below(typing: Any, value: Any, bound: Any) -> Any:
    """Whether every lane is smaller in size than the bound."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        limit = _vector(context, builder, arguments[1], bound)
        below = builder.and_(
            builder.fcmp_ordered("<", arguments[0], limit), builder.fcmp_ordered(">", arguments[0], builder.fneg(limit))
        )
        return builder.icmp_signed("==", builder.bitcast(below, ir.IntType(LANES)), ir.IntType(LANES)(-1))

    return types.boolean(value, bound), emit


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = (
                _vector(context, builder, arguments[0], left),
                _vector(context, builder, arguments[1], right),
            )
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return _lanes(left, right), emit

    for each in operators:
        overload(each, strict=False)(lambda a, b: (lambda a, b: apply(a, b)) if _lanes in (a, b) else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
