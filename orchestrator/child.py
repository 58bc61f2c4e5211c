"""A helper process and the channel to it: pickles over a socket pair, which never blocks the parent."""

import os
import pickle
import socket
import struct
import subprocess
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

from ranloop.base.terminal import spell_out_missing_symbols
from ranloop.hw.host import pin_cores

_LENGTH = struct.Struct("<Q")


class Channel:
    def __init__(self, end: socket.socket) -> None:
        self.descriptor = end.fileno()
        self.closed = False  # by the other side
        self.unsent = bytearray()
        self._end = end
        self._received = bytearray()

    def send(self, message: object) -> None:
        """Sends what fits now. `flush` sends the rest."""
        body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self.unsent += _LENGTH.pack(len(body)) + body
        self.flush()

    def flush(self) -> None:
        try:
            while self.unsent:
                del self.unsent[: self._end.send(self.unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self.unsent.clear()  # `receive` reports the end, after whatever the other side still said

    def receive(self) -> list[Any]:
        """Reads once, and returns the messages that this completes."""
        try:
            data = self._end.recv(2**16)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        self.closed = not data
        self._received += data
        messages = []
        while len(self._received) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(self._received)[0]
            if len(self._received) < end:
                break
            body = self._received[_LENGTH.size : end]
            del self._received[:end]
            messages.append(pickle.loads(body))
        return messages

    def __iter__(self) -> Iterator[Any]:
        """Every message until the other side closes. For a blocking end."""
        while not self.closed:
            yield from self.receive()

    def block(self) -> None:
        self._end.setblocking(True)

    def unblock(self) -> None:
        self._end.setblocking(False)

    def close(self) -> None:
        self._end.close()


class Child:
    """`python -m module`, which finds its end of the channel with `parent_channel`."""

    def __init__(
        self,
        module: str,
        cores: Collection[int] = (),
        inherited: int | None = None,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        """`inherited` is a descriptor for it to inherit, and to find with `inherited_descriptor`."""
        ours, theirs = socket.socketpair()
        ours.setblocking(False)
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**22)
        self.channel = Channel(ours)
        with theirs:
            descriptors = [theirs.fileno(), *([] if inherited is None else [inherited])]
            # In a group of its own it does not get the terminal's Ctrl-C, and is ended in good order instead.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, *map(str, descriptors)],
                stdin=subprocess.DEVNULL,
                stdout=2,  # whatever it prints is no result
                pass_fds=descriptors,
                env=environment or child_environment(),
                process_group=0,
            )
        pin_cores(cores, self.process.pid)

    def end(self, grace_s: float = 0) -> None:
        self.channel.close()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(grace_s)
        self.process.kill()
        self.process.wait()


def child_environment() -> dict[str, str]:
    # Idle BLAS threads spin on the cores that the loop needs.
    return {"OPENBLAS_NUM_THREADS": "1", **os.environ}


def parent_channel() -> Channel:
    spell_out_missing_symbols()
    end = socket.socket(fileno=int(sys.argv[1]))
    end.set_inheritable(False)
    return Channel(end)


def inherited_descriptor() -> int:
    return int(sys.argv[2])
