"""An agent's side of the memory that it shares with a base station. ring.h describes the same bytes."""

import fcntl
import mmap
import os
import struct
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ranloop.base.errors import InputError
from ranloop.hw.oai.order import UES, Order

SLOTS = 8192
FRAMES_NS = 1024 * 10_000_000  # then the frame number wraps
UNKNOWN = -(2**15)  # of a level in tenths of a dB

_FORMAT = int.from_bytes(b"ranloop2", "little")
_PID, _RBS, _BYPASSED, _WRITTEN, _NR, _SLOT_NS = 1, 2, 3, 4, 5, 6
_SERIAL, _LEASE, _RUN, _ORIGIN, _LAST_SERIAL, _SLEEPING = 24, 25, 26, 27, 28, 29
_TDD_BYTES = slice(64, 192)
_ORDER_START, _HEADER_BYTES = 256, 4096
_SERIALS = 2**32 - 1  # 0 is the plug-in's word for no order
_TTI, _UE = struct.Struct("=Q40s40s5I7H2xI"), struct.Struct("=3I3H2h6B")
_SLOT_BYTES = _TTI.size + UES * _UE.size
_RING_BYTES = _HEADER_BYTES + SLOTS * _SLOT_BYTES


class Ue(NamedTuple):
    """ring.h explains each."""

    backlog_bytes: int
    sent_bytes: int
    uplink_backlog_bytes: int
    rnti: int
    used_rbs: int
    uplink_decoded_bytes: int
    uplink_best_snr_tenths: int
    uplink_headroom_tenths: int
    cqi: int
    mcs: int
    uplink_rbs: int
    uplink_mcs: int
    uplink_blocks: int
    uplink_failed: int


class Record(NamedTuple):
    """One TTI. `mask` and `used` are sets of RBs, with RB 0 in the lowest bit."""

    started_ns: int
    mask: int
    used: int
    serial: int  # of the order in force; 0 if no agent held one
    backlog_bytes: int
    sent_bytes: int
    spent_ns: int
    subframe: int  # slots since frame 0
    request_rbs: int
    common_rbs: int
    blocks: int
    retransmitted: int
    failed: int
    abandoned: int
    ue_count: int
    wake_ns: int
    ues: list[Ue]


def ring_path(name: str) -> Path:
    return Path("/dev/shm") / f"ranloop-oai-{name}"


def remove_ring(path: Path) -> None:
    for file in (path, _fifo_path(path)):
        file.unlink(missing_ok=True)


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
        self._fifo: int | None = None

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
        """Known from the first TTI on, as are the next four."""
        return self._words[_RBS]

    @property
    def bypassed(self) -> bool:
        return bool(self._words[_BYPASSED])

    @property
    def standard(self) -> str:
        return "nr" if self._words[_NR] else "lte"

    @property
    def slot_ns(self) -> int:
        return self._words[_SLOT_NS]

    @property
    def tdd(self) -> str:
        """Empty for FDD."""
        return self._memory[_TDD_BYTES].rstrip(b"\0").decode(errors="replace")

    def claim(self) -> None:
        """Any number may read, but masks come from one agent."""
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise InputError(f"{self.path}: another agent drives this eNB; stop that one first") from None
        with suppress(OSError):
            self._fifo = os.open(_fifo_path(self.path), os.O_RDWR | os.O_NONBLOCK)

    def wakeup(self) -> int | None:
        """For the agent that has claimed it: a descriptor that turns readable at the next TTI, or None to poll."""
        if self._fifo is None:
            return None
        with suppress(BlockingIOError):
            os.read(self._fifo, 4096)
        self._words[_SLEEPING] = 1
        return self._fifo if self._next >= self.written else None

    def order(self, order: Order) -> int:
        """Returns its serial, which counts on from an earlier agent's, so that no TTI is taken for one under this."""
        words, encoded = self._words, order.encode()
        serial = words[_LAST_SERIAL] = words[_LAST_SERIAL] % _SERIALS + 1
        words[_SERIAL] = 0
        self._memory[_ORDER_START : _ORDER_START + len(encoded)] = encoded
        words[_SERIAL] = serial
        return serial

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
                started_ns, mask, used, *fields = _TTI.unpack_from(slot)
                sets = int.from_bytes(mask, "little"), int.from_bytes(used, "little")
                listed = slot[_TTI.size : _TTI.size + fields[-2] * _UE.size]
                return Record._make((started_ns, *sets, *fields, [Ue._make(ue) for ue in _UE.iter_unpack(listed)]))
            self.missed += behind - SLOTS // 2
            self._next += behind - SLOTS // 2
        return None

    def close(self) -> None:
        self._words.release()
        self._signed_words.release()
        self._memory.close()
        os.close(self._file)
        if self._fifo is not None:
            os.close(self._fifo)


def _fifo_path(ring: Path) -> Path:
    return Path(f"{ring}.wake")


def _locked(file: int) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    fcntl.flock(file, fcntl.LOCK_UN)
    return False
