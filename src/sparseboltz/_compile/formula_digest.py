"""A digest of what is compiled: a formula, with the values that it reads."""

import inspect
from types import FunctionType

from .._support.digest import Description, code_text, is_own
from .freezing import FROZEN, overloads_of


class _Compiled(Description):
    """A description of frozen code.

    Compiled code reads nothing but its frozen values. So, unlike for plain Python, there is no need
    to guess from its names whether it reads a file or the environment.
    """

    def check_names(self) -> None:
        """Raise if the function leaves compiled code, after which it could read anything."""
        if "objmode" in self.names:
            raise LookupError("it calls back into Python")

    def code(self, function: FunctionType) -> object:
        """Return the text that `freezing.define` made the function from, or its `code_text`."""
        return getattr(function, "source", None) or code_text(function, by_statement=True)

    def parts(self, value: object) -> list[object]:
        """Return the parts of a value, with all of a frozen object and any overloads of numba's."""
        if inspect.ismodule(value) and value.__name__ == FROZEN:  # the copy of a user's object
            return [item for item in sorted(vars(value).items()) if not item[0].startswith("__")]
        if inspect.isfunction(value) and is_own(value) and value.__module__ != FROZEN:
            return [*super().parts(value), *overloads_of(value)]
        return super().parts(value)


def formula_digest(frozen: object) -> str:
    """Return the digest of a copy that a `Freezer` made, or of several in a list."""
    return _Compiled().digest(frozen)
