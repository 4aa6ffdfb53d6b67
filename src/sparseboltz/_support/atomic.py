"""Files that are written whole or not at all, and by one job at a time."""

import contextlib
import glob
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from .accuracy import warn


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yield a temporary file, which takes the place of `path` once all of it is on the disk.

    If the block fails, the temporary file is deleted and `path` stays as it was.
    """
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:12]}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    except OSError as error:
        raise OSError(
            f"cannot write {path}: {error.strerror or error}. What was saved before is intact; "
            "put this right and repeat the command."
        ) from None
    finally:
        if partial.is_file():
            partial.unlink()


def _replace(source: Path, destination: Path) -> None:
    """Rename a file over another, and try again for about a second if that is refused.

    Windows refuses while another program, such as a virus scanner, has either file open.
    """
    for pause in (0.05, 0.2, 1):
        try:
            source.replace(destination)
            return
        except PermissionError:
            time.sleep(pause)
    source.replace(destination)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock on `path` during the block, or raise BlockingIOError if another job has it.

    The system drops the lock of a job that is killed. Any temporary files that such a job left
    behind in `replacing` are deleted.
    """
    import filelock  # slow to load, and most runs store nothing

    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise OSError(f"cannot write {path}: its directory is missing or read-only")
    marker = path.with_name(path.name + ".lock")

    def check_still_there(descriptor: int) -> None:
        """Refuse a lock on a marker that its last holder has deleted: it keeps nobody out."""
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), marker.stat()):
                return
        raise filelock.Timeout(str(marker))

    lock = filelock.FileLock(
        marker, timeout=0, fallback_to_soft=False, on_acquired=check_still_there
    )
    try:
        lock.acquire()
    except filelock.Timeout:
        raise BlockingIOError(
            f"another job is writing {path}; wait for it to end, or name another file"
        ) from None
    except PermissionError:
        raise OSError(f"cannot write {path}: {marker.name} belongs to someone else") from None
    except OSError as error:  # some clusters mount their file systems without locks
        warn(f"cannot lock {path} ({error}); let no other job write it")
    try:
        if lock.is_locked:
            for abandoned in path.parent.glob(f"{glob.escape(path.name)}.{'?' * 12}.partial"):
                abandoned.unlink()
        yield
    finally:
        with contextlib.suppress(OSError):  # on Windows, filelock removes it
            marker.unlink()  # while it is held, so that the check above can see it
        lock.release()
