"""What the sockets at both ends have in common."""

import os
import select
from collections.abc import Sequence
from time import monotonic_ns

import zmq

from ranloop.agents.protocol.keys import Credentials

Socket = zmq.Socket[bytes]

NEVER_NS = 2**62  # a deadline that does not come
HEARTBEAT_NS = 100_000_000
# A connection whose peer lost power or its cable is closed within this time. Left alone, TCP may take hours.
_PING_MS, UNANSWERED_MS = 1000, 5000
DEAD_CONNECTION_NS = (_PING_MS + UNANSWERED_MS) * 1_000_000
QUEUE_MESSAGES = 10_000

# Plain integers: pyzmq's enums cost a microsecond an operation.
NOBLOCK, MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)
# The backend's own methods, without the Python layer around them.
read_option, send_frame = zmq.backend.Socket.get, zmq.backend.Socket.send


def open_socket(context: zmq.Context[Socket], kind: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = 500  # long enough for a goodbye; the default waits for ever for a peer that has gone
    socket.sndhwm = socket.rcvhwm = QUEUE_MESSAGES
    return socket


def connect(socket: Socket, url: str, credentials: Credentials | None) -> None:
    """This side limits nothing that it receives: after an oversized message ZeroMQ would never connect again."""
    socket.heartbeat_ivl, socket.heartbeat_timeout = _PING_MS, UNANSWERED_MS
    # libzmq 4.3.5 aborts the process if it pings a connection that broke while its inbound queue was full.
    socket.rcvhwm = 0
    if credentials:
        socket.curve_secretkey, socket.curve_publickey = credentials.own.secret, credentials.own.public
        socket.curve_serverkey = credentials.server
    socket.ipv6 = "[" in url
    socket.connect(url)


def has_message(socket: Socket) -> bool:
    return bool(read_option(socket, _EVENTS) & _POLLIN)  # type: ignore[operator]


def wait(socket: Socket, descriptors: Sequence[int], timeout_ns: int, busy: bool = False) -> list[int]:
    """Those of `descriptors` that can be read, once one can or time is up. The first is the socket's own.

    zmq.poll counts in milliseconds, a whole TTI. The socket's descriptor signals only changes, so its state
    has to be read first.
    """
    if timeout_ns < 0 or has_message(socket):
        timeout_ns = 0
    if busy:
        until_ns = monotonic_ns() + timeout_ns
        while not (readable := select.select(descriptors, (), (), 0)[0]) and monotonic_ns() < until_ns:
            os.sched_yield()  # ZeroMQ's own thread may need this core
        return readable
    return select.select(descriptors, (), (), timeout_ns / 1e9)[0]
