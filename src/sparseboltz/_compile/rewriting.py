"""Compile a frozen function, and rewrite its calls and operators on the way.

The rewrites are extra passes over numba's intermediate code. They let the user call plain helper
functions, and the library functions in `idioms`, without decorating anything.
"""

import functools
import inspect
import linecache
import operator
import re
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import compiler, compiler_machinery, ir, ir_utils, untyped_passes

from .compilation import INLINE, need_compiler
from .freezing import FROZEN
from .idioms import STAND_INS

_EXACT_POWERS = (2, 1, 0.5, -1)  # LLVM turns these into one instruction
# The files in numba's reports that hold none of the user's code.
_NOT_THE_USERS = re.compile(r"site-packages.numba|_compile.idioms\.py|^<string>$")
_CLIP_BOUNDS = ({"a_min", "min"}, {"a_max", "max"})  # the keywords of np.clip


@functools.lru_cache(maxsize=256)
def jit(function: FunctionType, flipped: bool = False) -> Any:
    """Return a frozen function as one that numba compiles with our rewrites and checked indices.

    If `flipped`, the difference of its first two arguments is rewritten by `_FlipDifferences` too.
    """
    need_compiler()
    pipeline = _Flipping if flipped else _Compiler
    return numba.njit(pipeline_class=pipeline, boundscheck=True, **INLINE)(function)


def _insert(block: Any, statement: Any, value: Any) -> Any:
    """Return a new variable, which is assigned `value` just before `statement` in the block."""
    variable = block.scope.redefine("$inserted", statement.loc)
    position = next(k for k, s in enumerate(block.body) if s is statement)
    block.body.insert(position, ir.Assign(value, variable, statement.loc))
    return variable


class _Rewrite(compiler_machinery.FunctionPass):
    """A compiler pass that offers the right side of every assignment to `rewrite`."""

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        self.code = state.func_ir
        self.kinds = state.args  # the numba types of the arguments
        self.code._definitions = ir_utils.build_definitions(self.code.blocks)
        for block in self.code.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                insert = functools.partial(_insert, block, statement)
                new = self.rewrite(statement.value, insert)
                statement.value = new or statement.value
        self.code._definitions = ir_utils.build_definitions(self.code.blocks)
        return True

    def rewrite(self, old: Any, insert: Any) -> Any:
        """Return an expression to put in place of `old`, or None to keep it.

        `insert(value)` returns a variable that is assigned the value just before.
        """
        raise NotImplementedError


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _ReplaceCalls(_Rewrite):
    """Call compiled helpers in place of plain ones, and the stand-ins for library functions."""

    _name = "sparseboltz_replace_calls"

    def constant(self, value: Any) -> Any:
        """Return the object that a variable or an expression always is, or else None."""
        if isinstance(value, ir.Var):
            value = ir_utils.guard(ir_utils.get_definition, self.code, value)
        if isinstance(value, ir.Global | ir.FreeVar | ir.Const):
            return value.value
        if isinstance(value, ir.Arg):  # a frozen object, such as self, is a module
            return getattr(self.kinds[value.index], "pymod", None)
        if getattr(value, "op", "") == "getattr":
            owner = self.constant(value.value)
            return getattr(owner, value.attr, None) if inspect.ismodule(owner) else None
        return None

    def rewrite(self, old: Any, insert: Any) -> Any:
        def call(function: Any, *arguments: Any) -> Any:
            stand_in = insert(ir.Global(function.__name__, STAND_INS[id(function)], old.loc))
            return ir.Expr.call(stand_in, arguments, (), old.loc)

        value = self.constant(old)
        kind = getattr(old, "op", "")
        if inspect.isfunction(value) and value.__module__ == FROZEN:
            return ir.Global(value.__name__, jit(value), old.loc)
        if isinstance(value, np.ufunc) and id(value) in STAND_INS:  # numba may not even know it
            return ir.Global(value.__name__, STAND_INS[id(value)], old.loc)
        if kind in ("binop", "inplace_binop") and old.fn in (operator.pow, operator.ipow):
            exponent = self.constant(old.rhs)
            exact = type(exponent) is float and exponent in _EXACT_POWERS
            if not (exact or type(exponent) is int):
                return call(operator.pow, old.lhs, old.rhs)
        if kind != "call":
            return None
        function = self.constant(old.func)
        if id(function) not in STAND_INS:
            return None
        if function.__name__ == "clip" and old.args and old.kws:
            return call(function, *old.args, *_keyword_bounds(old, insert))
        return None if old.kws or old.vararg else call(function, *old.args)


def _keyword_bounds(call: Any, insert: Any) -> list[Any]:
    """Return the bounds that a call of `np.clip` does not give by position, in their order.

    A bound that is not given by keyword either becomes a variable that holds None.
    """
    bounds = []
    for spellings in _CLIP_BOUNDS[len(call.args) - 1 :]:
        given = next((variable for keyword, variable in call.kws if keyword in spellings), None)
        bounds.append(given or insert(ir.Const(None, call.loc)))
    return bounds


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _FlipDifferences(_Rewrite):
    """Rewrite the difference of the two arguments, a − b, as the equal −(b − a).

    A pair needs P(x, y) and P(y, x). LLVM does not see that abs(x − y) is abs(y − x), and would
    evaluate a symmetric kernel twice. After this rewrite it shares whatever really is equal,
    so symmetry is used where it holds and never assumed.
    """

    _name = "sparseboltz_flip_differences"

    def rewrite(self, old: Any, insert: Any) -> Any:
        is_difference = getattr(old, "op", "") == "binop" and old.fn is operator.sub
        if is_difference and {old.lhs.name, old.rhs.name} == set(self.code.arg_names[:2]):
            gap = insert(ir.Expr.binop(operator.sub, old.rhs, old.lhs, old.loc))
            return ir.Expr.unary(operator.neg, gap, old.loc)
        return None


class _Compiler(compiler.CompilerBase):
    """numba's usual compiler, with the passes in `rewrites` added before types are inferred."""

    rewrites: tuple[Any, ...] = (_ReplaceCalls,)

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        for rewrite in self.rewrites:
            passes.add_pass_after(rewrite, untyped_passes.InlineClosureLikes)
        passes.finalize()
        return [passes]


class _Flipping(_Compiler):
    """The compiler for the form of a kernel that gives P(y, x)."""

    rewrites = (_ReplaceCalls, _FlipDifferences)


def advice(error: Exception) -> str:
    """Return a short message from numba's long report: what it could not compile, and where."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))  # without the terminal's colour codes
    places = re.findall(r'File "(.+)", line (\d+)', text)
    users_places = [(file, line) for file, line in places if not _NOT_THE_USERS.search(file)]
    named = re.search(
        r"(?:global name|Unknown attribute|NumPy function) '(?!original')(?:numpy\.)?([\w.]+)'"
        r"|Function\(<(?:built-in function|function|ufunc|class) '?([\w.]+)",
        text,
    )
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    reason = next((line for line in lines if not line.startswith("Failed in")), "")
    what = f"this use of {named[1] or named[2]!r}" if named else f"the kernel ({reason:.100})"
    where = ""
    if users_places:
        file, number = users_places[0]
        where = f" in line {number}"
        source = linecache.getline(file, int(number)).strip()
        if source:
            where += f", `{source:.90}`"
    return (
        f"numba cannot compile {what}{where}. Return one real number, using arithmetic, if, "
        "your own functions and those of math or numpy. RadialKernel takes any function of the "
        "distance, through a table."
    )
