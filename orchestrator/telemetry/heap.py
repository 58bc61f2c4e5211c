"""Giving freed memory back to the system. glibc keeps it, so catching up after an outage would look like a leak."""

import ctypes
import sqlite3
from contextlib import suppress

# Python's own allocator keeps every page that it has touched, and `trim_heap` cannot reach those.
TRIMMABLE_ENVIRONMENT = {"PYTHONMALLOC": "malloc", "MALLOC_ARENA_MAX": "1"}
_M_MMAP_THRESHOLD, _LARGE_BYTES = -3, 2**17
_CACHE_KIB = 256
_libc = ctypes.CDLL(None)


def map_large_blocks() -> None:
    """Each then goes back when it is freed. By default the threshold rises to the largest block so far."""
    with suppress(AttributeError):  # another C library
        _libc.mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)


def shrink_cache(store: sqlite3.Connection) -> None:
    """For a connection that handles each row once. The default cache would fill a little more with each outage."""
    store.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")


def trim_heap() -> None:
    with suppress(AttributeError):
        _libc.malloc_trim(ctypes.c_size_t(0))
