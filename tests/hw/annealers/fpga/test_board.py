"""Faults of the line and of the board. Each ends in the right answer, or in an error that says what to fix."""

import socket
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest
from serial.urlhandler import protocol_socket

from ranloop.base.errors import InputError
from ranloop.hw.annealers.errors import LateAnswerError, SamplerError
from ranloop.hw.annealers.fpga.board import SerialPort, serial_annealer
from ranloop.hw.annealers.fpga.framing import Decoder
from ranloop.hw.annealers.fpga.link import LostStateError
from ranloop.hw.annealers.fpga.model import Model
from ranloop.hw.annealers.fpga.protocol import REPLY_BIT, Command, Kind, Status
from ranloop.hw.annealers.fpga.settings import FpgaSettings
from ranloop.hw.annealers.registry import make_sampler
from ranloop.hw.fpga.design import Design
from ranloop.orchestrator.bench.fpga import random_qubo
from tests.boards import served_line
from tests.runs import until
from tests.servers import free_port

BQM = random_qubo(24, 0)


@pytest.fixture(autouse=True)
def quick_close(monkeypatch):
    """pyserial sleeps for 0.3 s after it closes a socket."""
    monkeypatch.setattr(protocol_socket, "time", SimpleNamespace(sleep=lambda _: None))


@pytest.fixture
def line():
    with served_line() as line:
        yield line


@pytest.fixture
def connect(line):
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(closing(serial_annealer(FpgaSettings(line.url, **settings))))


def right_answer(board, bqm=BQM):
    """Its metrics."""
    got, known = (each.sample(bqm, num_reads=3, seed=5) for each in (board, make_sampler("fpga-model")))
    assert np.array_equal(got.record, known.record)
    return got.info["metrics"]


def replies_to(command, change):
    return lambda message: change(message) if message[0] == command | REPLY_BIT else message


def test_noise_in_both_directions_costs_retries_and_never_the_answer(line, connect):
    board, rng = connect(timeout_s=0.001, retries=10), np.random.default_rng(0)

    def noisy(data):
        place = rng.integers(len(data) or 1)
        flipped, cut, padded = data[:place] + b"\xa5" + data[place + 1 :], data[:place], rng.bytes(9) + data
        return (flipped, cut, padded, *[data] * 7)[rng.integers(10)]

    line.inward = line.outward = noisy
    metrics = [right_answer(board, random_qubo(24, seed)) for seed in range(8)]
    assert sum(each["resent_frames"] for each in metrics) > 0
    assert sum(each["bad_frames"] for each in metrics) > 0


def test_replies_that_come_again_later_are_not_taken_for_new_ones(line, connect):
    board, sent = connect(), []
    line.outward = lambda data: sent.append(data) or b"".join(sent[-5:])
    for seed in range(3):
        right_answer(board, random_qubo(24, seed))


def test_a_socket_is_read_in_whole_pieces_and_its_end_is_a_lost_port(monkeypatch):
    pieces, read = [], protocol_socket.Serial.read
    monkeypatch.setattr(protocol_socket.Serial, "read", lambda *asked: pieces.append(read(*asked)) or pieces[-1])
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        closing(SerialPort(f"socket://127.0.0.1:{server.getsockname()[1]}", 9600)) as port,
    ):
        with server.accept()[0] as far:
            assert port.read() == b""
            far.sendall(bytes(2000))
            assert until(port.read) == pieces[-1] == bytes(2000)
        with pytest.raises(LostStateError, match="the port was lost"):
            until(port.read)


def test_a_silent_board_is_bad_input_before_the_run(line, connect):
    line.outward = lambda data: b""
    with pytest.raises(InputError, match="nothing came back to IDENTIFY in 2 tries"):
        connect(retries=1).prepare(10)


@pytest.mark.slow
def test_a_board_that_falls_silent_is_a_fallback_until_it_speaks_again(line, connect):
    board = connect(timeout_s=0.015, retries=3)
    right_answer(board)
    line.outward = lambda data: b""
    with pytest.raises(LateAnswerError):
        board.sample(BQM, budget_s=0.01)
    with pytest.raises(SamplerError, match="in 4 tries"):
        board.sample(BQM)
    line.outward = lambda data: data
    assert right_answer(board)["resent_frames"] >= 3


@pytest.mark.parametrize("command", [Command.LOAD, Command.RUN, Command.RESULT])
def test_a_board_that_loses_power_midway_is_loaded_again(line, connect, command):
    board, seen, decoder = connect(), [], Decoder()

    def lose_power(data):
        for message in decoder.feed(data):
            seen.append(message[0])
            if message[0] == command and seen.count(command) == 1 + (command == Command.LOAD):
                line.model = Model(Design())
        return data

    line.inward = lose_power
    assert right_answer(board, random_qubo(60, 0))["restarts"] == 1


def test_a_result_whose_energy_is_wrong_is_never_returned(line, connect):
    line.rewrite_replies(replies_to(Command.RESULT, lambda m: m[:-1] + bytes([m[-1] ^ 1]) if len(m) > 4 else m))
    with pytest.raises(SamplerError, match="energies are not those of its states"):
        connect().sample(BQM)


def test_a_board_that_stays_busy_is_given_up(line, connect):
    def stuck(message):
        message = replies_to(Command.IDENTIFY, lambda m: m[:5] + bytes([Kind.BOARD]) + m[6:])(message)
        return replies_to(Command.RESULT, lambda m: m[:3] + bytes([Status.BUSY]))(message)

    line.rewrite_replies(stuck)
    board = connect(retries=8)
    with pytest.raises(SamplerError, match="still busy"):
        board.sample(BQM)
    assert board.label == "fpga"


def test_the_label_says_that_the_port_leads_to_the_model(connect):
    assert connect().sample(BQM).info["sampler"] == "fpga (stand-in for an FPGA: software model)"


def test_another_annealer_on_the_same_port_gives_no_results_under_the_first_ones_label(line, connect):
    board = connect()
    right_answer(board)
    line.model = Model(Design(lanes=8))
    with pytest.raises(SamplerError, match="not the annealer that the run began with"):
        board.sample(BQM)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda m: m[:4] + b"\x02" + m[5:], "speaks version 2"),
        (lambda m: m[:-1], "is not one that"),
        (lambda m: m[:-4] + bytes(4), "is not one that"),
        (lambda m: m[:3] + b"\x63", "refused IDENTIFY with status 99"),
    ],
)
def test_a_strange_identity_is_refused(line, connect, change, problem):
    line.rewrite_replies(replies_to(Command.IDENTIFY, change))
    with pytest.raises(InputError, match=problem):
        connect().prepare(1)


@pytest.mark.parametrize(
    ("port", "problem"),
    [
        (None, "needs fpga.port"),
        ("{folder}/absent", "there is no such port"),
        ("{folder}/plain", "give a serial device"),
        ("socket://127.0.0.1:{free}", "nothing listens there"),
        ("pigeon://loft", "give a serial device"),
        ("loop://", "bytes came, but no reply"),
    ],
)
def test_a_port_without_an_annealer_is_bad_input(tmp_path, port, problem):
    (tmp_path / "plain").touch()
    with pytest.raises(InputError, match=problem):
        serial_annealer(FpgaSettings(port and port.format(folder=tmp_path, free=free_port()), retries=0)).prepare(1)
