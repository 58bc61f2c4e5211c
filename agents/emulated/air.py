"""The air: what every emulated cell sent on every RB, shared through a mapped file or over the network.

Controllers cannot see it. The orchestrator only provides the empty file, or a relay in a process of its own.
"""

import mmap
import os
from collections.abc import Mapping

import numpy as np

from ranloop.agents.emulated.mirror import Mirror
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.agents.emulated.state import padded
from ranloop.agents.protocol.air import AirAddress
from ranloop.base.arrays import Float32Array, IntArray
from ranloop.base.compiled import fixed_types, kernel
from ranloop.base.errors import RunError
from ranloop.base.shared_memory import map_shared_file

_DOWNLINK = "downlink"
_SLOTS = 32
_SILENT_AFTER_TTIS = 100  # an agent this far behind has died or frozen, and its cells are off the air
_AVERAGING = 1 / 20  # a UE's interference estimate forgets in about 20 TTIs
_LINE_WORDS = 8  # each agent's progress has a cache line to itself


class Air:
    """Emissions are [cell, rb], as a fraction of the cell's nominal power per RB."""

    def __init__(self, setup: EmulatedSetup, lanes: Mapping[str, int], private: bool = False) -> None:
        """`lanes` are the widths of what features send beside the downlink."""
        self._shares = np.array(setup.shares)
        self._share = setup.share
        self._sends = [table is not None for table in setup.link().slots]
        agents, cells, width = len(setup.shares) - 1, setup.shares[-1], padded(setup.rbs)
        widths = {_DOWNLINK: width, **lanes}
        offsets = np.cumsum([8 * _LINE_WORDS * agents, *(4 * _SLOTS * cells * each for each in widths.values())])
        address = None if private else AirAddress.decode(setup.air_path)
        memory = mmap.mmap(-1, offsets[-1]) if private or address else _map(setup.air_path, offsets[-1])
        self._progress: IntArray = np.ndarray((agents, _LINE_WORDS), np.int64, memory)  # TTIs published
        self._rings: dict[str, Float32Array] = {
            lane: np.ndarray((_SLOTS, cells, each), np.float32, memory, offset)
            for (lane, each), offset in zip(widths.items(), offsets, strict=False)
        }
        self._own: dict[str, list[Float32Array]] = {}
        for lane, ring in self._rings.items():
            own = ring[:, setup.cells.start : setup.cells.stop]
            own[:] = 0  # an earlier process under this name may have left some
            self._own[lane] = list(own)
        # The extra row is the mean over all cells, for the interferers that a UE does not tell apart.
        self.heard = np.zeros((cells + 1, width), np.float32)
        self.average = np.zeros((cells + 1, width), np.float32)
        self.inexact_ttis = 0
        self._copy, self._average = fixed_types(_copy), fixed_types(_average)
        rings = list(self._rings.values())
        self._mirror = Mirror(address, setup.share, setup.shares, rings, self._progress[:, 0]) if address else None

    def emission(self, tti: int, lane: str = _DOWNLINK) -> Float32Array:
        """[cell, width]: where this agent's cells write `tti`. It holds an older TTI until they do."""
        return self._own[lane][tti % _SLOTS]

    def publish(self, tti: int) -> None:
        self._progress[self._share, 0] = tti + 1
        if self._mirror:
            self._mirror.send(tti)

    def has(self, tti: int) -> bool:
        """For lockstep: whether every agent has published `tti`."""
        return self._mirror.receive_exactly(tti) if self._mirror else _slowest(self._progress) > tti

    def listen(self, tti: int) -> None:
        """Sets `heard` to `tti`. For an agent that is too far off, its nearest TTI stands in, and that is counted."""
        if tti >= 0:
            guessed = False
            if self._mirror:
                self._mirror.receive(tti)
                guessed = tti in self._mirror.guessed
            if not self._sends[tti % len(self._sends)]:
                return  # UEs measure interference only in slots that have a downlink
            stood_in = self._copy(tti, self._rings[_DOWNLINK], self._progress, self._shares, self.heard)
            self.inexact_ttis += stood_in or guessed
            self._average(self.heard, self.average)

    def listen_to(self, lane: str, tti: int, heard: Float32Array) -> None:
        """Fills `heard` [cell of the network, width] with a lane's `tti`, at least FEEDBACK_TTIS ago."""
        if tti >= 0:
            _copy(tti, self._rings[lane], self._progress, self._shares, heard)

    def close(self) -> None:
        """The file is unmapped with the last array that points into it."""
        if self._mirror:
            self._mirror.close()


def _map(path: str, size: int) -> mmap.mmap:
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_NOFOLLOW)
    except OSError as error:
        raise RunError(
            f"cannot open the air, {path}: {error.strerror}; "
            "for an emulated agent on another host or under another user, set lab.air to network"
        ) from None
    try:
        if os.fstat(descriptor).st_size not in (0, size):
            raise RunError(f"{path} is not this run's air")
        return map_shared_file(descriptor, int(size), path)
    finally:
        os.close(descriptor)


@kernel
def _slowest(progress: IntArray) -> int:
    return int(progress[:, 0].min())


@kernel
def _copy(tti: int, ring: Float32Array, progress: IntArray, shares: IntArray, heard: Float32Array) -> bool:
    inexact = False
    for agent in range(len(progress)):
        newest = progress[agent, 0] - 1
        # Its oldest slots are about to be written again.
        nearest = max(min(tti, newest), newest - _SLOTS + 4)
        inexact |= nearest != tti
        audible = np.float32(newest >= 0 and newest >= tti - _SILENT_AFTER_TTIS)
        source = ring[nearest % _SLOTS, shares[agent] : shares[agent + 1]].reshape(-1)
        target = heard[shares[agent] : shares[agent + 1]].reshape(-1)
        for index in range(len(source)):
            target[index] = audible * source[index]
    return inexact


@kernel
def _average(heard: Float32Array, average: Float32Array) -> None:
    cells, width = len(heard) - 1, heard.shape[1]
    total = np.zeros(width, np.float32)
    for cell in range(cells):
        for rb in range(width):
            total[rb] += heard[cell, rb]
    for rb in range(width):
        heard[cells, rb] = total[rb] / cells
    now, mean = heard.reshape(-1), average.reshape(-1)
    for index in range(len(now)):
        # The tiny term keeps an idle RB's average from decaying into denormals, which are slow.
        mean[index] += np.float32(_AVERAGING) * (now[index] + np.float32(1e-20) - mean[index])
