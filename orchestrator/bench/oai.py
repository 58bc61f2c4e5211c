"""What the OAI plug-in adds to a TTI. No eNB runs here; in a real run the plug-in times itself, as `oai.plugin_us`."""

import ctypes
import os
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from time import monotonic_ns

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.base.errors import RunError
from ranloop.hw.oai.compiler import compile_alone
from ranloop.hw.oai.order import UES, Opening, Order, UeOrder
from ranloop.hw.oai.ring import find_ring
from ranloop.orchestrator.bench.row import Row, at_most

_TTIS, _PERIOD_TTIS = 10_000, 10
_RBS, _GROUP_RBS = 100, 4
_LIMIT_US = 5.0
_EVICTED_BYTES = 4 * 2**20  # more than a core's own caches hold


def run(cases: Path | None) -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir="/dev/shm") as memory, tempfile.TemporaryDirectory() as scratch:
        try:
            library = ctypes.CDLL(str(compile_alone(Path(scratch, "timing.so"), "timing.c")))
        except RunError as error:
            yield Row(str(error), None)
            return
        for ues, divides, what in ((UES, False, "masks and overflow"), (16, True, "weights and slices too")):
            times_us = _time(library, Path(memory, f"ring-{ues}"), ues, divides)
            for name, share in (("median", 0.5), ("99th percentile", 0.99)):
                case = f"{what}, {ues} UEs, {_RBS} RBs, a plan every {_PERIOD_TTIS} TTIs, cold caches: {name}"
                yield at_most(case, np.quantile(times_us, share), _LIMIT_US, "µs")


def _time(library: ctypes.CDLL, path: Path, ues: int, divides: bool) -> FloatArray:
    library.ranloop_open.restype = ctypes.c_void_p
    cell = ctypes.c_void_p(library.ranloop_open(os.fsencode(path)))
    ring = find_ring(path)
    if ring is None:
        raise RunError(f"{path}: the plug-in could not make its ring")
    library.ranloop_describe(cell, _RBS, False, 10**6, b"", False)
    opening = Opening(np.arange(_RBS) < _RBS // 2, 30 * np.arange(_RBS), _GROUP_RBS)
    listed = [UeOrder((ue + 1) / ues, 100 + ue, slice=ue % 3) for ue in range(ues)]
    order = Order(opening, True, divides, (0.2, 0.3, 0.5), ues=listed)
    took_ns, times_us = ctypes.c_uint64(), np.zeros(_TTIS)
    other_work = np.zeros(_EVICTED_BYTES, np.uint8)
    with closing(ring):
        for tti in range(_TTIS):
            if tti % _PERIOD_TTIS == 0:
                ring.order(order)
            ring.lease(monotonic_ns() + 10**9)
            other_work += 1  # as the PHY does, between two TTIs
            library.ranloop_time_tti(cell, ues, ctypes.byref(took_ns))
            times_us[tti] = took_ns.value / 1000
            ring.read()
    return times_us
