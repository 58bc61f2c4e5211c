"""An agent's side of the memory that it shares with an eNB. ring.h describes the same bytes."""

import fcntl
import mmap
import os
import struct
from pathlib import Path
from typing import NamedTuple

from ranloop.base.errors import InputError

SLOTS, UES = 16_384, 64
SUBFRAMES = 10_240  # then the eNB's frame number wraps

_FORMAT = int.from_bytes(b"ranloop1", "little")
_PID, _RBS, _BYPASSED, _WRITTEN = 1, 2, 3, 4
_ORDER, _LEASE, _RUN, _ORIGIN = 8, 9, 10, 11
_HEADER_BYTES = 128
_TTI, _UE = struct.Struct("=Q6I7H2x"), struct.Struct("=IHH")
_SLOT_BYTES = _TTI.size + UES * _UE.size
_RING_BYTES = _HEADER_BYTES + SLOTS * _SLOT_BYTES


class Ue(NamedTuple):
    backlog_bytes: int
    rnti: int
    cqi: int


class Record(NamedTuple):
    """One TTI. `mask` and `used` are sets of groups, with group 0 in the lowest bit."""

    started_ns: int
    serial: int  # of the mask in force; 0 if no agent held one
    mask: int
    used: int
    backlog_bytes: int
    sent_bytes: int
    spent_ns: int
    subframe: int
    request_rbs: int
    common_rbs: int
    blocks: int
    retransmitted: int
    abandoned: int
    ue_count: int
    ues: list[Ue]


def ring_path(name: str) -> Path:
    return Path("/dev/shm") / f"ranloop-oai-{name}"


def find_ring(path: Path) -> "Ring | None":
    """None unless a running eNB has made it."""
    try:
        file = os.open(path, os.O_RDWR)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; run this as the user who started the eNB") from None
    try:
        if not _locked(file):
            return None
        if os.fstat(file).st_size != _RING_BYTES or int.from_bytes(os.pread(file, 8, 0), "little") != _FORMAT:
            raise InputError(f"{path} is not from this release's plug-in; run ranloop oai build, and restart the eNB")
        return Ring(path, os.dup(file))
    finally:
        os.close(file)


class Ring:
    def __init__(self, path: Path, file: int) -> None:
        self.path = path
        self.missed = 0  # TTIs that were overwritten before they were read
        self._file = file
        self._memory = mmap.mmap(file, _RING_BYTES)
        self._words = memoryview(self._memory).cast("Q")
        self._signed_words = memoryview(self._memory).cast("q")
        self._next = self.written

    @property
    def alive(self) -> bool:
        return _locked(self._file)

    @property
    def pid(self) -> int:
        return self._words[_PID]

    @property
    def written(self) -> int:
        return self._words[_WRITTEN]

    @property
    def rbs(self) -> int:
        """Known from the first TTI on, as is `bypassed`."""
        return self._words[_RBS]

    @property
    def bypassed(self) -> bool:
        return bool(self._words[_BYPASSED])

    @property
    def serial(self) -> int:
        return self._words[_ORDER] >> 32

    def claim(self) -> None:
        """Any number may read, but masks come from one agent."""
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise InputError(f"{self.path}: another agent drives this eNB; stop that one first") from None

    def order(self, serial: int, mask: int) -> None:
        self._words[_ORDER] = serial << 32 | mask

    def lease(self, until_ns: int) -> None:
        self._words[_LEASE] = until_ns

    def take_over(self, run: int, tti: int = 0) -> None:
        """Reads on from the newest TTI, as the run's `tti`: the first that the orchestrator has not heard of.

        Within one run, those passed over count as missed, even if an earlier agent read them before it ended.
        """
        self._next = self.written
        if self._words[_RUN] == run:
            self.missed += max(0, self._next - tti - self._signed_words[_ORIGIN])
        self._words[_RUN] = run
        self.leave_mark(tti)

    def leave_mark(self, next_tti: int) -> None:
        self._signed_words[_ORIGIN] = self._next - next_tti

    def read(self) -> Record | None:
        while self._next < self.written:
            start = _HEADER_BYTES + self._next % SLOTS * _SLOT_BYTES
            slot = self._memory[start : start + _SLOT_BYTES]
            # Judged after the copy: the eNB waits for nobody, and may have come round to this slot meanwhile.
            behind = self.written - self._next
            if behind < SLOTS:
                self._next += 1
                fields = _TTI.unpack_from(slot)
                listed = slot[_TTI.size : _TTI.size + fields[-1] * _UE.size]
                return Record._make((*fields, [Ue._make(ue) for ue in _UE.iter_unpack(listed)]))
            self.missed += behind - SLOTS // 2
            self._next += behind - SLOTS // 2
        return None

    def close(self) -> None:
        self._words.release()
        self._signed_words.release()
        self._memory.close()
        os.close(self._file)


def _locked(file: int) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    fcntl.flock(file, fcntl.LOCK_UN)
    return False
