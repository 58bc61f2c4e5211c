"""Giving freed memory back to the system. glibc keeps it, so catching up after an outage would look like a leak."""

import ctypes
from contextlib import suppress

_M_MMAP_THRESHOLD, _LARGE_BYTES = -3, 2**17
_libc = ctypes.CDLL(None)


def map_large_blocks() -> None:
    """Each then goes back when it is freed. By default the threshold rises to the largest block so far."""
    with suppress(AttributeError):  # another C library
        _libc.mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)


def trim_heap() -> None:
    with suppress(AttributeError):
        _libc.malloc_trim(ctypes.c_size_t(0))
