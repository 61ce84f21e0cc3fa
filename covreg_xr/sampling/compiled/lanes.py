"""A numba type for `WIDTH` floats that are worked on at once.

The small matrices of many points are factorised side by side, one point to a lane. With this type
the kernels read as scalar code, keep their sums in registers, and do not rely on the compiler's
loop vectoriser. LLVM maps the lanes onto whatever SIMD registers the processor has.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types

WIDTH = 16
_BYTES = ir.IntType(8).as_pointer()

_intrinsic: Any = extending.intrinsic


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@extending.register_model(Lanes)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


def _pointer(context: Any, builder: Any, kind: Any, arguments: Any) -> Any:
    array, indices = context.make_array(kind)(context, builder, arguments[0]), arguments[1:4]
    if kind.layout == "C":
        # In elements, so that the compiler knows the last step to be one.
        start, offset = array.data, indices[0]
        for axis in (1, 2):
            length = builder.extract_value(array.shape, axis)
            offset = builder.add(builder.mul(offset, length), indices[axis])
    else:
        start, offset = builder.bitcast(array.data, _BYTES), indices[0].type(0)
        for axis, index in enumerate(indices):
            stride = builder.extract_value(array.strides, axis)
            offset = builder.add(offset, builder.mul(index, stride))
    first = builder.gep(start, [offset])
    return builder.bitcast(first, context.get_value_type(Lanes(kind.dtype)).as_pointer())


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    """Call one of LLVM's own functions, which a module declares once."""
    if name not in builder.module.globals:
        ir.Function(builder.module, ir.FunctionType(result, [one.type for one in arguments]), name)
    return builder.call(builder.module.globals[name], arguments)


@_intrinsic
def load(_: Any, array: Any, i: Any, j: Any, start: Any) -> Any:
    """array[i, j, start : start + WIDTH]. The last axis must be contiguous."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, arguments), align=4)

    return Lanes(array.dtype)(array, types.intp, types.intp, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, i: Any, j: Any, start: Any, value: Any) -> Any:
    """array[i, j, start : start + WIDTH] = value."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[4], _pointer(context, builder, array, arguments), align=4)

    return types.void(array, types.intp, types.intp, types.intp, Lanes(array.dtype)), emit


@_intrinsic
def prefetch(_: Any, array: Any, i: Any, j: Any, start: Any) -> Any:
    """Start to bring array[i, j, start] into the cache. It need not exist."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flag = ir.IntType(32)
        address = builder.bitcast(_pointer(context, builder, array, arguments), _BYTES)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, flag(0), flag(2), flag(1)])

    return types.void(array, types.intp, types.intp, types.intp), emit


@_intrinsic
def full(_: Any, array: Any, value: Any) -> Any:
    """`value` in every lane, in the precision of `array`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = context.get_value_type(signature.return_type)(ir.Undefined)
        first = builder.insert_element(empty, arguments[1], ir.IntType(32)(0))
        return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return Lanes(array.dtype)(array, array.dtype), emit


@_intrinsic
def root(_: Any, value: Any, floor: Any) -> Any:
    """The square root of the larger of two values, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        larger = builder.select(builder.fcmp_ordered("<", *arguments), *reversed(arguments))
        name = f"llvm.sqrt.v{WIDTH}f{value.dtype.bitwidth}"
        return _call(builder, name, larger.type, [larger])

    return value(value, value), emit


@_intrinsic
def across(_: Any, value: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, width = arguments[0], WIDTH
        while width := width // 2:
            mask = ir.VectorType(ir.IntType(32), width)
            halves = (mask(list(range(first, first + width))) for first in (0, width))
            total = builder.fadd(*(builder.shuffle_vector(total, total, one) for one in halves))
        return builder.extract_element(total, ir.IntType(32)(0))

    return value.dtype(value), emit


@_intrinsic
def swapped(_: Any, array: Any) -> Any:
    """array.transpose(1, 0, 2), which numba takes three seconds to compile."""
    kind = array.copy(layout="A")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        [view], model = arguments, context.data_model_manager[kind]
        for field in map(model.get_field_position, ("shape", "strides")):
            first, second = (builder.extract_value(view, [field, axis]) for axis in (0, 1))
            view = builder.insert_value(view, second, [field, 0])
            view = builder.insert_value(view, first, [field, 1])
        context.nrt.incref(builder, kind, view)
        return view

    return kind(array), emit


def _define(operation: Any, instruction: str) -> None:
    @extending.type_callable(operation)
    def result_type(_: Any) -> Any:
        return lambda left, right: left if isinstance(left, Lanes) and left == right else None

    @extending.lower_builtin(operation, Lanes, Lanes)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
