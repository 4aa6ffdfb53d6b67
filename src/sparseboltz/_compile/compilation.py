"""How formulas become machine code."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.extending import is_jitted, register_jitable

from .cache import Cache

Formula = Callable[..., Any]

# No flag here lets LLVM assume finite values: a NaN must survive to be reported.
INLINE: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "forceinline": True}

#: Marks a scalar function that is inlined into every loop that uses it.
formula = register_jitable(**INLINE)

# numba's cache watches only the file that defines a loop, not the formulas inlined into it.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
).hexdigest()[:10]


def compiled(loop: Formula, *inlined: Formula, signature: Any = None) -> Any:
    """Compile `loop`, as a C function if a signature is given, and cache it on disk.

    `inlined` lists the formulas that `loop` closes over. They go into its name, so each
    combination has its own cache file and symbol. A user's formula is never cached.
    """
    loop.__qualname__ = "_".join([loop.__name__, *(f.__name__ for f in inlined), _SOURCES])
    options: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}

    if signature is None:
        code = numba.njit(nogil=True, **options)(loop)
    else:
        code = CFunc(loop, (signature.args, signature.return_type), locals={}, options=options)
    if all(f.__module__.startswith("sparseboltz.") and not is_jitted(f) for f in inlined):
        with contextlib.suppress(RuntimeError):  # neither the installation nor home is writable
            code._cache = Cache(loop)
    if signature is not None:
        code.compile()
    return code


def as_struct(values: tuple[Any, ...]) -> Any:
    """A tuple of numbers, arrays and tuples, laid out in memory as compiled code holds it.

    Arrays are borrowed, so the caller must keep them alive.
    """
    members = []
    for value in values:
        if isinstance(value, np.ndarray):  # no owner and no parent, then the buffer's description
            buffer = value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
            members.append(np.array([0, 0, *buffer], np.intp))
        else:
            members.append(as_struct(value) if isinstance(value, tuple) else np.array(value))
    layout = np.dtype([("", member.dtype, member.shape) for member in members], align=True)
    return np.array(tuple(members), layout)


@formula
def clip(value: float, low: float, high: float) -> float:
    """Clip to [low, high]. This shape is one instruction a side, and sends NaN to `low`."""
    value = value if value > low else low
    return value if value < high else high


@formula
def flush(x: Any) -> None:
    """States that decay to 0 would end as subnormal numbers, which many processors crawl on."""
    for i in range(x.size):
        x[i] = 0.0 if abs(x[i]) < 1e-100 else x[i]
