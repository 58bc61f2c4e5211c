"""How handshakes went. ZeroMQ itself fails them in silence, which to a user looks like a hang."""

from collections.abc import Iterator
from enum import Enum

import zmq
from zmq.utils.monitor import parse_monitor_message

from ranloop.agents.protocol.sockets import Socket, has_message


class Handshake(Enum):
    DONE = zmq.EVENT_HANDSHAKE_SUCCEEDED
    UNLISTED = zmq.EVENT_HANDSHAKE_FAILED_AUTH
    MISMATCHED = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL  # CURVE on one side only, or the wrong key for the server
    CUT = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL  # the other side hung up, perhaps over a mismatch


class Handshakes:
    """Make it before the socket binds or connects."""

    def __init__(self, socket: Socket) -> None:
        self._watched = socket
        address = f"inproc://handshakes-{id(self)}"
        socket.monitor(address, sum(each.value for each in Handshake))
        self._events = socket.context.socket(zmq.PAIR)
        self._events.rcvhwm = 0  # a full queue would block ZeroMQ's I/O thread, and every message with it
        self._events.connect(address)

    def __iter__(self) -> Iterator[Handshake]:
        while has_message(self._events):
            yield Handshake(parse_monitor_message(self._events.recv_multipart())["event"])

    def close(self) -> None:
        self._watched.disable_monitor()
        self._events.close(linger=0)
