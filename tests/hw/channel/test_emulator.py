"""Synthetic modems on real sockets. They and the emulator take turns in one thread."""

import socket
import time
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest

from ranloop.hw.channel.blocks import HEADER, block
from ranloop.hw.channel.emulator import ChannelEmulator, ChannelSettings
from ranloop.hw.channel.mixer import Links
from ranloop.hw.channel.port import listen
from ranloop.hw.channel.synthetic import SyntheticModem

RATE_HZ, SLOT = 1_920_000, 1920
NAMES = ["cell-0", "cell-1", "ue-0", "ue-1"]
GAINS = {"ue": np.array([[1, 0.25], [0.5, 1]]), "cell": np.array([[1, 0.125], [0, 0.5]])}  # by who hears
DELAYS = np.array([[0, 7], [3, 1]])


def signal(name, start, samples):
    """[2 * samples]: a function of the time alone, and whole after any of the gains."""
    times = np.arange(2 * start, 2 * (start + samples))
    return (8 * (times * (NAMES.index(name) + 3) % 401 - 200)).astype(np.int16)


class Air:
    def __init__(self, stack, **settings):
        self.stack, self.modems, self.paused = stack, {}, set()
        self.listeners = {name: listen() for name in NAMES}
        cells, ues = ({name: self.listeners[name] for name in side} for side in (NAMES[:2], NAMES[2:]))
        links = (Links(GAINS[side], DELAYS / RATE_HZ, np.zeros(2)) for side in ("ue", "cell"))
        settings = ChannelSettings(RATE_HZ, SLOT, **{"paced": False, "stall_timeout_s": 60, **settings})
        self.emulator = stack.enter_context(closing(ChannelEmulator(settings, cells, ues, *links)))
        self.ports = dict(zip(NAMES, self.emulator.cells + self.emulator.ues, strict=True))

    def join(self, *names):
        for name in names:
            address, lead = self.listeners[name].getsockname(), 4 if "cell" in name else 2
            modem = SyntheticModem(address, SLOT, lead, lambda *span, n=name: signal(n, *span).tobytes())
            self.modems[name] = self.stack.enter_context(closing(modem))
        self.until(lambda: all(self.ports[name].awaited for name in names))
        self.run(20)

    def until(self, condition):
        limit_s = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < limit_s, "the air hangs"
            for name, modem in self.modems.items():
                if name not in self.paused:
                    modem.turn()
            self.emulator.turn()

    def run(self, slots):
        end = self.emulator.downlink.time + slots * SLOT
        self.until(lambda: self.emulator.downlink.time >= end)

    def check(self, senders):
        """For 30 slots, every modem that runs hears just those senders, with no sample missing."""
        self.run(10)
        for modem in self.modems.values():
            modem.heard.clear()
        self.run(30)
        for name in self.modems.keys() - self.paused:
            side, receiver = name.split("-")
            blocks = self.modems[name].heard[-20:]
            start, values = blocks[0][0], np.frombuffer(b"".join(data for _, data in blocks), np.int16)
            expected = np.zeros(len(values))
            for sender in (each for each in senders if not each.startswith(side)):
                link = int(sender[-1]), int(receiver)
                expected += GAINS[side][link] * signal(sender, start - DELAYS[link], len(values) // 2)
            assert len(values) > 2 * SLOT
            assert np.array_equal(values, expected), name


@pytest.fixture
def air():
    with ExitStack() as stack:
        yield lambda **settings: Air(stack, **settings)


def test_modems_that_join_one_by_one_hear_each_other_in_both_directions(air):
    made = air(frame_offsets=(0, 3))
    for count, name in enumerate(["cell-0", "ue-0", "ue-1", "cell-1"], 1):
        made.join(name)
        made.check(list(made.modems)[:count])
    assert [made.modems[name].start % (10 * SLOT) for name in NAMES[:2]] == [0, 3 * SLOT]
    assert {listener.getsockname()[0] for listener in made.listeners.values()} == {"127.0.0.1"}


@pytest.mark.parametrize("name", ["cell-1", "ue-0"])
def test_the_others_go_on_when_a_modem_dies_and_another_takes_its_place(air, name):
    made = air()
    made.join(*NAMES)
    made.modems.pop(name).close()
    made.check(set(NAMES) - {name})
    made.join(name)
    made.check(NAMES)


@pytest.mark.parametrize("name", ["cell-1", "ue-0"])
def test_the_others_go_on_when_a_modem_stalls_and_it_is_heard_again_when_it_wakes(air, name):
    made = air(stall_timeout_s=0.2)
    made.join(*NAMES)
    made.paused.add(name)
    made.until(lambda: made.ports[name].stalled and made.ports[name].unsent)
    made.check(set(NAMES) - {name})
    made.paused.clear()
    made.until(lambda: made.ports[name].awaited and made.modems[name].time > made.emulator.uplink.time - 9 * SLOT)
    made.check(NAMES)
    assert made.ports[name].stalls == 1


def test_a_modem_that_neither_reads_nor_writes_holds_nobody_up(air):
    made = air(stall_timeout_s=0.2)
    made.join(*NAMES[:3])
    with socket.create_connection(made.listeners["ue-1"].getsockname()):
        made.until(lambda: made.ports["ue-1"].stalled)
        made.check(NAMES[:3])


@pytest.mark.parametrize(
    ("nonsense", "words"),
    [
        (b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n", "antennas"),
        (HEADER.pack(SLOT, 2, 10**6), "2 antennas"),
        (HEADER.pack(2**32 - 1, 1, 0), "samples"),
        (HEADER.pack(0, 1, 0), "0 samples"),
        (block(2**63, bytes(4)), "too far ahead"),
    ],
)
def test_a_modem_that_sends_nonsense_is_disconnected_with_the_reason(air, nonsense, words):
    made = air()
    made.join(*NAMES[:3])
    with socket.create_connection(made.listeners["ue-1"].getsockname()) as connection:
        connection.sendall(nonsense)
        made.until(lambda: made.ports["ue-1"].fault)
    assert words in made.ports["ue-1"].fault
    made.check(NAMES[:3])


def test_a_second_connection_does_not_displace_a_modem(air):
    made = air()
    made.join(*NAMES)
    with socket.create_connection(made.listeners["ue-1"].getsockname()) as second:
        made.check(NAMES)
        with suppress(ConnectionResetError):
            assert second.recv(1) == b""


def test_radio_time_is_never_ahead_of_the_wall_clock(air):
    made = air(paced=True)
    made.join(*NAMES)
    started_s, radio_s = time.monotonic(), made.emulator.time_s
    made.run(200)
    assert made.emulator.time_s - radio_s <= time.monotonic() - started_s + 0.012
