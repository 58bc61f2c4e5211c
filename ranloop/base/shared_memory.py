"""Files in memory that a run's processes share. A file on disk stalls whoever writes to it during write-back."""

import os
import tempfile
from pathlib import Path

_PREFIX = "ranloop-"


def create_shared_file(purpose: str) -> str:
    descriptor, path = tempfile.mkstemp(prefix=f"{_PREFIX}{purpose}-", dir=_folder())
    os.close(descriptor)
    return path


def is_shared_file(path: str) -> bool:
    """Whether it exists and is ranloop's. A path that was read from a run folder could be any."""
    return Path(path) in _folder().glob(f"{_PREFIX}*")


def remove_shared_file(path: str) -> None:
    if is_shared_file(path):
        Path(path).unlink(missing_ok=True)


def _folder() -> Path:
    return Path("/dev/shm" if Path("/dev/shm").is_dir() else tempfile.gettempdir())
