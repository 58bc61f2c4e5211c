"""What the OAI plug-in adds to a TTI. No eNB runs here; in a real run the plug-in times itself, as `oai.plugin_us`."""

import ctypes
import os
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from time import monotonic_ns

import numpy as np

from ranloop.base.errors import RunError
from ranloop.hw.oai.compiler import compile_alone
from ranloop.hw.oai.ring import UES, find_ring
from ranloop.orchestrator.bench.row import Row, at_most

_TTIS = 20_000
_LIMIT_US = 5.0
_EVICTED_BYTES = 4 * 2**20  # more than a core's own caches hold


def run(cases: Path | None) -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir="/dev/shm") as memory, tempfile.TemporaryDirectory() as scratch:
        try:
            library = ctypes.CDLL(str(compile_alone(Path(scratch, "timing.so"), "cell.c", "timing.c")))
        except RunError as error:
            yield Row(str(error), None)
            return
        path = Path(memory, "ring")
        library.ranloop_open.restype = ctypes.c_void_p
        cell = ctypes.c_void_p(library.ranloop_open(os.fsencode(path)))
        ring = find_ring(path)
        if ring is None:
            raise RunError(f"{path}: the plug-in could not make its ring")
        took_ns, times_us = ctypes.c_uint64(), np.zeros(_TTIS)
        other_work = np.zeros(_EVICTED_BYTES, np.uint8)
        with closing(ring):
            for tti in range(_TTIS):
                ring.order(tti + 1, 0x1555555 >> tti % 2)
                ring.lease(monotonic_ns() + 10**9)
                other_work += 1  # as the PHY does, between two TTIs
                library.ranloop_time_tti(cell, UES, ctypes.byref(took_ns))
                times_us[tti] = took_ns.value / 1000
                ring.read()
    for name, share in (("median", 0.5), ("99th percentile", 0.99)):
        what = f"ring and mask work in a TTI, {UES} UEs, 100 RBs, cold caches: {name}"
        yield at_most(what, np.quantile(times_us, share), _LIMIT_US, "µs")
