"""Compiling on another core, while this process compiles something else.

numba compiles one function at a time in a process. So a second process compiles a loop that will
be needed soon into the cache on disk, and this one loads it from there. If the second fails, this
one compiles the loop as usual.
"""

import atexit
import contextlib
import pickle
import subprocess
import sys
import threading
from typing import Any

import numba

from .._support.threads import thread_count
from .cache import EXPECTED, Cache

_PROGRAM = """
import pickle, pkgutil, sys
sys.path[:] = sys.argv[1:]
name, types = pickle.load(sys.stdin.buffer)
pkgutil.resolve_name(name).compile(types)
"""


def compile_ahead(loop: Any, *arguments: object) -> None:
    """Start a process that compiles `loop` for arguments of these types into the cache on disk.

    Nothing is started if the code exists or is on its way, or if there is no second core. The loop
    must come from `compiled`, and stand at the top level of its module, where the other process can
    import it.
    """
    if not isinstance(getattr(loop, "_cache", None), Cache) or loop.overloads:
        return
    types = tuple(map(numba.typeof, arguments))
    path = loop._cache.file_for(types, loop.targetctx)
    if path in EXPECTED or path.exists():
        return
    is_python = sys.executable and not getattr(sys, "frozen", False)  # or else a bundled program
    if not is_python or thread_count(None) < 2:
        return
    with contextlib.suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(process.kill)
        job = pickle.dumps((f"{loop.__module__}:{loop.__name__}", types))
        waiter = threading.Thread(target=process.communicate, args=[job], daemon=True)
        waiter.start()
        EXPECTED[path] = waiter
