"""Machine code on disk, for many processes and processors at once.

numba numbers its files through a shared index. Two processes can take the same number, and one
then loads the other's code. Here a file is named after all that it was compiled for.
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

_DIGEST = hashlib.sha256().digest_size

#: Files that another process was asked to compile, each with a thread that ends when it does.
EXPECTED: dict[Path, threading.Thread] = {}


class _Files:
    def __init__(self, folder: str, name: str) -> None:
        self.folder, self.name = Path(folder), name

    def path(self, key: Any) -> Path:
        """The key holds the argument types, the processor with its features, and the code."""
        digest = hashlib.sha256(repr((self.name, numba.__version__, key)).encode()).hexdigest()
        return self.folder / f"{self.name.partition('.')[0]}-{digest[:32]}.nbc"

    def load(self, key: Any) -> Any:
        path = self.path(key)
        while path in EXPECTED and EXPECTED[path].is_alive() and not path.exists():
            announce_compilation()
            EXPECTED[path].join(0.02)
        with contextlib.suppress(OSError):
            content = path.read_bytes()
            if hashlib.sha256(content[_DIGEST:]).digest() == content[:_DIGEST]:
                return pickle.loads(content[_DIGEST:])
        announce_compilation()  # it is missing or damaged
        return None

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps(data)
        with contextlib.suppress(OSError), replacing(self.path(key)) as file:
            file.write(hashlib.sha256(content).digest() + content)


class Cache(caching.FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(self._cache_path, self._impl.filename_base)

    def file_for(self, types: tuple[Any, ...], context: Any) -> Path:
        """The file that holds the code for these types of arguments, or would."""
        return self._cache_file.path(self._index_key(types, context.codegen()))
