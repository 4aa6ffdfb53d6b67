"""States with several coordinates, on which the formulas for numbers work unchanged.

In compiled code a `Vector` has +, −, * and /, coordinate by coordinate, and `abs` is its Euclidean
length. Its dimension is part of its type, so it lives in registers. In one dimension a state is
a plain float. An array of states has one row for each axis.
"""

import functools
import itertools
import operator
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from numba import extending, types
from numba.core import boxing, cgutils

from .._support.checks import Array

intrinsic: Any = numba.extending.intrinsic  # its stubs count the typing context as an argument
State = Any  # in a formula: a float in one dimension, and a Vector in more
TINY = 1e-150  # a length to divide by, in place of 0


class Vector(tuple[float, ...]):
    """The coordinates of one state."""


def as_state(point: Any, dimension: int) -> Any:
    """Return a point as compiled code takes it: a float in one dimension, and a `Vector` in more.

    A single number stands for every coordinate.
    """
    coordinates = np.broadcast_to(np.asarray(point, float), dimension).tolist()
    return Vector(coordinates) if dimension > 1 else coordinates[0]


def lengths(states: Array) -> Array:
    """Return the length of each state in an array, in a shape that broadcasts against it."""
    return abs(states) if states.shape[-2] == 1 else np.linalg.norm(states, axis=-2, keepdims=True)


def shorten(states: Array, limit: float | Array) -> Array:
    """Return the states, with any that is longer than `limit` scaled down to that length."""
    if states.shape[-2] == 1:
        return states.clip(-limit, limit)
    share = limit / np.maximum(lengths(states), TINY)
    # A state that is too long only by rounding is left alone. So shortening twice changes nothing,
    # not even in the last digit, which an unstable trajectory would amplify.
    return states * np.where(share < 1 - 1e-15, share, 1)


class VectorType(types.Type):
    """numba's type for a `Vector` of `count` coordinates, stored like a tuple of floats."""

    dtype = types.float64

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Vector({count})")

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Any]:
        return iter([self.dtype] * self.count)


extending.typeof_impl.register(Vector)(lambda value, _: VectorType(len(value)))
extending.register_model(VectorType)(extending.models.UniTupleModel)
extending.unbox(VectorType)(boxing.unbox_tuple)
extending.box(VectorType)(boxing.box_tuple)


def common(*kinds: Any) -> Any:
    """Return the one `VectorType` among `kinds` if the rest are numbers, and otherwise None."""
    others = {kind for kind in kinds if not isinstance(kind, types.Number | types.Boolean)}
    kind = others.pop() if len(others) == 1 else None
    return kind if isinstance(kind, VectorType) else None


def _dimension(*kinds: Any) -> int:
    """Return the number of coordinates of the vectors among `kinds`, or 1 if all are numbers."""
    vector = common(*kinds)
    return len(vector) if vector else 1


def _coordinates(context: Any, builder: Any, signature: Any, args: Any) -> Iterator[Any]:
    """Return, for each axis, the arguments' coordinates. A number is repeated on every axis."""
    count = _dimension(*signature.args)
    columns = (
        cgutils.unpack_tuple(builder, value)
        if isinstance(kind, VectorType)
        else [context.cast(builder, value, kind, types.float64)] * count
        for kind, value in zip(signature.args, args, strict=True)
    )
    return zip(*columns, strict=True)


def _state(builder: Any, values: list[Any]) -> Any:
    """Return the LLVM value of the state with these coordinates: a vector, or a single float."""
    return cgutils.pack_array(builder, values) if len(values) > 1 else values[0]


def on_each_axis(instruction: str, *flags: str) -> Any:
    """Return a code generator that applies an LLVM instruction coordinate by coordinate."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        apply = functools.partial(getattr(builder, instruction), flags=("contract", *flags))
        return _state(builder, [apply(*c) for c in _coordinates(context, builder, signature, args)])

    return codegen


def _dot(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Generate the inner product of two states, or of a single argument with itself."""
    axes = _coordinates(context, builder, signature, args)
    products = (builder.fmul(values[0], values[-1], flags=("contract",)) for values in axes)
    return functools.reduce(functools.partial(builder.fadd, flags=("contract",)), products)


def _length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Generate the Euclidean length of a state."""
    square = _dot(context, builder, signature, args)
    return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [square.type]), [square])


# Teach numba the arithmetic of vectors: each operator, in its plain and its in-place form, for two
# vectors or for a vector and a number. Negation and `abs` follow.
_INSTRUCTIONS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
for _name, _prefix in itertools.product(_INSTRUCTIONS, ("", "i")):
    _operator = getattr(operator, _prefix + _name)
    extending.type_callable(_operator)(lambda _: lambda a, b: common(a, b))
    for _kinds in ((VectorType, VectorType), (VectorType, types.Any), (types.Any, VectorType)):
        extending.lower_builtin(_operator, *_kinds)(on_each_axis(_INSTRUCTIONS[_name]))
extending.type_callable(operator.neg)(lambda _: lambda a: common(a))
extending.lower_builtin(operator.neg, VectorType)(on_each_axis("fneg"))
extending.type_callable(abs)(lambda _: lambda a: types.float64 if common(a) else None)
extending.lower_builtin(abs, VectorType)(_length)


@intrinsic
def dot(_: Any, a: Any, b: Any) -> Any:
    """Return the inner product of two states."""
    return types.float64(a, b), _dot


def _column(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Return the address of each coordinate, for the arguments (array, index, a state)."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    width = cgutils.unpack_tuple(builder, array.shape)[-1]
    count = _dimension(signature.args[2])
    starts = (builder.gep(array.data, [builder.mul(width, width.type(k))]) for k in range(count))
    return [builder.gep(start, [args[1]]) for start in starts]


@intrinsic
def load(_: Any, array: Any, index: Any, like: Any) -> Any:
    """Return the state at `index` of a contiguous array of states, with the type of `like`."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _state(builder, list(map(builder.load, _column(context, builder, signature, args))))

    return (like(array, types.int64, like), codegen) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, index: Any, state: Any) -> Any:
    """Put `state` at `index` of a contiguous array of states."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[2]) if common(state) else [args[2]]
        for value, address in zip(values, _column(context, builder, signature, args), strict=True):
            builder.store(value, address)
        return context.get_dummy_value()

    return (types.none(array, types.int64, state), codegen) if array.layout == "C" else None
