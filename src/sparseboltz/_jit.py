"""How formulas become machine code, and the few LLVM primitives that numba lacks."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import register_jitable

Formula = Callable[..., Any]
intrinsic: Any = numba.extending.intrinsic  # its stubs count the typing context as an argument

# No flag here lets LLVM assume finite values: a NaN must survive to be reported.
INLINE: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "forceinline": True}

#: Marks a scalar function that is inlined into every loop that uses it.
formula = register_jitable(**INLINE)

# numba's cache watches only the file that defines a loop, not the formulas inlined into it.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:10]


def compiled(loop: Formula, *inlined: Formula, signature: Any = None) -> Any:
    """Compile `loop`, as a C function if a signature is given, and cache it on disk.

    `inlined` lists the formulas that `loop` closes over. They go into its name, so each
    combination has its own cache file and symbol. A user's formula is never cached.
    """
    loop.__qualname__ = "_".join([loop.__name__, *(f.__name__ for f in inlined), _SOURCES])
    options: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}

    def build(cache: bool) -> Any:
        if signature is None:
            return numba.njit(nogil=True, cache=cache, **options)(loop)
        return numba.cfunc(signature, cache=cache, **options)(loop)

    try:
        return build(cache=not any(numba.extending.is_jitted(f) for f in inlined))
    except RuntimeError:  # neither the installation nor the home directory is writable
        return build(cache=False)


@formula
def clip(value: float, low: float, high: float) -> float:
    """Clip to [low, high]. This shape is one instruction a side, and sends NaN to `low`."""
    value = value if value > low else low
    return value if value < high else high


@intrinsic
def add(_: Any, total: Any, term: Any) -> Any:
    """A sum that LLVM may reorder, and so vectorise. Nothing else is reordered."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(*args, flags=("reassoc", "contract", "nsz"))

    return types.float64(types.float64, types.float64), codegen


@intrinsic
def no_aliasing(_: Any) -> Any:
    """Promise that the calling function's pointer arguments do not overlap."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        return context.get_dummy_value()

    return types.none(), codegen


@intrinsic
def scalar_load(_: Any, pointer: Any, index: Any) -> Any:
    """`pointer[index]`, which LLVM will not merge into a slower gather instruction."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(builder.gep(args[0], [args[1]]), "unordered", 8)

    return types.int64(pointer, types.int64), codegen


@intrinsic
def unpack(_: Any, word: Any) -> Any:
    """The two float32 values in a 64-bit word, low half first, as float64."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        halves = args[0], builder.lshr(args[0], ir.IntType(64)(32))
        singles = [
            builder.bitcast(builder.trunc(h, ir.IntType(32)), ir.FloatType()) for h in halves
        ]
        doubles = [builder.fpext(single, ir.DoubleType()) for single in singles]
        return context.make_tuple(builder, signature.return_type, doubles)

    return types.UniTuple(types.float64, 2)(types.int64), codegen


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of 64-bit integers and addresses."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(types.int64, arguments), codegen
