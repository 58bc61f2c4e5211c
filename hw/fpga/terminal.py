"""A pseudo-terminal that stands where a board's serial port would."""

import array
import fcntl
import os
import select
import tty
from contextlib import suppress
from pathlib import Path
from typing import NoReturn, Protocol

from ranloop.base.errors import InputError

_TCGETS2, _OUTPUT_SPEED = 0x802C542A, 10  # Linux's termios2 holds the rate as a number, even an unusual one


class Device(Protocol):
    @property
    def busy(self) -> bool:
        """Whether it has more to do without further bytes."""

    def advance(self, received: bytes, baud: int) -> bytes:
        """Takes what a host sent at `baud`, works for a moment, and returns what that host hears."""


class Terminal:
    def __init__(self, link: Path) -> None:
        self._link = link
        self._near, self._far = os.openpty()  # with the far end held open, a driver may come and go
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        try:
            if link.is_symlink() and not link.exists() and link.readlink().match("/proc/*/fd/*"):
                link.unlink()
            # Such a link dies with this process. One to /dev/pts would, after a kill, lead to the next new terminal.
            link.symlink_to(f"/proc/{os.getpid()}/fd/{self._far}")
        except OSError as error:
            self._close_ends()
            raise InputError(f"{link}: {error.strerror}; give a new path in a folder that can be written") from None

    def serve(self, device: Device) -> NoReturn:
        settings = array.array("I", [0] * 16)
        while True:
            readable, _, _ = select.select([self._near], [], [], 0 if device.busy else None)
            received = os.read(self._near, 65536) if readable else b""
            fcntl.ioctl(self._far, _TCGETS2, settings)
            if sent := device.advance(received, settings[_OUTPUT_SPEED] or 9600):  # a rate of 0 is a hang-up
                with suppress(BlockingIOError):  # as on a real line, what nobody reads is lost
                    os.write(self._near, sent)

    def close(self) -> None:
        self._link.unlink(missing_ok=True)
        self._close_ends()

    def _close_ends(self) -> None:
        os.close(self._near)
        os.close(self._far)
