"""Each message from an agent: checked, then passed on, or else counted and dropped."""

from time import monotonic_ns

from ranloop.agents.protocol.codec import MALFORMED, decode_from_agent, hello_version
from ranloop.agents.protocol.messages import (
    VERSION,
    Acks,
    FromAgent,
    Goodbye,
    Heartbeat,
    Hello,
    Ready,
    Report,
    Reports,
    Sample,
)
from ranloop.base.errors import InputError, RunError
from ranloop.orchestrator.control.agent_registry import AgentRegistry
from ranloop.orchestrator.control.link import Link
from ranloop.orchestrator.control.loop import ControlLoop
from ranloop.orchestrator.control.run_clock import RunClock
from ranloop.orchestrator.telemetry.journal import Journal
from ranloop.orchestrator.telemetry.records import Relayed

_MOST_COUNTERS = 64
_LARGEST_HELLO_BYTES = 2**16


class Dispatcher:
    """Decodes and checks what agents send, and passes each message to the part that handles it."""

    def __init__(
        self, run: str, registry: AgentRegistry, run_clock: RunClock, loops: list[ControlLoop], journal: Journal
    ) -> None:
        self.strays = 0  # messages from peers that have not been admitted
        self._run, self._registry, self._run_clock, self._loops, self._journal = (
            run,
            registry,
            run_clock,
            loops,
            journal,
        )

    def take(self, peer: bytes, frame: bytes) -> None:
        now_ns = monotonic_ns()
        link = self._registry.by_peer.get(peer)
        if len(frame) > (link.largest_bytes if link else _LARGEST_HELLO_BYTES):
            self._drop(link, "oversized")
            return
        try:
            message = decode_from_agent(frame)
        except MALFORMED:
            if (version := hello_version(frame)) not in (None, VERSION):
                self._registry.refuse_version(peer, version or 0)
            else:
                self._drop(link, "malformed")
            return
        if (
            link
            and not isinstance(message, (Report, Reports, Sample))
            and not link.within_rate_limit(len(frame), now_ns)
        ):
            self._drop(link, "flooding")
        elif isinstance(message, Hello):
            if not self._run_clock.closing:
                self._registry.greet(peer, message, now_ns)
                self._run_clock.choose_pacers()
        elif link is None:
            self.strays += 1
            self._registry.turn_away(peer)
        else:
            link.heard_ns = now_ns
            if link.silent:
                self._registry.revive(link)
                self._run_clock.choose_pacers()
            if isinstance(message, (Report, Reports)):
                horizon_tti = self._run_clock.horizon_tti(now_ns)
                for report in (message,) if isinstance(message, Report) else message.reports:
                    if link.admit_report(report, horizon_tti):
                        for loop in self._loops:
                            loop.add(link, report)
            else:
                self._take_other(link, message, frame)

    def _drop(self, link: Link | None, fault: str) -> None:
        if link:
            link.faults[fault] += 1
        else:
            self.strays += 1

    def _take_other(self, link: Link, message: FromAgent, frame: bytes) -> None:
        run_clock = self._run_clock
        if isinstance(message, Sample | Acks):
            if isinstance(message, Acks) or link.admit_sample(message, run_clock.horizon_tti(link.heard_ns)):
                self._journal.add(Relayed(link.index, link.heard_ns, frame))
        elif isinstance(message, Heartbeat) and len(message.counters) <= _MOST_COUNTERS:
            link.note_heartbeat(message, run_clock.horizon_tti(link.heard_ns))
        elif isinstance(message, Ready) and message.run == self._run:
            self._take_ready(link, message)
        elif isinstance(message, Ready):
            self._registry.send(link, link.setup)
        elif isinstance(message, Goodbye):
            self._registry.note_goodbye(link, message)
            run_clock.choose_pacers()
            if message.reason == "failed" and run_clock.epoch_ns is None and not run_clock.closing:
                raise RunError(f"agent {link.spec.name}: {message.detail}")
        else:
            link.faults["malformed"] += 1

    def _take_ready(self, link: Link, ready: Ready) -> None:
        begun = self._run_clock.epoch_ns is not None
        try:
            self._registry.make_ready(link, ready, [loop.controller for loop in self._loops])
        except InputError as error:
            if not begun:
                raise
            self._registry.expel(link, str(error))
        else:
            if begun and not self._run_clock.closing:
                self._run_clock.start(link)
