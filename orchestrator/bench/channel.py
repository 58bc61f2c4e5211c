"""The IQ channel emulator's time for a subframe, between synthetic modems on loopback sockets."""

import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from time import thread_time

import numpy as np

from ranloop.hw.channel.blocks import block
from ranloop.hw.channel.emulator import ChannelEmulator, ChannelSettings
from ranloop.hw.channel.fading import Fading
from ranloop.hw.channel.mixer import Links, Mixer
from ranloop.hw.channel.port import listen
from ranloop.hw.channel.synthetic import SyntheticModem
from ranloop.orchestrator.bench.row import Row, at_most

_LTE_HZ, _NR_HZ = 7_680_000, 61_440_000
_LIMIT_MS = 0.1
_ROUNDS, _SUBFRAMES = 9, 100


def run(cases: Path | None) -> Iterator[Row]:
    mixing_ms = _mixing_ms(2, _LTE_HZ, None)
    what = "2 cells and 2 UEs, 25 RBs, no fading: CPU time a subframe"
    yield at_most(f"{what}, mixing", mixing_ms, _LIMIT_MS, "ms", baseline="numpy", ratio=_numpy_ms(2) / mixing_ms)
    yield at_most(f"{what}, with sockets", _serving_ms(2, _LTE_HZ, None), _LIMIT_MS, "ms")
    yield Row("the system calls alone, for the same bytes", _sockets_ms(4, _LTE_HZ), "ms")
    yield Row("2 cells and 2 UEs with EPA fading, with sockets", _serving_ms(2, _LTE_HZ, Fading("epa", 5)), "ms")
    yield Row("7 cells and 7 UEs, no fading, with sockets", _serving_ms(7, _LTE_HZ, None), "ms")
    yield Row("2 cells and 2 UEs, 106 RBs at 30 kHz, with sockets: a millisecond", _serving_ms(2, _NR_HZ, None), "ms")


def _links(cells: int) -> Links:
    return Links(np.where(np.eye(cells), 1, 0.35), np.zeros((cells, cells)), np.full(cells, 16.0))


def _signal(samples: int) -> np.typing.NDArray[np.int16]:
    return np.random.default_rng(0).normal(0, 280, 2 * samples).astype(np.int16)


def _median_ms(subframe: Callable[[int], float]) -> float:
    """`subframe` does the work of the one with that number, and returns its CPU time in seconds."""
    rounds = [sum(subframe(first * _SUBFRAMES + k) for k in range(_SUBFRAMES)) for first in range(_ROUNDS)]
    return 1000 * float(np.median(rounds)) / _SUBFRAMES


def _cpu_s(work: Callable[[], object]) -> float:
    start_s = thread_time()
    work()
    return thread_time() - start_s


def _mixing_ms(cells: int, rate_hz: int, fading: Fading | None) -> float:
    mixers = [Mixer(_links(cells), rate_hz, fading, np.random.default_rng(seed)) for seed in range(2)]
    for mixer in mixers:
        mixer.rings[:], mixer.horizons[:], mixer.listening[:] = _signal(mixer.rings.shape[1] // 2), 2**60, True
    samples = rate_hz // 1000

    def both(number: int) -> None:
        for mixer in mixers:
            mixer.mix(number * samples, (number + 1) * samples)

    return _median_ms(lambda number: _cpu_s(lambda: both(number)))


def _numpy_ms(cells: int) -> float:
    """The same sums, with noise from a table too."""
    samples, gains = _LTE_HZ // 1000, _links(cells).gains.astype(np.float32)
    sent, noise = np.tile(_signal(samples), (cells, 1)), np.tile(_signal(samples), (cells, 1)).astype(np.float32)

    def both() -> None:
        for _ in range(2):
            np.clip(np.rint(gains.T @ sent.astype(np.float32) + 0.05 * noise), -32767, 32767).astype(np.int16)

    return _median_ms(lambda _: _cpu_s(both))


def _serving_ms(cells: int, rate_hz: int, fading: Fading | None) -> float:
    """All that the emulator's thread does, system calls included. The modems run between its turns."""
    samples = rate_hz // 1000
    signal = _signal(samples).tobytes()
    sides = [{f"{side}-{k}": listen() for k in range(cells)} for side in ("cell", "ue")]
    settings = ChannelSettings(rate_hz, samples, fading, paced=False)
    with ExitStack() as stack:
        emulator = ChannelEmulator(settings, sides[0], sides[1], _links(cells), _links(cells))
        stack.enter_context(closing(emulator))
        modems = [
            stack.enter_context(closing(SyntheticModem(address, samples, lead, lambda *_: signal, keep=False)))
            for side, lead in zip(sides, (4, 2), strict=True)
            for address in map(socket.socket.getsockname, side.values())
        ]

        def subframe(number: int) -> float:
            spent_s = 0.0
            while emulator.downlink.time < (20 + number) * samples:
                for modem in modems:
                    modem.turn()
                spent_s += _cpu_s(emulator.turn)
            return spent_s

        return _median_ms(subframe)


def _sockets_ms(modems: int, rate_hz: int) -> float:
    """One read and one write for each modem: what no server of this protocol can do without."""
    data = block(0, _signal(rate_hz // 1000).tobytes())
    received = bytearray(len(data))
    with ExitStack() as stack, listen() as listener:
        listener.setblocking(True)
        theirs = [stack.enter_context(socket.create_connection(listener.getsockname())) for _ in range(modems)]
        ours = [stack.enter_context(listener.accept()[0]) for _ in range(modems)]

        def serve() -> None:
            for end in ours:
                end.recv_into(received, len(data), socket.MSG_WAITALL)
                end.sendall(data)

        def subframe(_: int) -> float:
            for end in theirs:
                end.sendall(data)
            spent_s = _cpu_s(serve)
            for end in theirs:
                end.recv_into(received, len(data), socket.MSG_WAITALL)
            return spent_s

        return _median_ms(subframe)
