"""The verilated gateware and the model get the same bytes, and must give the same replies."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranloop.hw.annealers.fpga.framing import frame
from ranloop.hw.annealers.fpga.model import Model
from ranloop.hw.annealers.fpga.protocol import ENTRY, LOAD_HEAD, RUN, Command, Kind, Status, read_record
from ranloop.hw.annealers.fpga.session import load_payloads
from ranloop.hw.fpga.design import MOST_PAYLOAD_BYTES, Design
from ranloop.hw.fpga.simulator import SimulatedGateware
from tests.boards import SMALL, exchange, need_verilator, request

pytestmark = pytest.mark.slow


class Pair:
    def __init__(self, design):
        need_verilator()
        self.design, self.gateware, self.model = design, SimulatedGateware(design), Model(design)

    def send(self, sent):
        got = exchange(self.gateware, sent, self.design.baud)
        # The gateware has been left to finish its run; the model works only while it is polled.
        while (known := exchange(self.model, sent, 0)) and known[-1][3] == Status.BUSY:
            pass
        for replies, kind in ((got, Kind.SIMULATED), (known, Kind.MODEL)):
            for index, reply in enumerate(replies):
                if reply[0] == 0x81 and reply[3] == Status.OK:
                    assert reply[5] == kind
                    replies[index] = reply[:5] + reply[6:]
        assert got == known
        return got

    def ask(self, command, payload=b""):
        (reply,) = self.send(request(command, payload))
        assert reply[3] == Status.OK
        return reply[4:]

    def load(self, weights):
        for payload in load_payloads(weights, MOST_PAYLOAD_BYTES):
            self.ask(Command.LOAD, payload)

    def run(self, *numbers):
        self.ask(Command.RUN, RUN.pack(*numbers))
        return self.ask(Command.RESULT)


def words(bits):
    return st.integers(0, 2**bits - 1) | st.sampled_from([0, 2**bits - 1])


runs = st.tuples(words(32), st.integers(1, 3), st.integers(1, 80), st.integers(1, 9), words(32), words(16), words(16))


@pytest.mark.parametrize("design", [Design(), SMALL], ids=["default", "small"])
@settings(max_examples=20)
@given(size=st.integers(1, 32), seed=st.integers(0, 99), run=runs)
def test_any_schedule_gives_the_same_bits_and_true_energies(design, size, seed, run):
    pair, most = Pair(design), 2 ** (design.weight_bits - 1)
    weights = np.tril(np.random.default_rng(seed).integers(-most, most, (size, size)))
    pair.load(weights)
    for energy, packed in np.frombuffer(pair.run(*run), read_record(size), offset=8):
        state = np.unpackbits(packed, count=size, bitorder="little").astype(int)
        assert energy == state @ weights @ state


@pytest.mark.parametrize("weight", [-32768, 32767])
def test_the_largest_problem_with_the_largest_weights_does_not_overflow(weight):
    pair = Pair(Design())
    pair.load(np.tril(np.full((128, 128), weight)))
    result = pair.run(1, 100, 8, 1, 2**32 - 1, 65535, 65535)
    assert len(result) == 8 + 100 * 20
    energy = np.frombuffer(pair.run(1, 1, 1500, 1, 0, 0, 65535), "<i4", 1, 8)
    assert energy == min(0, weight * 128 * 129 // 2)


small = st.integers(0, 6) | st.integers(30, 34) | words(16)
spare = st.just(b"") | st.binary(max_size=2)
loads = st.builds(lambda *head: LOAD_HEAD.pack(*head), small, st.just(0) | small, st.just(0) | small)
entries = st.lists(st.tuples(small, small, st.integers(-32768, 32767)), max_size=4)
counts = st.sampled_from([0, 1, 2, 2, 2, 251])
requests = st.one_of(
    st.builds(lambda head, weights: request(Command.LOAD, head + weights), loads, st.binary(max_size=40)),
    st.builds(lambda rows, more: request(Command.UPDATE, np.array(rows, ENTRY).tobytes() + more), entries, spare),
    st.builds(lambda *n: request(Command.RUN, RUN.pack(1, *n[:3], 99, 9, 9) + n[3]), counts, counts, counts, spare),
    st.builds(request, st.sampled_from([0, 1, 2, 3, 5, 5, 6, 7, 0x81]), spare, words(16)),
    st.binary(min_size=1, max_size=4).map(frame),
)
damaged = st.builds(
    lambda sent, place, noise: sent[: place % len(sent)] + noise + sent[place % len(sent) + 1 :] + b"\0",
    requests,
    st.integers(0, 60),
    st.binary(max_size=3),
)


@given(st.lists(requests | requests | damaged | st.binary(max_size=300), max_size=12))
def test_any_requests_and_noise_get_the_same_replies_and_leave_the_same_weights(stream):
    pair = Pair(SMALL)
    pair.ask(Command.LOAD, LOAD_HEAD.pack(5, 0, 0))
    for sent in stream:
        pair.send(sent + b"\0")
    pair.send(request(Command.RESULT))
    pair.ask(Command.LOAD, LOAD_HEAD.pack(32, 0, 0))
    pair.run(7, 2, 60, 1, 100 << 14, 60000, 5)


@pytest.mark.parametrize("length", [*range(245, 254), MOST_PAYLOAD_BYTES, MOST_PAYLOAD_BYTES + 1, 5000])
def test_a_long_request_is_answered_up_to_the_stated_limit(length):
    pair = Pair(Design())
    assert len(pair.send(request(9, b"\x01" * length))) == (length <= MOST_PAYLOAD_BYTES)
    pair.ask(Command.IDENTIFY)


@pytest.mark.parametrize("reads", [49, 50, 51, 52, 102, 250])
def test_a_long_result_without_zeros_is_framed_whole(reads):
    pair = Pair(SMALL)
    pair.load(np.array([[-3]]))
    assert pair.run(1, reads, 1, 1, 0, 0, 0)[8:] == b"\xfd\xff\xff\xff\x01" * reads


def test_it_answers_while_it_anneals_and_a_new_run_replaces_the_old():
    pair = Pair(SMALL)
    pair.load(np.tril(np.random.default_rng(0).integers(-200, 200, (30, 30))))
    for command, payload, status in (
        (Command.RUN, RUN.pack(1, 1, 2**32 - 1, 1, 99 << 14, 65535, 1), Status.OK),
        (Command.RESULT, b"", Status.BUSY),
    ):
        heard = b"".join(pair.gateware.advance(sent, SMALL.baud) for sent in (request(command, payload), *[b""] * 4))
        assert heard == frame(bytes([command | 0x80, 0x34, 0x12, status]))
    pair.run(2, 2, 50, 1, 99 << 14, 60000, 1)


@pytest.mark.parametrize(("share", "replies"), [(0.97, 1), (1.03, 1), (0.5, 0), (1.2, 0)])
def test_the_uart_bears_a_rate_that_is_three_percent_off(share, replies):
    need_verilator()
    sent = request(9, np.random.default_rng(0).bytes(1000))
    assert len(exchange(SimulatedGateware(Design()), sent, round(share * Design().baud))) == replies
