"""Asking Linux for what a 1 ms loop needs. Elsewhere these do nothing."""

import ctypes
import os
import signal
import struct
import sys
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from pathlib import Path

from ranloop.base.errors import InputError

_SET_PARENT_DEATH_SIGNAL, _SET_TIMER_SLACK = 1, 29
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274, "riscv64": 274}
_SCHED_ATTR, _RESET_ON_FORK, _SLICE_NS = struct.Struct("=IIQiIQQQ"), 1, 300_000


def sharpen_timers() -> None:
    """By default a sleep of this thread may run 50 µs over, so that the kernel can merge wake-ups."""
    _prctl(_SET_TIMER_SLACK, 1000)


def prefer_short_slices() -> None:
    """A thread of this process that wakes then takes the core from a busy one, and not at the next timer tick.

    It needs no privilege, and gives no larger share. Linux before 6.12 ignores it, and new processes do not inherit it.
    """
    call = _SCHED_SETATTR.get(os.uname().machine) if sys.platform == "linux" else None
    for thread in map(int, os.listdir("/proc/self/task")) if call else ():  # noqa: PTH208
        with suppress(OSError):
            if os.sched_getscheduler(thread) == os.SCHED_OTHER:
                nice = os.getpriority(os.PRIO_PROCESS, thread)
                attributes = _SCHED_ATTR.pack(
                    _SCHED_ATTR.size, os.SCHED_OTHER, _RESET_ON_FORK, nice, 0, _SLICE_NS, 0, 0
                )
                ctypes.CDLL(None).syscall(ctypes.c_long(call or 0), thread, attributes, 0)


def die_with_parent() -> None:
    """Even a process that is stuck in a solver then ends when its parent is killed."""
    _prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def yield_to_everything() -> None:
    """This thread, and those that it starts, get only idle time. A merely nice one holds a core for milliseconds."""
    if sys.platform == "linux":
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def check_cores(cores: Collection[int], place: str) -> None:
    count = os.cpu_count() or 1
    if cores and max(cores) >= count:
        raise InputError(f"{place}: {os.uname().nodename} has no core {max(cores)}; it has 0 to {count - 1}")


def pin_cores(cores: Collection[int], pid: int | None = None) -> None:
    """Keeps every thread of a process, and all that it starts, on `cores`. With none it does nothing."""
    for thread in Path("/proc", str(pid or "self"), "task").glob("*") if cores else ():
        try:
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), cores)
        except OSError:
            raise InputError(f"control.cores: {os.uname().nodename} lets it use none of {sorted(cores)}") from None


@cache
def boot_id() -> str:
    """Processes with the same one, if it is not empty, share a monotonic clock."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)
