"""Asking Linux for what a 1 ms loop needs. Elsewhere these do nothing."""

import ctypes
import os
import signal
import sys
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from pathlib import Path

from ranloop.base.errors import InputError

_SET_PARENT_DEATH_SIGNAL, _SET_TIMER_SLACK = 1, 29


def sharpen_timers() -> None:
    """By default a sleep of this thread may run 50 µs over, so that the kernel can merge wake-ups."""
    _prctl(_SET_TIMER_SLACK, 1000)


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
