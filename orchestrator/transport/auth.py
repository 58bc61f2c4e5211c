"""Who may connect: CURVE with an allow-list, and a record of who was turned away.

ZeroMQ does the cryptography on its own I/O thread, and asks about each new connection's key (ZAP, RFC 27). A
thread here answers. It sleeps between handshakes, so the event loop neither waits for it nor does its work.
"""

import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

import zmq

from ranloop.agents.protocol.keys import KeyFolder, KeyPair, public_text
from ranloop.agents.protocol.monitor import Handshake, Monitor
from ranloop.agents.protocol.sockets import Socket
from ranloop.base.errors import InputError

_REPEAT_AFTER_S = 60.0
_MOST_REFUSALS = 100  # in that time, so that a flood does not fill the store


@dataclass(frozen=True, slots=True)
class Admission:
    own: KeyPair
    allowed: Callable[[], Collection[bytes]]  # asked at each handshake


def admission_from(folder: KeyFolder) -> Admission:
    """Agents on this machine share its key, which is always allowed."""
    own = folder.own()
    folder.allowed()  # a fault in the list is told now, and not at some handshake
    return Admission(own, lambda: {own.public, *folder.allowed().values()})


class Authenticator:
    def __init__(self, server: Socket, admission: Admission | None) -> None:
        """Make it before `server` binds: with nobody to ask, ZeroMQ lets every key in."""
        self._admission = admission
        self._monitor = Monitor(server)
        self._refused: deque[tuple[str, str]] = deque(maxlen=_MOST_REFUSALS)
        self._told: set[tuple[str, str]] = set()
        self._told_since_s = monotonic()
        if admission:
            server.curve_server, server.curve_secretkey, server.zap_domain = True, admission.own.secret, b"ranloop"
            requests = server.context.socket(zmq.REP)
            requests.bind("inproc://zeromq.zap.01")
            threading.Thread(target=self._answer, args=(requests, admission), name="authenticator", daemon=True).start()

    def refusals(self) -> Iterator[tuple[str, str]]:
        """Who was refused since the last call, and why. Each is told once a minute."""
        # Whichever end first sees that only one speaks CURVE hangs up, and then the other sees no more than that.
        failures = {Handshake.MISMATCHED, Handshake.CUT} if self._admission else {Handshake.MISMATCHED}
        if failures.intersection(list(self._monitor.handshakes())):
            fault = "it may lack this machine's --orchestrator-key" if self._admission else "it may want CURVE"
            self._refused.append(("a peer", f"its handshake failed; {fault}"))
        if monotonic() - self._told_since_s > _REPEAT_AFTER_S:
            self._told, self._told_since_s = set(), monotonic()
        while self._refused:
            refusal = self._refused.popleft()
            if refusal not in self._told and len(self._told) < _MOST_REFUSALS:
                self._told.add(refusal)
                yield refusal

    def close(self) -> None:
        self._monitor.close()

    def _answer(self, requests: Socket, admission: Admission) -> None:
        # Any other failure leaves the socket open and unanswered, which admits nobody.
        with suppress(zmq.ContextTerminated):
            while True:
                version, number, _, address, _, _, key = requests.recv_multipart()
                if reason := _objection(admission, key):
                    self._refused.append((address.decode(), reason))
                requests.send_multipart([version, number, b"400" if reason else b"200", b"", b"", b""])
        requests.close(linger=0)


def _objection(admission: Admission, key: bytes) -> str | None:
    try:
        if key in admission.allowed():
            return None
    except InputError as error:
        return str(error)
    return f"its key is not on the allow-list; if it is yours, run `ranloop keys allow NAME {public_text(key)}`"
