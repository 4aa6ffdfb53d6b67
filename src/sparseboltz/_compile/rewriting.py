"""Compiling a frozen function: its calls and operators are rewritten on the way."""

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
_NOT_THE_USERS = re.compile(r"site-packages.numba|_compile.idioms\.py|^<string>$")
_CLIP_BOUNDS = ({"a_min", "min"}, {"a_max", "max"})


@functools.lru_cache(maxsize=256)
def jit(function: FunctionType, flipped: bool = False) -> Any:
    need_compiler()
    pipeline = _Flipping if flipped else _Compiler
    return numba.njit(pipeline_class=pipeline, boundscheck=True, **INLINE)(function)


def _insert(block: Any, statement: Any, value: Any) -> Any:
    """A new variable that is given `value` just before `statement`."""
    variable = block.scope.redefine("$inserted", statement.loc)
    position = next(k for k, s in enumerate(block.body) if s is statement)
    block.body.insert(position, ir.Assign(value, variable, statement.loc))
    return variable


class _Rewrite(compiler_machinery.FunctionPass):
    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        self.code, self.kinds = state.func_ir, state.args
        self.code._definitions = ir_utils.build_definitions(self.code.blocks)
        for block in self.code.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                new = self.rewrite(statement.value, functools.partial(_insert, block, statement))
                statement.value = new or statement.value
        self.code._definitions = ir_utils.build_definitions(self.code.blocks)
        return True

    def rewrite(self, old: Any, insert: Any) -> Any:
        raise NotImplementedError


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _ReplaceCalls(_Rewrite):
    """Call compiled helpers in place of plain ones, and the stand-ins for library functions."""

    _name = "sparseboltz_replace_calls"

    def constant(self, value: Any) -> Any:
        """The object that a variable or an expression always is, or else None."""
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

        value, kind = self.constant(old), getattr(old, "op", "")
        if inspect.isfunction(value) and value.__module__ == FROZEN:
            return ir.Global(value.__name__, jit(value), old.loc)
        if isinstance(value, np.ufunc) and id(value) in STAND_INS:  # numba may not even know it
            return ir.Global(value.__name__, STAND_INS[id(value)], old.loc)
        if kind in ("binop", "inplace_binop") and old.fn in (operator.pow, operator.ipow):
            exponent = self.constant(old.rhs)
            exact = type(exponent) is float and exponent in _EXACT_POWERS
            if not (exact or type(exponent) is int):
                return call(operator.pow, old.lhs, old.rhs)
        if kind == "call" and id(function := self.constant(old.func)) in STAND_INS:
            if function.__name__ == "clip" and old.args and old.kws:
                bounds = [
                    next((v for k, v in old.kws if k in names), None)
                    or insert(ir.Const(None, old.loc))
                    for names in _CLIP_BOUNDS[len(old.args) - 1 :]
                ]
                return call(function, *old.args, *bounds)
            return None if old.kws or old.vararg else call(function, *old.args)
        return None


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
    rewrites: tuple[Any, ...] = (_ReplaceCalls,)

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        for rewrite in self.rewrites:
            passes.add_pass_after(rewrite, untyped_passes.InlineClosureLikes)
        passes.finalize()
        return [passes]


class _Flipping(_Compiler):
    rewrites = (_ReplaceCalls, _FlipDifferences)


def advice(error: Exception) -> str:
    """One line from numba's long report: what it could not compile, and where."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    places = re.findall(r'File "(.+)", line (\d+)', text)
    own = [place for place in places if not _NOT_THE_USERS.search(place[0])]
    named = re.search(
        r"(?:global name|Unknown attribute|NumPy function) '(?!original')(?:numpy\.)?([\w.]+)'"
        r"|Function\(<(?:built-in function|function|ufunc|class) '?([\w.]+)",
        text,
    )
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    reason = next((line for line in lines if not line.startswith("Failed in")), "")
    what = f"this use of {named[1] or named[2]!r}" if named else f"the kernel ({reason:.100})"
    where = ""
    if own:
        source = linecache.getline(own[0][0], int(own[0][1])).strip()
        where = f" in line {own[0][1]}" + f", `{source:.90}`" * bool(source)
    return (
        f"numba cannot compile {what}{where}. Return one real number, using arithmetic, if, "
        "your own functions and those of math or numpy. RadialKernel takes any function of the "
        "distance, through a table."
    )
