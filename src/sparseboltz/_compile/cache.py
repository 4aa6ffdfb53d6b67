"""A cache of machine code on disk, which many processes and kinds of processor can share.

numba numbers its files through a shared index. Two processes can take the same number, and one then
loads the other's code. Here a file is named by a hash of all that it was compiled for, so there is
no index. Each file starts with a hash of its content, which reveals damage.
"""

import contextlib
import hashlib
import pickle
import threading
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from .._support.atomic import replacing
from .._support.progress import announce_compilation

_HASH_BYTES = hashlib.sha256().digest_size

#: Files that another process was asked to compile, each with a thread that ends when it does.
EXPECTED: dict[Path, threading.Thread] = {}


class _Files:
    """The cache files of one function. This takes the place of numba's indexed files."""

    def __init__(self, folder: str, name: str) -> None:
        self.folder = Path(folder)
        self.name = name

    def path(self, key: Any) -> Path:
        """Return the file for a key, which holds the argument types, the processor and the code."""
        digest = hashlib.sha256(repr((self.name, numba.__version__, key)).encode()).hexdigest()
        module = self.name.partition(".")[0]
        return self.folder / f"{module}-{digest[:32]}.nbc"

    def load(self, key: Any) -> Any:
        """Return the stored code, or None. If another process is compiling it, wait for that."""
        path = self.path(key)
        while path in EXPECTED and EXPECTED[path].is_alive() and not path.exists():
            announce_compilation()
            EXPECTED[path].join(0.02)
        with contextlib.suppress(OSError):
            stored = path.read_bytes()
            content = stored[_HASH_BYTES:]
            if hashlib.sha256(content).digest() == stored[:_HASH_BYTES]:
                return pickle.loads(content)
        announce_compilation()  # it is missing or damaged
        return None

    def save(self, key: Any, data: Any) -> None:
        """Store the code. A failure to write is ignored: it only costs a later compilation."""
        content = serialize.dumps(data)
        with contextlib.suppress(OSError), replacing(self.path(key)) as file:
            file.write(hashlib.sha256(content).digest() + content)


class Cache(caching.FunctionCache):
    """numba's cache of one function, with its files kept by `_Files`."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(self._cache_path, self._impl.filename_base)

    def file_for(self, types: tuple[Any, ...], context: Any) -> Path:
        """Return the file for the code with these types of arguments, whether or not it exists."""
        return self._cache_file.path(self._index_key(types, context.codegen()))
