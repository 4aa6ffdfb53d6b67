"""The latest results of dear work, under keys that the caller makes."""

import functools
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Result = TypeVar("Result")


class Recent(Generic[Result]):
    def __init__(self, size: int) -> None:
        self._slot = functools.lru_cache(size)(lambda _: list[Result]())
        self.clear = self._slot.cache_clear

    def get(self, key: Hashable, work: Callable[[], Result]) -> Result:
        """What `work` gave for this key; it is called only if that is not known."""
        if not (known := self._slot(key)):
            known.append(work())
        return known[0]
