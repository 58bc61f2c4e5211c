"""The networked air's relay: a process that passes each emulated agent's TTIs on to all the others."""

from dataclasses import dataclass
from time import monotonic_ns

from ranloop.agents.protocol.air import HEADER
from ranloop.agents.protocol.keys import KeyPair
from ranloop.base.errors import InputError
from ranloop.orchestrator.child import parent_channel
from ranloop.orchestrator.transport.auth import Admission
from ranloop.orchestrator.transport.router import Router

_SWEEP_NS = 1_000_000_000


@dataclass(frozen=True, slots=True)
class RelaySetup:
    bind: str
    agents: int
    own: KeyPair | None  # None for plain text
    allowed: bytes  # the public key that the run's agents are given


def _serve(router: Router, agents: int, lifeline: int) -> None:
    peers: dict[int, bytes] = {}
    sweep_ns = 0
    while lifeline not in router.wait([router.descriptor, lifeline], _SWEEP_NS):
        while received := router.receive():
            sender, frame = received
            if len(frame) < HEADER.size or not 0 <= (share := HEADER.unpack_from(frame)[0]) < agents:
                continue
            peers[share] = sender  # at every frame, since a connection that broke comes back as another peer
            joining = len(frame) == HEADER.size
            for peer in peers.values():
                if (peer == sender) == joining:
                    router.send(peer, frame)
        if monotonic_ns() > sweep_ns:
            sweep_ns = monotonic_ns() + _SWEEP_NS
            list(router.authenticator.refusals())  # unread, they would pile up


def main() -> None:
    channel = parent_channel()
    setup = next(iter(channel), None)
    if setup is None:
        return
    try:
        router = Router(setup.bind, setup.own and Admission(setup.own, lambda: {setup.allowed}), "control.air_port")
    except InputError as error:
        channel.send(error)
        return
    channel.send(router.url)
    _serve(router, setup.agents, channel.descriptor)
    router.close()


if __name__ == "__main__":
    main()
