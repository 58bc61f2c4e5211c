"""One modem's connection to the channel emulator."""

import logging
import select
import socket
from collections.abc import Callable
from time import monotonic

from ranloop.hw.channel.blocks import SAMPLE_BYTES, BlockReader, ProtocolError, block

log = logging.getLogger(__name__)

_RECOVERY_SLOTS = 10  # a stalled modem is waited for again once it has sent so many


def listen(port: int = 0) -> socket.socket:
    """On the loopback interface of the caller's network namespace."""
    listener = socket.create_server(("127.0.0.1", port))
    listener.setblocking(False)
    return listener


class Poller:
    """Calls a function for each descriptor that is ready."""

    def __init__(self) -> None:
        self._epoll = select.epoll()
        self._handlers: dict[int, Callable[[], None]] = {}

    def watch(self, descriptor: int, handler: Callable[[], None]) -> None:
        self._epoll.register(descriptor, select.EPOLLIN)
        self._handlers[descriptor] = handler

    def watch_writing(self, descriptor: int, wanted: bool) -> None:
        self._epoll.modify(descriptor, select.EPOLLIN | select.EPOLLOUT * wanted)

    def forget(self, descriptor: int) -> None:
        self._epoll.unregister(descriptor)
        del self._handlers[descriptor]

    def poll(self, timeout_s: float) -> None:
        for descriptor, _ in self._epoll.poll(timeout_s, 64):
            if handler := self._handlers.get(descriptor):
                handler()

    def close(self) -> None:
        self._epoll.close()


class Port:
    """A modem is known by the socket that it connects to. Another may take its place when it has gone."""

    def __init__(self, name: str, ring: memoryview, slot_samples: int, poller: Poller) -> None:
        self.name, self.reader = name, BlockReader(ring)
        self.connection: socket.socket | None = None
        self.start = 0  # the time from which it is sent samples
        self.latest = 0  # and the time up to which it may send them
        # A modem reads before it writes, so the others wait for it only once it has written.
        self.awaited = False
        self.stalled = False
        self.stalls = 0
        self.fault = ""  # why its last connection was closed
        self.unsent = b""
        self.moved_s = 0.0  # when it last took what it was sent, or sent a slot's worth
        self._slot_samples, self._poller = slot_samples, poller
        self._mark = 0
        self._unacknowledged = False
        self._received = memoryview(bytearray(2**18))

    def connect(self, connection: socket.socket, start: int) -> None:
        """The modem's clock begins at `start`."""
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection, self.start, self.moved_s = connection, start + 2, monotonic()
        self._mark = self.reader.horizon
        self._poller.watch(connection.fileno(), self._serve)
        log.info("%s has joined", self.name)
        # OAI takes its time from this first block, less one.
        self.send(block(start + 1, bytes(SAMPLE_BYTES)))

    def send(self, data: bytes | memoryview) -> None:
        assert self.connection
        try:
            sent = self.connection.send(data, socket.MSG_NOSIGNAL)
        except BlockingIOError:
            sent = 0
        except OSError:
            self.close("has left the channel emulator")
            return
        self._unacknowledged &= sent < len(data)
        if (sent < len(data)) != bool(self.unsent):
            self._poller.watch_writing(self.connection.fileno(), sent < len(data))
            self.moved_s = monotonic()
        self.unsent = bytes(data[sent:]) if sent < len(data) else b""

    def acknowledge(self) -> None:
        """OAI writes header and samples apart, with Nagle's algorithm on, so a late ACK holds its samples back.

        A block that went out after the last read has carried the ACK already.
        """
        if self._unacknowledged and self.connection:
            self._unacknowledged = False
            self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    def give_up(self) -> None:
        """The others go on without it. It hears silence for the time that it misses."""
        log.warning("%s has stalled, and is no longer waited for", self.name)
        self.awaited, self.stalled, self._mark = False, True, self.reader.horizon
        self.stalls += 1

    def close(self, fault: str = "") -> None:
        if self.connection:
            self._poller.forget(self.connection.fileno())
            self.connection.close()
            self.reader.reset()
            self.connection, self.awaited, self.stalled, self.unsent, self.fault = None, False, False, b"", fault
            if fault:
                log.warning("%s %s", self.name, fault)

    def _serve(self) -> None:
        if self.unsent:
            self.send(self.unsent)
        if not self.connection:
            return
        try:
            count = self.connection.recv_into(self._received)
            self._unacknowledged = True
            self.reader.feed(self._received[:count], self.latest)
        except BlockingIOError:
            return
        except OSError:
            count = 0
        except ProtocolError as error:
            self.close(str(error))
            return
        if not count:
            self.close("has left the channel emulator")
        elif self.reader.horizon - self._mark >= self._slot_samples * (_RECOVERY_SLOTS if self.stalled else 1):
            self.awaited, self.stalled, self._mark, self.moved_s = True, False, self.reader.horizon, monotonic()
