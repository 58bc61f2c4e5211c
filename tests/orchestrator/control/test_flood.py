"""One agent that misbehaves, played by a bare socket, beside a real one."""

from contextlib import closing

import numpy as np
import pytest
import zmq

from ranloop.agents.protocol.arrays import pack
from ranloop.agents.protocol.codec import decode_from_orchestrator, encode
from ranloop.agents.protocol.messages import (
    VERSION,
    Acks,
    Capabilities,
    Goodbye,
    Heartbeat,
    Hello,
    Ready,
    Report,
    Sample,
    Setup,
    Start,
)
from tests.runs import free_url, plans_applied, rows, sets, started, summary_of, until

pytestmark = pytest.mark.slow

FLOOD = 40_000


def awaited(socket, kind):
    while not isinstance(message := decode_from_orchestrator(socket.recv()), kind):
        pass
    return message


def test_malformed_oversized_replayed_and_flooding_messages_are_counted_and_spare_the_other_agent(tmp_path):
    url = free_url()
    keys = {"control.bind": url, "emulated.launch": "manual", "emulated.sites": 2, "emulated.agents": 2}
    keys |= {"duration": "1h", "scheduler.policy": "first_fit"}
    with (
        started("run", "--out", tmp_path, *sets(keys)) as run,
        started("agent", "--connect", url, "--name", "emu-0"),
        zmq.Context() as context,
        closing(context.socket(zmq.DEALER)) as bad,
    ):
        bad.linger, bad.rcvtimeo, bad.sndtimeo = 0, 90_000, 90_000
        bad.connect(url)
        bad.send(encode(Hello(VERSION, "emu-1", "bad", "test", ("emulated",))))
        bad.send(encode(Ready(awaited(bad, Setup).run, Capabilities("emulated", 3, (), ("masks",), False))))
        awaited(bad, Start)
        sample = Sample(10, 10, {"mask_violations": pack(np.zeros(3))}, pack(np.zeros(0)))
        for frame, times in [
            (encode(Report(0, 0, bytes(12))), 1 + 500),
            (encode(sample), 1 + 20),
            (encode(Report(1, 3_000_000, bytes(12))), 7),
            (encode(Report(1, 1, bytes(5))), 3),
            (b"\xc1 is no MessagePack", FLOOD),
            (encode(Report(1, 1, bytes(13 * 2**20))), 2),
            (encode(Acks([])), FLOOD),
        ]:
            for _ in range(times):
                bad.send(frame)
        bad.send_multipart([encode(Heartbeat()), b""])
        malformed = "SELECT value FROM counters WHERE agent = 'emu-1' AND name = 'malformed'"
        until(lambda: rows(tmp_path, malformed) == [(FLOOD + 4,)])
        bad.send(encode(Goodbye("stopped")))
        until(lambda: plans_applied(tmp_path, "emu-0") >= 5)
        run.terminate()
        run.wait(90)
        told = run.stdout.read()
    summary = summary_of(tmp_path)
    good, counted = summary["agents"]["emu-0"], summary["agents"]["emu-1"]
    assert [counted[name] for name in ("reports_received", "replayed", "premature", "oversized")] == [1, 520, 7, 2]
    assert FLOOD / 2 < counted["flooding"] <= FLOOD - 9000 and "bad messages from agents were dropped" in told
    assert rows(tmp_path, "SELECT count(*) FROM samples WHERE cell >= 3") == [(3,)]
    assert good["reports_received"] == good["ttis_run"] == summary["ttis"]
    assert not good.keys() & {"malformed", "replayed", "premature", "oversized", "flooding", "sequence_gaps"}
    assert rows(tmp_path, "SELECT count(*) FROM latencies WHERE agent = 'emu-0' AND outcome = 'lost'") == [(0,)]
