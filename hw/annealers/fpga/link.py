"""Requests and their replies over a line that may lose, damage and delay them."""

import random
from collections import Counter
from collections.abc import Callable
from time import monotonic
from typing import Protocol

from ranloop.hw.annealers.errors import LateAnswerError, SamplerError
from ranloop.hw.annealers.fpga.framing import Decoder, frame
from ranloop.hw.annealers.fpga.protocol import REPLY_BIT, REPLY_HEAD, REQUEST_HEAD, Command
from ranloop.hw.annealers.fpga.settings import FpgaSettings

BITS_PER_BYTE = 10


class LostStateError(SamplerError):
    """The port went away, or the board does not hold what it was sent. Starting over may help."""


class Port(Protocol):
    """`write` and `read` return soon, or raise LostStateError."""

    def write(self, data: bytes) -> None: ...
    def read(self) -> bytes: ...
    def close(self) -> None: ...


class Link:
    """One request at a time. Each is safe to repeat, so one without a reply is simply sent again."""

    def __init__(self, place: str, open_port: Callable[[], Port], settings: FpgaSettings) -> None:
        self.place = place
        self.slowness = 1.0  # of a simulation, beside a board
        self.counts: Counter[str] = Counter()
        self._open_port, self._settings = open_port, settings
        self._port: Port | None = None
        self._sequence = random.SystemRandom().getrandbits(16)  # replies to an earlier driver may still be on their way

    def ask(self, command: Command, payload: bytes, deadline_s: float, reply_bytes: int = 0) -> tuple[int, bytes]:
        """The reply's status and payload. `deadline_s` is on the monotonic clock."""
        port = self._port = self._port or self._open_port()
        self._sequence = (self._sequence + 1) % 2**16
        request = frame(REQUEST_HEAD.pack(command, self._sequence) + payload)
        wanted = REQUEST_HEAD.pack(command | REPLY_BIT, self._sequence)
        line_s = (len(request) + reply_bytes) * BITS_PER_BYTE / self._settings.baud
        decoder, heard_bytes = Decoder(), 0
        try:
            for attempt in range(self._settings.retries + 1):
                self._check(deadline_s)
                port.write(request)
                self.counts.update(sent_bytes=len(request), resent_frames=int(attempt > 0))
                limit_s = monotonic() + self.slowness * (line_s + self._settings.timeout_s * 2**attempt)
                while True:
                    # The clock is read first, so that a reply which came while this process was held up still counts.
                    expired = monotonic() >= limit_s
                    received = port.read()
                    heard_bytes += len(received)
                    for message in decoder.feed(received):
                        if message.startswith(wanted) and len(message) >= REPLY_HEAD.size:
                            return message[REPLY_HEAD.size - 1], message[REPLY_HEAD.size :]
                    self._check(deadline_s)
                    if expired:
                        break
        finally:
            self.counts["bad_frames"] += decoder.bad_frames
        heard = f"{heard_bytes} bytes came, but no reply" if heard_bytes else "nothing came back"
        raise SamplerError(
            f"{self.place}: {heard} to {command.name} in {self._settings.retries + 1} tries; check the cable, that the "
            f"annealer's bitstream is loaded, and that it was built for {self._settings.baud} baud (fpga.baud)"
        )

    def _check(self, deadline_s: float) -> None:
        if monotonic() >= deadline_s:
            raise LateAnswerError(f"{self.place}: the annealer did not answer within the time budget")

    def close(self) -> None:
        """The next request opens the port again."""
        port, self._port = self._port, None
        if port:
            port.close()
