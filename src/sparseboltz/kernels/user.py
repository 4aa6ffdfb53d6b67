"""A kernel from the user's own Python function."""

import hashlib
import inspect
import operator
import re
from collections.abc import Callable
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba.core import compiler, compiler_machinery, ir, untyped_passes
from numba.extending import is_jitted

from .._support.compilation import INLINE, Formula
from .base import BaseKernel


class Kernel(BaseKernel):
    """Your own interaction rule P(x, y), symmetric or not.

    Parameters
    ----------
    function
        A plain function of two floats that returns a number. It may use arithmetic, ``if``,
        ``abs``, ``min``, ``max``, scalar functions of ``math`` and NumPy, and helpers decorated
        with ``numba.njit``. It is compiled at once, with the values that its global variables
        have now; after changing one, make a new ``Kernel``.

    Examples
    --------
    >>> float(Kernel(lambda x, y: 1 - x * x)(0.5, 0.0))
    0.75
    """

    def __init__(self, function: Callable[[float, float], float]) -> None:
        self.function = function = getattr(function, "py_func", function)
        if not inspect.isfunction(function):
            raise TypeError(
                "function must be a def or a lambda of (x, y), such as "
                f"lambda x, y: 1 - x * x; got {function!r:.60}"
            )
        try:
            inspect.signature(function).bind(0.0, 0.0)
        except TypeError:
            raise TypeError("function must take the two arguments (x, y)") from None
        direct = numba.njit(**INLINE)(function)
        flipped = numba.njit(pipeline_class=_FlippingCompiler, **INLINE)(function)

        # An exception cannot leave the compiled loop, and would be lost there; a NaN stops the run.
        @numba.njit(**INLINE)
        def own(x: float, y: float, constants: float, scale: float) -> float:
            try:
                return direct(x, y) * scale
            except Exception:
                return np.nan

        @numba.njit(**INLINE)
        def own_reverse(x: float, y: float, constants: float, scale: float) -> float:
            try:
                return flipped(y, x) * scale
            except Exception:
                return np.nan

        self._pair = own, own_reverse
        signature = "float64(float64, float64, float64, float64)"
        try:
            own.compile(signature)
            own_reverse.compile(signature)
            if isinstance(direct.nopython_signatures[0].return_type, numba.types.Optional):
                raise TypeError("it may return None")
        except Exception as error:  # numba's front end raises several unrelated classes
            raise TypeError(_advice(error)) from None
        self._fingerprint = hashlib.sha256(_describe(function, set()).encode()).hexdigest()

    def __repr__(self) -> str:
        return f"Kernel({self.function.__name__})"

    @property
    def formulas(self) -> tuple[Formula, Formula]:
        return self._pair

    @property
    def attributes(self) -> dict[str, Any]:
        name = self.function.__name__
        return {"kernel": "Kernel", "function": name, "fingerprint": self._fingerprint}


def _advice(error: Exception) -> str:
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    if name := re.search(r"Untyped global name '(\w+)'", text):
        return (
            f"numba cannot compile the kernel, which uses {name[1]!r}. If that is a function, "
            "decorate it with numba.njit; if it holds data, use a number, a tuple or an array."
        )
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    reason = next((line for line in lines if not line.startswith("Failed in")), "")
    return (
        f"numba cannot compile the kernel ({reason:.140}). Return one real number on every "
        "path, using only arithmetic, if, abs, min, max and scalar functions of math or numpy."
    )


def _describe(value: Any, seen: set[Any], names: tuple[str, ...] = ()) -> str:
    """Text that changes with a function's code or with any value that it reads."""
    value = value.py_func if is_jitted(value) else value
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple | list):
        return f"({','.join(_describe(item, seen, names) for item in value)})"
    if isinstance(value, CodeType):
        return value.co_code.hex() + _describe((value.co_names, value.co_consts), seen)
    if inspect.ismodule(value) or inspect.isfunction(value):
        if (value, names) in seen or f"{getattr(value, '__module__', '')}".startswith("numpy"):
            return value.__name__
        seen.add((value, names))
        if inspect.ismodule(value):
            scope, own = vars(value), [value.__name__]
        else:
            scope, names = value.__globals__, _names(value.__code__)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            own = [value.__code__, value.__defaults__, cells]  # type: ignore[list-item]
        return _describe([own, [scope[name] for name in names if name in scope]], seen, names)
    return re.sub(r" at 0x\w+", "", repr(value))


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (_names(item) for item in code.co_consts if isinstance(item, CodeType))
    return sum(inner, code.co_names)


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _FlipDifferences(compiler_machinery.FunctionPass):
    """Rewrite the difference of the two arguments, a − b, as the equal −(b − a).

    A pair needs P(x, y) and P(y, x). LLVM does not see that abs(x − y) is abs(y − x), and would
    evaluate a symmetric kernel twice. After this rewrite it shares whatever really is equal,
    so symmetry is used where it holds and never assumed.
    """

    _name = "sparseboltz_flip_differences"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        arguments = set(state.func_ir.arg_names[:2])
        for block in state.func_ir.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                old, where = statement.value, statement.loc
                is_difference = isinstance(old, ir.Expr) and old.op == "binop"
                if not (is_difference and old.fn is operator.sub):
                    continue
                if {old.lhs.name, old.rhs.name} == arguments:
                    gap = block.scope.redefine("$gap", where)
                    reverse = ir.Expr.binop(operator.sub, old.rhs, old.lhs, where)
                    position = next(k for k, s in enumerate(block.body) if s is statement)
                    block.body.insert(position, ir.Assign(reverse, gap, where))
                    statement.value = ir.Expr.unary(operator.neg, gap, where)
        state.func_ir._definitions = numba.core.ir_utils.build_definitions(state.func_ir.blocks)
        return True


class _FlippingCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_FlipDifferences, untyped_passes.IRProcessing)
        passes.finalize()
        return [passes]
