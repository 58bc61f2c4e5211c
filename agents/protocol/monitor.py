"""What ZeroMQ tells of a socket: how its handshakes went, and which TCP connection it has made.

ZeroMQ itself fails a handshake in silence, which to a user looks like a hang.
"""

import socket
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

import zmq
from zmq.utils.monitor import parse_monitor_message

from ranloop.agents.protocol.sockets import Socket, has_message

Address = tuple[str, int]


class Handshake(Enum):
    DONE = zmq.EVENT_HANDSHAKE_SUCCEEDED
    UNLISTED = zmq.EVENT_HANDSHAKE_FAILED_AUTH
    MISMATCHED = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL  # CURVE on one side only, or the wrong key for the server
    CUT = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL  # the other side hung up, perhaps over a mismatch


@dataclass(frozen=True, slots=True, eq=False)
class TcpConnection:
    """One for each time that ZeroMQ connects. Once that connection has closed, its descriptor may be another's."""

    descriptor: int

    def addresses(self) -> tuple[Address, Address] | None:
        """This end's and the other's. None for what is not TCP. Raises OSError if it has closed."""
        with socket.socket(fileno=socket.dup(self.descriptor)) as copy:
            if copy.family not in (socket.AF_INET, socket.AF_INET6):
                return None
            return copy.getsockname()[:2], copy.getpeername()[:2]


class Monitor:
    """Make it before the socket binds or connects. An event is here before any message that followed it."""

    def __init__(self, watched: Socket) -> None:
        self._watched = watched
        self._handshakes: deque[Handshake] = deque()
        self._connection: TcpConnection | None = None
        address = f"inproc://monitor-{id(self)}"
        watched.monitor(address, zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED | sum(each.value for each in Handshake))
        self._events = watched.context.socket(zmq.PAIR)
        self._events.rcvhwm = 0  # a full queue would block ZeroMQ's I/O thread, and every message with it
        self._events.connect(address)

    def handshakes(self) -> Iterator[Handshake]:
        """Those since the last call."""
        self._read_events()
        while self._handshakes:
            yield self._handshakes.popleft()

    def connection(self) -> TcpConnection | None:
        self._read_events()
        return self._connection

    def close(self) -> None:
        self._watched.disable_monitor()
        self._events.close(linger=0)

    def _read_events(self) -> None:
        while has_message(self._events):
            event = parse_monitor_message(self._events.recv_multipart())
            if event["event"] == zmq.EVENT_CONNECTED:
                self._connection = TcpConnection(event["value"])
            elif event["event"] == zmq.EVENT_DISCONNECTED:
                self._connection = None
            else:
                self._handshakes.append(Handshake(event["event"]))
