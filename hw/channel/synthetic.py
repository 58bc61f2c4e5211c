"""A stand-in for a modem, for tests and the benchmark. It keeps OAI's rhythm: read a slot, then write one ahead."""

import socket
from collections.abc import Callable

from ranloop.hw.channel.blocks import HEADER, SAMPLE_BYTES, block


class SyntheticModem:
    def __init__(
        self, address: tuple[str, int], slot_samples: int, lead_slots: int, signal: Callable[[int, int], bytes],
        keep: bool = True,
    ) -> None:  # fmt: skip
        """`signal(time, samples)` is what it sends. With `keep`, `heard` has every block after the first."""
        self.connection = socket.create_connection(address)
        self.connection.setblocking(False)
        self.heard: list[tuple[int, bytes]] = []
        self.start: int | None = None
        self.time = 0  # of the next slot that it reads
        self._slot_samples, self._lead, self._signal, self._keep = slot_samples, lead_slots * slot_samples, signal, keep
        self._received, self._unsent = bytearray(), bytearray()
        self._horizon = 0

    def turn(self) -> None:
        """Never waits."""
        try:
            while data := self.connection.recv(2**18):
                self._received += data
        except BlockingIOError:
            pass
        self._parse()
        while self.start is not None and self.time + self._slot_samples <= self._horizon:
            due = self.time + self._lead
            self._unsent += block(due, self._signal(due, self._slot_samples))
            self.time += self._slot_samples
        try:
            while self._unsent:
                del self._unsent[: self.connection.send(self._unsent)]
        except BlockingIOError:
            pass

    def close(self) -> None:
        self.connection.close()

    def _parse(self) -> None:
        while len(self._received) >= HEADER.size:
            samples, _, timestamp = HEADER.unpack_from(self._received)
            size = HEADER.size + SAMPLE_BYTES * samples
            if len(self._received) < size:
                return
            if self.start is None:
                self.start = self.time = timestamp - 1
            elif self._keep:
                self.heard.append((timestamp, bytes(self._received[HEADER.size : size])))
            self._horizon = timestamp + samples
            del self._received[:size]
