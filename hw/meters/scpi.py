"""A bench power meter or supply that speaks SCPI, through pyvisa."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ranloop.base.extras import require_extra
from ranloop.hw.meters.meter import MeterError

# An echo of the query may come first, and a unit last. A prefix such as mW is not guessed at.
_ANSWER = re.compile(r"(?::?[A-Z][\w:]* +)?([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?) *[WVA]?", re.IGNORECASE)
_OVERLOAD = 9e37  # SCPI writes infinity as 9.9E37, and "no value" as 9.91E37


@dataclass(frozen=True, slots=True)
class Instrument:
    resource: str
    queries: tuple[str, ...] = ("MEAS:POW?",)  # the product of the answers, times `scale`, is watts
    scale: float = 1.0
    setup: tuple[str, ...] = ()
    timeout_s: float = 2.0
    termination: str = "\n"
    baud: int | None = None
    backend: str = "@py"


class Scpi:
    def __init__(self, instrument: Instrument) -> None:
        require_extra("meters", "pyvisa", "An SCPI meter")
        self._instrument = instrument
        self._session: Any = None

    def read_w(self) -> float:
        instrument = self._instrument
        try:
            if self._session is None:
                self._open()
            answers = [self._session.query(query) for query in instrument.queries]
        except Exception as error:  # pyvisa-py raises a bare Exception too, and whatever its transports do
            # On the old session, an answer that came late would be taken for that of the next query.
            self.close()
            cause = " ".join(str(error).split())
            raise MeterError(
                f"{instrument.resource} does not answer ({cause}); check its cable, address and query"
            ) from None
        try:
            watts = instrument.scale * math.prod(map(parse_answer, answers))
        except MeterError as error:
            self.close()
            raise MeterError(f"{instrument.resource} {error}") from None
        if watts < 0:
            raise MeterError(f"{instrument.resource} reads {watts:g} W; check its wiring, or set scale to -1")
        return watts

    def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            with suppress(Exception):
                session.close()

    def _open(self) -> None:
        import pyvisa

        instrument, timeout_ms = self._instrument, round(1000 * self._instrument.timeout_s)
        # Only the named resource: listing resources would broadcast on the network.
        self._session = pyvisa.ResourceManager(instrument.backend).open_resource(
            instrument.resource, open_timeout=timeout_ms
        )
        self._session.timeout = timeout_ms
        self._session.read_termination = self._session.write_termination = instrument.termination
        if instrument.baud:
            self._session.baud_rate = instrument.baud
        for command in instrument.setup:
            self._session.write(command)


def parse_answer(answer: str) -> float:
    match = _ANSWER.fullmatch(answer.strip())
    if match is None:
        raise MeterError(f"answers {answer[:60]!r}, which is not one number; use a query that gives one")
    if abs(number := float(match[1])) > _OVERLOAD:
        raise MeterError("is overloaded, or has no reading; raise its range")
    return number
