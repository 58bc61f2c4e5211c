"""The memory in which the lab tells a cell's agent what its UEs were offered and what they received."""

import fcntl
import mmap
import os
import struct
from enum import IntEnum
from pathlib import Path
from time import monotonic_ns

import numpy as np

from ranloop.base.arrays import IntArray
from ranloop.base.errors import RunError

ROWS = 2**16
TIME_NS, EVENT, UPLINK, UE, BYTES, DELAY_US = range(6)  # the columns of a row

_ROW = struct.Struct("=6q")
_WRITTEN, _WANTED = 0, 1
# `sent` is a modem's energy, in samples at full power, and the number of samples in which it was not silent.
_HEADER = np.dtype([("words", "i8", 2), ("clipped", "i8"), ("stalls", "i8"), ("sent", "f8", 2)])
_UE = np.dtype([("rnti", "i8"), ("sent", "f8", 2)])
_UES_AT = _HEADER.itemsize + ROWS * _ROW.size


class Event(IntEnum):
    OFFERED = 0
    DROPPED = 1
    DELIVERED = 2  # one packet


class TrafficLog:
    def __init__(self, path: Path, ues: int | None = None) -> None:
        """The lab makes it, for so many `ues`. The agent opens it without."""
        try:
            if ues is None:
                self._file = os.open(path, os.O_RDWR)
            else:
                path.unlink(missing_ok=True)
                self._file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
                fcntl.flock(self._file, fcntl.LOCK_EX)
                os.posix_fallocate(self._file, 0, _UES_AT + ues * _UE.itemsize)
        except OSError as error:
            raise RunError(f"{path}: {error.strerror}; the lab and its agents share this file") from None
        # All pages now: touched one by one over minutes, they would look like a leak.
        self._memory = mmap.mmap(self._file, 0, mmap.MAP_SHARED | mmap.MAP_POPULATE)
        self._words = memoryview(self._memory).cast("q")
        self._rows = np.ndarray((ROWS, _ROW.size // 8), np.int64, self._memory, _HEADER.itemsize)
        self.header = np.ndarray((), _HEADER, self._memory)
        self.ues = np.frombuffer(self._memory, _UE, offset=_UES_AT)
        self.missed = 0  # rows that were overwritten before they were read
        self._next = self._words[_WRITTEN]

    @property
    def wanted(self) -> bool:
        """Whether the run has begun."""
        return bool(self._words[_WANTED])

    def begin(self) -> None:
        self._next, self._words[_WANTED] = self._words[_WRITTEN], 1

    def add(self, event: Event, uplink: bool, ue: int, size_bytes: int, delay_us: int = 0) -> None:
        place = _HEADER.itemsize + self._words[_WRITTEN] % ROWS * _ROW.size
        _ROW.pack_into(self._memory, place, monotonic_ns(), event, uplink, ue, size_bytes, delay_us)
        self._words[_WRITTEN] += 1

    def read(self, until_ns: int) -> IntArray:
        """[row, column]: the rows up to that time that have not been read yet."""
        written = self._words[_WRITTEN]
        first = max(self._next, written - ROWS)
        rows = self._rows[np.arange(first, written) % ROWS]
        # Judged after the copy: the lab waits for nobody, and may have come round meanwhile.
        rows = rows[max(0, self._words[_WRITTEN] + 1 - ROWS - first) :]
        self.missed += written - len(rows) - self._next
        due = rows[: np.searchsorted(rows[:, TIME_NS], until_ns, side="right")]
        self._next = written - len(rows) + len(due)
        return due

    def close(self) -> None:
        os.close(self._file)


def is_abandoned(path: Path) -> bool:
    """Whether it is this user's, and nobody holds its lock."""
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    except OSError:
        return False
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.fstat(descriptor).st_uid == os.geteuid()
    except OSError:
        return False
    finally:
        os.close(descriptor)
