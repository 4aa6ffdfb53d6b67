"""Threads for compiled loops, which release the interpreter lock, and stopping them safely."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from . import checks


def _cores() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def thread_count(threads: int | None) -> int:
    if threads is None:
        return len(_cores()) or os.cpu_count() or 1
    return checks.whole("threads", threads, 1, 1024)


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


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[list[int]]:
    """Note the first Ctrl-C in a list, and raise it when the block ends. A second acts at once.

    Raised at a random point, it could leave a lock of the pool held, or half a round unsaved.
    """
    noted: list[int] = []
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (usual and threading.current_thread() is threading.main_thread()):
        yield noted
        return

    def note(number: int, _: object) -> None:
        noted.append(number)
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield noted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if noted:
        raise KeyboardInterrupt
