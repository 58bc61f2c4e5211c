"""A stand-in for an eNB: the plug-in's own C, driven from Python in place of OAI's scheduler.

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
from collections import Counter
from pathlib import Path

STREAM = Path(__file__).parent / "agents/oai/stream.jsonl.gz"  # `ranloop oai trace` during test_real_enb.py


def recorded_stream():
    with gzip.open(STREAM, "rt") as lines:
        return [json.loads(line) for line in lines]


class Cell:
    def __init__(self, library, path, rbs, bypassed=False, **band):
        self._c = ctypes.CDLL(str(library), use_errno=True)
        self._c.ranloop_open.restype = self._c.ranloop_user.restype = ctypes.c_void_p
        self._c.ranloop_abandons.restype = self._c.ranloop_divides.restype = ctypes.c_bool
        self._cell = ctypes.c_void_p(self._c.ranloop_open(os.fsencode(path)))
        if not self._cell:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self._sent_bytes, self._subframes = Counter(), itertools.count()
        self.describe(rbs, bypassed, **band)

    def __getattr__(self, name):
        return lambda *arguments: getattr(self._c, f"ranloop_{name}")(self._cell, *arguments)

    def describe(self, rbs, bypassed=False, nr=False, slot_ns=10**6, tdd=""):
        self._c.ranloop_describe(self._cell, rbs, nr, slot_ns, tdd.encode(), bypassed)
        self._rbs, self._nr = rbs, nr
        self._group_rbs = 1 if nr else 1 + sum(rbs > limit for limit in (10, 26, 63))

    def begin(self, now_ns=None):
        self._c.ranloop_begin(self._cell, ctypes.c_uint64(time.monotonic_ns() if now_ns is None else now_ns))

    def user(self, place, rnti):
        return ctypes.c_void_p(self._c.ranloop_user(self._cell, place, rnti))

    def restrict(self, free):
        flags = (ctypes.c_uint8 * len(free))(*free)
        self.allow()
        return self._c.ranloop_restrict(self._cell, flags), list(flags)

    def note_queue(self, user, rnti, backlog_bytes, sent_bytes):
        self._sent_bytes[rnti] += sent_bytes
        self._c.ranloop_note_queue(user, backlog_bytes + sent_bytes, ctypes.c_uint64(self._sent_bytes[rnti]))

    def grant_uplink(self, user, failed=False):
        self._c.ranloop_grant_uplink(user, bool(failed))

    def play(self, tti, obey=False):
        """One line of a trace. To `obey` is to take as many groups as it had, but from the mask in force."""
        self.begin()
        (ue,) = tti["ues"]
        user, used = self.user(0, ue["rnti"]), tti["used"]
        self.request(user, ue["cqi"], tti["request_rbs"], 0)
        _, free = self.restrict([1] * len(used))
        if obey:
            counts = itertools.accumulate(free)
            used = "".join(str(int(flag and n <= used.count("1"))) for flag, n in zip(free, counts, strict=True))
        if "1" in used:
            self.note_block(user, 20, tti["retransmitted"])
            self.note_groups(user, int(used, 2))
        self.note_queue(user, ue["rnti"], ue["backlog_bytes"], tti["sent_bytes"])
        self.publish(tti["subframe"], tti["spent_ns"])
        self.wake()

    def serve(self, wanted_rbs, resend_rbs=None):
        """One TTI for UEs by their RNTIs, of 100 bytes an RB. Left to itself, it serves them in that order."""
        self.begin()
        users = {rnti: self.user(place, rnti) for place, rnti in enumerate(wanted_rbs)}
        resend_rbs, size = Counter(resend_rbs), self._group_rbs
        for rnti, user in users.items():
            self.request(user, 15, wanted_rbs[rnti], resend_rbs[rnti])
        _, flags = self.restrict([1] * -(-self._rbs // size))
        free = [rb for rb in range(self._rbs) if flags[rb // size]]
        if divides := self.divides():
            self.divide(len(free), size, 5 if self._nr else 1, 4)
        for rnti, user in sorted(users.items(), key=lambda item: not resend_rbs[item[0]]):
            rbs = resend_rbs[rnti] or (self._c.ranloop_quota_rbs(user) if divides else wanted_rbs[rnti])
            granted, free = free[: rbs + -rbs % size], free[rbs + -rbs % size :]
            for rb in granted:
                self.note_run(user, rb, 1)
            if granted:
                self.note_block(user, self.choose_mcs(user, 28), bool(resend_rbs[rnti]))
            self.note_queue(user, rnti, 100 * max(0, wanted_rbs[rnti] - len(granted)), 100 * len(granted))
        self.publish(next(self._subframes), 0)
        self.wake()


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
    return compile_alone(build / PLUGIN, str(Path(__file__).parent / "hw/oai/peek.c"))


if __name__ == "__main__":
    main()
