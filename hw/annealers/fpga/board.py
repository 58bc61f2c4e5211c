"""`fpga`: an annealer at the end of a serial line."""

import errno
import select
import termios
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import serial
from serial.tools import list_ports
from serial.urlhandler import protocol_socket

from ranloop.base.errors import InputError
from ranloop.hw.annealers.errors import SamplerError
from ranloop.hw.annealers.fpga.baud import USB_ID, check_baud
from ranloop.hw.annealers.fpga.link import BITS_PER_BYTE, Link, LostStateError
from ranloop.hw.annealers.fpga.sampler import FpgaAnnealer
from ranloop.hw.annealers.fpga.settings import FpgaSettings
from ranloop.hw.annealers.settings import SamplerSettings

_READ_S = 0.002  # how far a wait may overshoot its deadline
_WRITE_S, _WRITE_BYTES = 1.0, 4096  # a port that takes no bytes for this long, and the time of so many, is stuck
_READ_BYTES = 4096
_BUSY = "another program is using it; close that one, or give each controller a board of its own"
_REASONS: dict[int | None, str] = {
    errno.ENOENT: "there is no such port; plug the board in, or start `ranloop fpga simulate` on this path",
    errno.EACCES: "permission denied; join the group that owns it, which is usually dialout",
    errno.EBUSY: _BUSY,
    errno.EAGAIN: _BUSY,
    errno.ECONNREFUSED: "nothing listens there; start the serial server, or fix the address",
}


class SerialPort:
    def __init__(self, url: str, baud: int) -> None:
        self._url = url
        # pyserial's RFC 2217 client refuses a write timeout, and has one of its own.
        write_s = None if url.lower().startswith("rfc2217:") else _WRITE_S + _WRITE_BYTES * BITS_PER_BYTE / baud
        try:
            self._serial = serial.serial_for_url(url, baud, timeout=_READ_S, write_timeout=write_s, exclusive=True)
        except Exception as error:  # each kind of URL has its own ways to fail
            # For a network port, pyserial keeps the number only in the error that it caught.
            number = getattr(error, "errno", None) or getattr(error.__context__, "errno", None)
            reason = _REASONS.get(number, f"{error}; give a serial device or a pyserial URL")
            raise SamplerError(f"{url}: {reason}") from None
        if isinstance(self._serial, serial.Serial):
            with suppress(ValueError, NotImplementedError):  # an FTDI chip otherwise holds each reply for 16 ms
                self._serial.set_low_latency_mode(True)
        elif isinstance(self._serial, protocol_socket.Serial):
            self._serial.timeout = 0

    def write(self, data: bytes) -> None:
        with self._watched():
            self._serial.write(data)

    def read(self) -> bytes:
        with self._watched():
            if isinstance(self._serial, protocol_socket.Serial):
                # Its `in_waiting` is 0 or 1, and reading byte by byte would be timed as the board's readback.
                select.select([self._serial], [], [], _READ_S)
                return self._serial.read(_READ_BYTES)
            received = self._serial.read(1)
            while len(received) < _READ_BYTES and (waiting := self._serial.in_waiting):
                received += self._serial.read(waiting)
            return received

    def close(self) -> None:
        with suppress(OSError, termios.error):
            self._serial.close()

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except (OSError, termios.error) as error:
            raise LostStateError(f"{self._url}: the port was lost ({error}); plug the board in again") from None


def serial_annealer(settings: FpgaSettings) -> FpgaAnnealer:
    port = settings.port
    if not port:
        raise InputError("the sampler fpga needs fpga.port, such as /dev/ttyUSB0; without a board, choose fpga-model")
    if _is_ft231x(port):
        check_baud(settings.baud, "fpga.baud")
    return FpgaAnnealer("fpga", Link(port, lambda: SerialPort(port, settings.baud), settings), settings)


def _is_ft231x(port: str) -> bool:
    """Another board's chip may make other rates."""
    device = Path(port).resolve()
    return any((found.vid, found.pid) == USB_ID and Path(found.device) == device for found in list_ports.comports())


def make(settings: SamplerSettings) -> FpgaAnnealer:
    return serial_annealer(settings.fpga or FpgaSettings())
