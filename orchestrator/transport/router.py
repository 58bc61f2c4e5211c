"""The orchestrator's socket. Nothing here blocks unless asked to."""

from collections.abc import Sequence
from enum import Enum

import zmq

from ranloop.agents.protocol.codec import MAX_MESSAGE_BYTES
from ranloop.agents.protocol.sockets import (
    MORE,
    NOBLOCK,
    UNANSWERED_MS,
    has_message,
    open_socket,
    read_option,
    send_frame,
    wait,
)
from ranloop.base.errors import InputError
from ranloop.orchestrator.transport.auth import Admission, Authenticator

_HAS_MORE = int(zmq.RCVMORE)


class Sent(Enum):
    QUEUED = "queued"
    FULL = "full"
    GONE = "gone"


class Router:
    def __init__(self, bind: str, admission: Admission | None = None, place: str = "control.bind") -> None:
        """With `admission` it speaks CURVE. `place` is the config key that gave the address."""
        self._context = zmq.Context()
        self._socket = open_socket(self._context, zmq.ROUTER)
        self._socket.ipv6 = "[" in bind
        # Past this ZeroMQ closes the connection and tells nobody. Below it, an oversized message can be counted.
        self._socket.maxmsgsize = 2 * MAX_MESSAGE_BYTES
        # The kernel finds dead peers here. ZeroMQ's pings are not safe with a bounded queue: see sockets.connect.
        self._socket.tcp_maxrt = UNANSWERED_MS
        self._socket.tcp_keepalive, self._socket.tcp_keepalive_idle = 1, 60
        self.authenticator = Authenticator(self._socket, admission)
        # By default a ROUTER ignores a peer that comes back under a routing id whose old connection lingers,
        self._socket.router_handover = True
        # and drops without a word what it cannot deliver.
        self._socket.router_mandatory = True
        try:
            self._socket.bind(bind)
        except zmq.ZMQError as error:
            self.close()
            cause = zmq.strerror(error.errno or 0)
            raise InputError(f"{place}: cannot listen on {bind}: {cause}; choose another address or port") from None
        self.url = self._socket.get_string(zmq.LAST_ENDPOINT)
        self.descriptor = self._socket.fileno()

    def wait(self, descriptors: Sequence[int], timeout_ns: int, busy: bool = False) -> list[int]:
        return wait(self._socket, descriptors, timeout_ns, busy)

    def receive(self) -> tuple[bytes, bytes] | None:
        """The next peer and its frame, if one is waiting. A message of several frames gives an empty one."""
        socket = self._socket
        if not has_message(socket):
            return None
        peer, frame = socket.recv(), socket.recv()
        if read_option(socket, _HAS_MORE):
            socket.recv_multipart()
            return peer, b""
        return peer, frame

    def send(self, peer: bytes, frame: bytes) -> Sent:
        try:
            send_frame(self._socket, peer, MORE | NOBLOCK)
        except zmq.ZMQError as error:
            return Sent.GONE if error.errno == zmq.EHOSTUNREACH else Sent.FULL
        send_frame(self._socket, frame, NOBLOCK)
        return Sent.QUEUED

    def close(self) -> None:
        self.authenticator.close()
        self._socket.close()
        # Not `destroy`: the authenticator's thread closes its own socket, once this wakes it.
        self._context.term()
