"""Keeps an agent's own copy of the air in step with the others', over the network."""

from collections.abc import Sequence
from itertools import pairwise
from time import monotonic

import numpy as np
import zmq

from ranloop.agents.protocol.air import HEADER, AirAddress
from ranloop.agents.protocol.sockets import NOBLOCK, connect, has_message, open_socket
from ranloop.base.arrays import Float32Array, IntArray
from ranloop.base.errors import RunError

JOIN_TIMEOUT_S = 15.0
STALL_TIMEOUT_S = 30.0


class Mirror:
    def __init__(
        self, address: AirAddress, share: int, shares: Sequence[int], rings: Sequence[Float32Array], progress: IntArray
    ) -> None:
        """`rings` are each lane's [slot, cell, width], and `progress` [agent] the TTIs that each has published."""
        self.guessed: set[int] = set()  # TTIs of which a frame was lost, and the sender's next stands in
        self._url, self._share, self._progress = address.url, share, progress
        self._slots = len(rings[0])
        # By agent, slot and lane: the bytes of that agent's cells.
        self._views = [
            [[ring[slot, first:end].reshape(-1).view(np.uint8).data for ring in rings] for slot in range(self._slots)]
            for first, end in pairwise(shares)
        ]
        self._frame_bytes = [HEADER.size + sum(map(len, slots[0])) for slots in self._views]
        self._stalled: tuple[int, float] | None = None
        self._context = zmq.Context()
        self._socket = open_socket(self._context, zmq.DEALER)
        self._socket.immediate = True  # what could not be sent in its time is of no use later
        connect(self._socket, address.url, address.credentials)
        self._join()

    def send(self, tti: int) -> None:
        frame = b"".join([HEADER.pack(self._share, tti), *self._views[self._share][tti % self._slots]])
        try:  # noqa: SIM105  # `suppress` costs a microsecond
            self._socket.send(frame, NOBLOCK)
        except zmq.Again:
            pass  # the others see the gap, and count it

    def receive(self, tti: int) -> bool:
        """Whether every agent's `tti` has come. It reads no further, so an agent that lags still hears each TTI."""
        while min(self._progress.tolist()) <= tti:
            if not has_message(self._socket):
                return False
            self._store(self._socket.recv())
        return True

    def receive_exactly(self, tti: int) -> bool:
        """For lockstep, which has to fail rather than guess or wait for ever."""
        complete = self.receive(tti)
        if self.guessed:
            raise RunError(f"the air at {self._url} lost TTI {min(self.guessed)}, and lockstep cannot go on without it")
        if not complete:
            if self._stalled is None or self._stalled[0] != tti:
                self._stalled = tti, monotonic()
            elif monotonic() - self._stalled[1] > STALL_TIMEOUT_S:
                raise RunError(f"the air at {self._url} has not brought TTI {tti} in {STALL_TIMEOUT_S:g} s")
        return complete

    def close(self) -> None:
        self._context.destroy()

    def _join(self) -> None:
        """The relay must know this agent before any other sends its first TTI."""
        request = HEADER.pack(self._share, 0)
        self._socket.sndtimeo = self._socket.rcvtimeo = round(1000 * JOIN_TIMEOUT_S)
        try:
            self._socket.send(request)
            self._socket.recv()  # the relay's echo, which comes before whatever it passes on
        except zmq.Again:
            self.close()
            raise RunError(
                f"the air at {self._url} does not answer; if a firewall is in the way, "
                "set control.air_port and open that port"
            ) from None

    def _store(self, frame: bytes) -> None:
        agent, tti = HEADER.unpack_from(frame)
        if len(frame) != self._frame_bytes[agent] or tti < self._progress[agent]:
            return
        missed = range(max(int(self._progress[agent]), tti - self._slots + 1), tti)
        if missed:
            self.guessed = {each for each in self.guessed if each > tti - 2 * self._slots}.union(missed)
        for each in range(missed.start, tti + 1):
            rest = memoryview(frame)[HEADER.size :]
            for view in self._views[agent][each % self._slots]:
                view[:], rest = rest[: len(view)], rest[len(view) :]
        self._progress[agent] = tti + 1
