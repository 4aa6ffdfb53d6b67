"""A cache that keeps the most recently used results of expensive computations."""

import functools
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Result = TypeVar("Result")


class Recent(Generic[Result]):
    """Up to `size` results, under keys that the caller makes.

    Unlike with `functools.lru_cache` alone, the computation's arguments need not be hashable.
    """

    def __init__(self, size: int) -> None:
        # Each key gets a list, which is empty until its result is known.
        self._slot = functools.lru_cache(size)(lambda _: list[Result]())
        self.clear = self._slot.cache_clear

    def get(self, key: Hashable, work: Callable[[], Result]) -> Result:
        """Return the result that is kept under this key. If there is none, `work` computes it."""
        slot = self._slot(key)
        if not slot:
            slot.append(work())
        return slot[0]
