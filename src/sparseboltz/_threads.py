"""Threads for compiled loops, which release the interpreter lock."""

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor

from . import _checks


def _cores() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def thread_count(threads: int | None) -> int:
    if threads is None:
        return len(_cores()) or os.cpu_count() or 1
    return _checks.whole("threads", threads, 1, 1024)


def thread_pool(threads: int) -> ThreadPoolExecutor:
    """A pool whose threads take a core each, if there are as many threads as cores.

    The threads sleep between rounds, and Linux in a virtual machine often wakes two of them on
    one core while another is idle. The calling thread is never pinned.
    """
    cores = _cores()
    if len(cores) != threads:
        return ThreadPoolExecutor(threads)

    def pin() -> None:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, {cores.pop()})

    return ThreadPoolExecutor(threads, initializer=pin)
