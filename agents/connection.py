"""An agent's socket to the orchestrator. Nothing here blocks unless asked to."""

import logging
import os
from collections import deque
from collections.abc import Iterable, Iterator
from secrets import token_hex
from time import monotonic_ns

import zmq

from ranloop.agents.local_users import is_harmless, is_local, socket_owner, trusted_users, user_name
from ranloop.agents.protocol.codec import MALFORMED, decode_from_orchestrator, encode, hello_version
from ranloop.agents.protocol.keys import Credentials, public_text
from ranloop.agents.protocol.messages import FromAgent, FromOrchestrator, Goodbye, Hello, Setup
from ranloop.agents.protocol.monitor import Handshake, Monitor, TcpConnection
from ranloop.agents.protocol.sockets import NOBLOCK, connect, has_message, open_socket, send_frame, wait
from ranloop.base.errors import InputError

log = logging.getLogger(__name__)

_KEPT_BYTES = 64 * 2**20
_MOST_FAILED_HANDSHAKES = 10  # in a row. One may be an orchestrator that ended at that moment


class LifelineCut(Exception):
    """Whoever started this agent has gone."""


class Connection:
    """Sends reports at once or drops them, and queues results until they can be sent."""

    def __init__(
        self, url: str, lifeline: int | None = None, credentials: Credentials | None = None, users: Iterable[str] = ()
    ) -> None:
        """`lifeline` turns readable when the agent should end. `users` may set it up in plain text on loopback."""
        self._trusted_users = trusted_users(users)
        self._greeted: TcpConnection | None = None  # no message from an earlier connection is still queued
        self.instance = token_hex(8)
        self.heard_ns = 0
        self.malformed = 0
        self._url, self._lifeline, self._credentials = url, lifeline, credentials
        self._failed_handshakes, self._ever_admitted = 0, False
        self.kept: deque[bytes] = deque()
        self._kept_bytes = 0
        self._context = zmq.Context()
        self._socket = open_socket(self._context, zmq.DEALER)
        # Not the name: a ROUTER cannot tell two peers with one routing id apart.
        self._socket.routing_id = self.instance.encode()
        # Queue nothing while there is no connection, or the next orchestrator would get old reports.
        self._socket.immediate = True
        self._monitor = Monitor(self._socket)
        try:
            connect(self._socket, url, credentials)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"--connect {url}: {error.strerror}; write it like tcp://127.0.0.1:5555") from None
        self._descriptors = [self._socket.fileno(), *([] if lifeline is None else [lifeline])]

    def send(self, message: FromAgent) -> bool:
        """False if there is no connection or its queue is full. The message is then dropped."""
        if isinstance(message, Hello) and not (self._credentials or self._may_greet()):
            return False
        return self._send(encode(message))

    def keep(self, message: FromAgent) -> None:
        """For results, which are worth having late: `send_kept` sends them. Past a limit the oldest go."""
        frame = encode(message)
        self.kept.append(frame)
        self._kept_bytes += len(frame)
        while self._kept_bytes > _KEPT_BYTES:
            self._kept_bytes -= len(self.kept.popleft())

    def send_kept(self, most: int | None = None) -> bool:
        """Whether all have gone."""
        for _ in range(min(len(self.kept), most or len(self.kept))):
            if not self._send(self.kept[0]):
                break
            self._kept_bytes -= len(self.kept.popleft())
        return not self.kept

    def forget_kept(self) -> None:
        self.kept.clear()
        self._kept_bytes = 0

    def receive(self, until_ns: int, busy: bool = False, wakeup: int | None = None) -> Iterator[FromOrchestrator]:
        """Waits for a message, `until_ns` or a readable `wakeup`, and yields what is there, each at its `heard_ns`."""
        descriptors = self._descriptors if wakeup is None else [*self._descriptors, wakeup]
        if self._lifeline in wait(self._socket, descriptors, until_ns - monotonic_ns(), busy):
            raise LifelineCut
        while has_message(self._socket):
            frame = self._socket.recv()
            self.heard_ns = monotonic_ns()
            try:
                message = decode_from_orchestrator(frame)
            except MALFORMED:
                self._take_malformed(frame)
            else:
                if not isinstance(message, Setup) or self._credentials or self._may_obey(message):
                    yield message

    def check_admission(self) -> bool:
        """Whether a handshake has succeeded since the last call. Raises InputError if none ever will."""
        admitted, credentials = False, self._credentials
        for handshake in self._monitor.handshakes():
            admitted |= handshake is Handshake.DONE
            self._ever_admitted |= admitted
            # A tunnel or a relay hangs up in just this way while the orchestrator behind it is down.
            self._failed_handshakes = 0 if self._ever_admitted else self._failed_handshakes + 1
            if handshake is Handshake.UNLISTED and credentials:
                raise InputError(
                    f"{self._url} refused this machine's key, which is not on its allow-list; on the orchestrator's "
                    f"host, run `ranloop keys allow NAME {public_text(credentials.own.public)}`"
                )
            # After a mismatch of its own finding, ZeroMQ does not try again.
            if handshake is Handshake.MISMATCHED or self._failed_handshakes >= _MOST_FAILED_HANDSHAKES:
                raise InputError(f"{self._url} breaks off the handshake; {self._handshake_fix()}")
        return admitted

    def _handshake_fix(self) -> str:
        key = "what `ranloop keys show` prints on its host"
        if self._credentials:
            return f"see that --orchestrator-key is {key}, or leave that out if it does not use CURVE"
        return f"if that orchestrator uses CURVE, add --orchestrator-key with {key}"

    def close(self) -> None:
        self._monitor.close()
        self._context.destroy()

    def _may_greet(self) -> bool:
        """Only once the queue has been empty, so that one listener's Setup is never taken for the next one's."""
        connection = self._monitor.connection()
        if connection is not self._greeted and not has_message(self._socket):
            self._greeted = connection
        return connection is not None and connection is self._greeted

    def _may_obey(self, setup: Setup) -> bool:
        """False if its sender is not known, and the next Hello asks again. Raises InputError for another user's."""
        connection = self._greeted
        if is_harmless(setup):
            return True
        if connection is None or connection is not self._monitor.connection():
            return False
        try:
            addresses = connection.addresses()
        except OSError:
            return False
        local = addresses is not None and is_local(addresses[1])
        user = socket_owner(addresses[1], addresses[0]) if addresses and local else None
        if connection is not self._monitor.connection():  # the descriptor may have been the next connection's
            return False
        if not local or user in self._trusted_users:
            return True
        if user is None:
            log.warning("cannot tell which user listens on %s; if this goes on, use CURVE", self._url)
            return False
        name = user_name(user)
        reason = (
            f"{self._url} is held by user {name}, whose set-up could run a command as {user_name(os.geteuid())}; "
            f"if that is you, start the agent with --trust-user {name}, or set control.encryption to curve"
        )
        self.send(Goodbye("failed", reason))
        raise InputError(reason)

    def _take_malformed(self, frame: bytes) -> None:
        """A Hello is its own: TCP may connect a socket to itself while nobody listens on a port of its host."""
        if hello_version(frame) is None:
            self.malformed += 1
        else:
            self._greeted = None
            self._socket.disconnect(self._url)
            self._socket.connect(self._url)

    def _send(self, frame: bytes) -> bool:
        try:
            send_frame(self._socket, frame, NOBLOCK)
        except zmq.Again:
            return False
        return True
