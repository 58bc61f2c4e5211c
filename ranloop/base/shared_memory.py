"""Files in memory that a run's processes share. A file on disk stalls whoever writes to it during write-back.

Each process holds a shared lock on a file while it uses it. So a file that nobody has locked was left by a killed run.
"""

import fcntl
import mmap
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ranloop.base.errors import RunError

_PREFIX = "ranloop-"
_SUFFIX = ".shared"  # the files of version 0.1 lack it, and are in use without a lock


@contextmanager
def shared_file(purpose: str, earlier: str | None = None) -> Iterator[str]:
    """The path of `earlier` if that is still there, or else of a new, empty file. It is removed at the end."""
    path, descriptor = earlier or "", _hold(earlier) if earlier and is_shared_file(earlier) else None
    _remove_abandoned(purpose)
    while descriptor is None:  # another run may take a new file for an abandoned one, before it is locked
        path = _create(purpose)
        descriptor = _hold(path)
    try:
        yield path
    finally:
        remove_shared_file(path)
        os.close(descriptor)


def map_shared_file(descriptor: int, size: int, path: str | Path) -> mmap.mmap:
    """Maps `size` bytes, and keeps the file locked while they are mapped."""
    fcntl.flock(descriptor, fcntl.LOCK_SH)
    try:
        # Memory that is only promised kills the process with SIGBUS when it is first written, if none is left.
        os.posix_fallocate(descriptor, 0, size)
    except OSError as error:
        raise RunError(
            f"{Path(path).parent} cannot hold the {size / 1e6:.3g} MB that a run's processes share: {error.strerror}; "
            "remove files from it or enlarge it, in Docker with --shm-size"
        ) from None
    return mmap.mmap(descriptor, size)


def is_shared_file(path: str) -> bool:
    """Whether it exists and is ranloop's. A path that was read from a run folder could be any."""
    return Path(path) in _folder().glob(f"{_PREFIX}*")


def remove_shared_file(path: str) -> None:
    if is_shared_file(path):
        Path(path).unlink(missing_ok=True)


def _create(purpose: str) -> str:
    try:
        descriptor, path = tempfile.mkstemp(_SUFFIX, f"{_PREFIX}{purpose}-", _folder())
    except OSError as error:
        raise RunError(
            f"cannot make a file in {_folder()}, where a run's processes share memory: {error.strerror}; "
            "make it writable, or free some of it"
        ) from None
    os.close(descriptor)
    return path


def _hold(path: str) -> int | None:
    """A descriptor that holds the lock, or None if the file has gone."""
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise RunError(f"cannot open {path}: {error.strerror}; run as the user who started the run") from None
    fcntl.flock(descriptor, fcntl.LOCK_SH)
    if os.fstat(descriptor).st_nlink:
        return descriptor
    os.close(descriptor)
    return None


def _remove_abandoned(purpose: str) -> None:
    for path in _folder().glob(f"{_PREFIX}{purpose}-*{_SUFFIX}"):
        with suppress(OSError):  # it is in use, or has just gone
            if path.lstat().st_uid == os.geteuid():
                with path.open("rb") as file:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    path.unlink()


def _folder() -> Path:
    return Path("/dev/shm" if Path("/dev/shm").is_dir() else tempfile.gettempdir())
