"""A stand-in for an eNB: the plug-in's own cell.c, driven from Python in place of OAI's scheduler.

As a program it plays the demand of the recorded stream, round and round, and obeys whatever masks come.
"""

import argparse
import ctypes
import gzip
import itertools
import json
import os
import sys
import time
from pathlib import Path

STREAM = Path(__file__).parent / "agents/oai/stream.jsonl.gz"  # `ranloop oai trace` during test_real_enb.py


def recorded_stream():
    with gzip.open(STREAM, "rt") as lines:
        return [json.loads(line) for line in lines]


class Cell:
    def __init__(self, library, path, rbs, bypassed=False):
        self._c = ctypes.CDLL(str(library), use_errno=True)
        self._c.ranloop_open.restype = ctypes.c_void_p
        self._c.ranloop_abandons.restype = ctypes.c_bool
        self._cell = ctypes.c_void_p(self._c.ranloop_open(os.fsencode(path)))
        if not self._cell:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self.describe(rbs, bypassed)

    def __getattr__(self, name):
        return lambda *arguments: getattr(self._c, f"ranloop_{name}")(self._cell, *arguments)

    def begin(self, now_ns=None):
        self._c.ranloop_begin(self._cell, ctypes.c_uint64(time.monotonic_ns() if now_ns is None else now_ns))

    def restrict(self, free):
        flags = (ctypes.c_uint8 * len(free))(*free)
        return self._c.ranloop_restrict(self._cell, flags), list(flags)

    def play(self, tti, obey=False):
        """One line of a trace. To `obey` is to take as many groups as it had, but from the mask in force."""
        self.begin()
        used = tti["used"]
        if obey:
            _, free = self.restrict([1] * len(used))
            counts = itertools.accumulate(free)
            used = "".join(str(int(flag and n <= used.count("1"))) for flag, n in zip(free, counts, strict=True))
        if "1" in used:
            self.note_grant(int(used, 2), tti["retransmitted"])
        for place, ue in enumerate(tti["ues"]):
            self.note_ue(ue["rnti"], ue["cqi"], ue["backlog_bytes"], 0 if place else tti["request_rbs"])
        self.publish(tti["subframe"], tti["sent_bytes"], tti["spent_ns"])


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--speed", type=float, default=1.0)
    parser.add_argument("--fair", action="store_true")
    parser.add_argument("--crash")
    options, _ = parser.parse_known_args()
    print("stand-in around", os.environ.get("RANLOOP_SCHEDULER"), flush=True)
    if options.crash:
        sys.exit(options.crash)
    stream = recorded_stream()
    cell = Cell(os.environ["LD_PRELOAD"], os.environ["RANLOOP_RING"], 25, options.fair)
    started_s = time.monotonic()
    for number, tti in zip(range(200_000), itertools.cycle(stream)):
        time.sleep(max(0, started_s + number / 1000 / options.speed - time.monotonic()))
        cell.play(tti | {"subframe": (10_000 + number) % 10_240}, obey=True)


def install(build):
    """Makes a folder look like a build of OAI with the plug-in compiled."""
    from ranloop.hw.oai.compiler import ENB, PLUGIN, compile_alone
    from tests.needs import program

    program("cc", "gcc")
    (build / "enb.conf").write_text('# default_sched_dl_algo = "old";\ndefault_sched_dl_algo = "their_own_dl";\n')
    (build / ENB).write_text(f"#!{sys.executable}\nimport runpy\nrunpy.run_path({__file__!r}, run_name='__main__')\n")
    (build / ENB).chmod(0o755)
    return compile_alone(build / PLUGIN, "cell.c")


if __name__ == "__main__":
    main()
