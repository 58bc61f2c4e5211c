"""Which process is which agent: joining, two that ask for one name, silence and leaving."""

from collections.abc import Sequence

from ranloop.agents.protocol.codec import encode
from ranloop.agents.protocol.messages import VERSION, Capabilities, Goodbye, Heartbeat, Hello, Ready, Refusal, Rejoin
from ranloop.agents.protocol.sockets import DEAD_CONNECTION_NS, HEARTBEAT_NS
from ranloop.base.errors import InputError
from ranloop.orchestrator.control.link import Link
from ranloop.orchestrator.controllers.catalog import check_offered
from ranloop.orchestrator.controllers.interface import Controller
from ranloop.orchestrator.telemetry.journal import Journal
from ranloop.orchestrator.transport.router import Router, Sent

_HEARTBEAT, _REJOIN = encode(Heartbeat()), encode(Rejoin())
_MOST_STRANGERS = 1000


class AgentRegistry:
    """Holds a Link for each agent of the config, admits processes to them, and sends them messages."""

    def __init__(self, links: list[Link], router: Router, journal: Journal, silence_ns: int) -> None:
        self.links = links
        self.by_peer: dict[bytes, Link] = {}
        self._by_name = {link.spec.name: link for link in links}
        self._router, self._journal, self._silence_ns = router, journal, silence_ns
        self._rivals: dict[bytes, int] = {}  # when each first asked for a name that was taken
        self._told: set[bytes] = set()  # strangers answered since the last heartbeat
        self._reported_silent: set[Link] = set()

    def send(self, link: Link, frame: bytes) -> bool:
        if link.peer is None:
            return False
        sent = self._router.send(link.peer, frame)
        if sent is Sent.FULL:
            link.faults["messages_unsent"] += 1
        elif sent is Sent.GONE:
            self._fall_silent(link, "its connection closed")
        return sent is Sent.QUEUED

    def greet(self, peer: bytes, hello: Hello, now_ns: int) -> None:
        link = self._by_name.get(hello.name)
        if hello.version != VERSION:
            self.refuse_version(peer, hello.version)
        elif link is None:
            self._refuse(peer, hello.name, f"this testbed has no such agent; it has {', '.join(self._by_name)}")
        elif link.spec.driver not in hello.radios:
            self._refuse(
                peer,
                hello.name,
                f"it cannot drive a radio of kind {link.spec.radio}; install the orchestrator's release",
            )
        elif self.by_peer.get(peer, link) is not link:
            self._refuse(peer, hello.name, "its connection already has another name")
        elif link.peer in (None, peer) or self._router.send(link.peer or b"", _HEARTBEAT) is Sent.GONE:
            self._admit(link, peer, hello, now_ns)
        else:
            self._contest(link, peer, hello, now_ns)

    def refuse_version(self, peer: bytes, version: int) -> None:
        self._refuse(
            peer,
            "",
            f"it speaks protocol {version}, and the orchestrator {VERSION}; install one release on both",
        )

    def turn_away(self, peer: bytes) -> None:
        """For a peer that has not said Hello to this orchestrator."""
        if self._first_word_to(peer):
            self._router.send(peer, _REJOIN)

    def make_ready(self, link: Link, ready: Ready, controllers: Sequence[Controller]) -> None:
        """Raises InputError if the config asks for what this radio cannot do."""
        can, name = ready.capabilities, link.spec.name
        if can.cells != link.cells:
            raise InputError(f"{name} has {can.cells} cells, where the config gives it {link.cells}")
        planned = link.spec.capabilities
        if can.slot_ns != planned.slot_ns or planned.group_rbs % can.group_rbs:
            raise InputError(
                f"{name} has slots of {can.slot_ns / 1e6:g} ms and masks in groups of {can.group_rbs} RBs, where the "
                f"config gives it {planned.slot_ns / 1e6:g} ms and {planned.group_rbs}; make the two agree"
            )
        if can.revision < planned.revision:
            raise InputError(f"{name} is too old for the keys that this config sets; install this release on its host")
        if can.tdd != planned.tdd:
            raise InputError(
                f"{name} runs {can.tdd or 'FDD'}, where the config gives it {planned.tdd or 'FDD'}; make the two agree"
            )
        if can.contiguous > planned.contiguous or can.least_rbs > planned.least_rbs:
            raise InputError(
                f"{name} needs {_mask_shape(can)}, where the config gives it {_mask_shape(planned)}; make the two agree"
            )
        for key in link.needs:
            if key not in ready.features:
                raise InputError(f"{name} is too old for {key}, and would ignore it; install this release on its host")
        for controller in controllers:
            check_offered(controller, name, can)
        if link.capabilities is None:
            self._journal.event("agent_ready", name, f"{can.cells} {can.radio} cells")
        link.capabilities, link.features = can, ready.features

    def expel(self, link: Link, reason: str) -> None:
        self._refuse(link.peer or b"", link.spec.name, reason)
        self._vacate(link)

    def revive(self, link: Link) -> None:
        link.silent = False
        # Messages that were queued before its connection closed are no news of it.
        if link.running and self._router.send(link.peer or b"", _HEARTBEAT) is not Sent.GONE:
            self._reported_silent.discard(link)
            self._journal.event("agent_back", link.spec.name, "heard again")

    def note_goodbye(self, link: Link, goodbye: Goodbye) -> None:
        if goodbye.reason != "finished":
            self._journal.event("agent_left", link.spec.name, f"{goodbye.reason} {goodbye.detail}".strip())
        self._vacate(link)

    def beat(self, now_ns: int, judge_silence: bool) -> None:
        self._told.clear()
        for who, reason in self._router.authenticator.refusals():
            self._journal.event("agent_refused", who, reason)
        for link in self.links:
            self.send(link, _HEARTBEAT)
            if judge_silence and link.running and now_ns - link.heard_ns > self._silence_ns:
                self._fall_silent(link, f"nothing heard for {self._silence_ns / 1e9:g} s")

    def _admit(self, link: Link, peer: bytes, hello: Hello, now_ns: int) -> None:
        self._vacate(link)
        if hello.instance != link.instance:
            link.restart(hello.instance)
            self._journal.event("agent_joined", hello.name, hello.software)
        link.peer, link.heard_ns, link.silent = peer, now_ns, False
        self.by_peer[peer] = link
        self._rivals.pop(peer, None)
        self.send(link, link.setup)

    def _vacate(self, link: Link) -> None:
        self.by_peer.pop(link.peer or b"", None)
        self._reported_silent.discard(link)
        link.peer, link.running, link.capabilities = None, False, None

    def _contest(self, link: Link, rival: bytes, hello: Hello, now_ns: int) -> None:
        """A restart and a second agent say the same Hello. Only time tells whether the first is still there."""
        if len(self._rivals) > _MOST_STRANGERS:
            self._rivals.clear()
        asked_ns = self._rivals.setdefault(rival, now_ns)
        still_talking = link.heard_ns > asked_ns + 2 * HEARTBEAT_NS
        # One that is still setting up says nothing, and may be starting an eNB.
        dead = link.capabilities is not None and now_ns - link.heard_ns > DEAD_CONNECTION_NS
        if dead and now_ns > asked_ns + 2 * HEARTBEAT_NS:
            self._admit(link, rival, hello, now_ns)
        elif still_talking or now_ns - asked_ns > 2 * DEAD_CONNECTION_NS:
            del self._rivals[rival]
            self._refuse(rival, link.spec.name, "another agent has that name; stop it, or use another name")

    def _refuse(self, peer: bytes, name: str, reason: str) -> None:
        if self._first_word_to(b"refusal " + peer):
            self._journal.event("agent_refused", name, reason)
            self._router.send(peer, encode(Refusal(reason)))

    def _first_word_to(self, stranger: bytes) -> bool:
        """Strangers get one answer a heartbeat, so that a flood is not answered with a flood."""
        if stranger in self._told or len(self._told) > _MOST_STRANGERS:
            return False
        self._told.add(stranger)
        return True

    def _fall_silent(self, link: Link, cause: str) -> None:
        if link.live and link not in self._reported_silent:
            self._reported_silent.add(link)
            self._journal.event("agent_silent", link.spec.name, cause)
        link.silent = True


def _mask_shape(can: Capabilities) -> str:
    return f"masks of {'one run' if can.contiguous else 'any runs'} of at least {can.least_rbs} RBs"
