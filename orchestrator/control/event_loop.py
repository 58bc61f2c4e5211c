"""The orchestrator's one thread: it waits on the socket, the workers and the clock, and gives each its turn."""

from collections.abc import Callable
from pathlib import Path
from time import monotonic_ns

from ranloop.agents.protocol.codec import encode
from ranloop.agents.protocol.messages import Goodbye
from ranloop.agents.protocol.sockets import HEARTBEAT_NS
from ranloop.base.errors import RunError
from ranloop.hw.host import prefer_short_slices
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.control.agent_registry import AgentRegistry
from ranloop.orchestrator.control.dispatcher import Dispatcher
from ranloop.orchestrator.control.interrupts import Interrupts
from ranloop.orchestrator.control.live_changes import LiveChanges
from ranloop.orchestrator.control.lockstep import LockstepWatch
from ranloop.orchestrator.control.loop import ControlLoop
from ranloop.orchestrator.control.pauses import Pauses
from ranloop.orchestrator.control.run_clock import RadioClock, RunClock
from ranloop.orchestrator.control.scenario import Scenario
from ranloop.orchestrator.telemetry.journal import Journal
from ranloop.orchestrator.telemetry.records import Counted
from ranloop.orchestrator.transport.router import Router

_MESSAGES_PER_TURN = 64  # then deadlines and solvers get a look, however many are waiting
_QUIET_NS = 250_000  # after a message, for its plan to be on its way
_LATEST_HEARTBEAT_NS = 20_000_000
_TIMEOUT_SILENCES = 5  # how long to wait for an agent that is heard, but does not do what is due


class EventLoop:
    """Runs a testbed from its agents' Hello to their Goodbye. It passes each message to the Dispatcher."""

    def __init__(
        self, config: Config, run: str, router: Router, registry: AgentRegistry, loops: list[ControlLoop],
        journal: Journal, interrupts: Interrupts, supervise: Callable[[bool], None],
        scenario: Scenario | None = None, live: LiveChanges | None = None, busy_poll: bool = False,
    ) -> None:  # fmt: skip
        """`supervise` looks after the agents' processes, and is told whether a new one could still join."""
        self.wall_ns, self._slot_ns = 0, config.slot_ns
        self._control, self._router, self._registry, self._links = config.control, router, registry, registry.links
        self._loops, self._journal, self._interrupts, self._supervise = loops, journal, interrupts, supervise
        lockstep = config.clock == "lockstep"
        self._timeout_ns = round(_TIMEOUT_SILENCES * config.control.silence_timeout * 1e9)
        self._run_clock = (
            RadioClock(registry, loops, config.ttis, self._slot_ns, config.control.join_timeout)
            if config.clock == "radio"
            else RunClock(registry, loops, config.ttis, lockstep, self._slot_ns)
        )
        self._dispatcher = Dispatcher(run, registry, self._run_clock, loops, journal)
        self._lockstep_watch = LockstepWatch(registry.links, loops, self._timeout_ns) if lockstep else None
        self._beat_ns = self._quiet_ns = 0
        self._busy_poll, self._busy = busy_poll, False
        self._scenario, self._live = scenario, live
        self._pauses: Pauses | None = None
        self._following = False  # whether the scenario has anything left to do

    @property
    def end_tti(self) -> int:
        return self._run_clock.end_tti

    @end_tti.setter
    def end_tti(self, tti: int) -> None:
        self._run_clock.end_tti = tti

    def wait_until_ready(self) -> None:
        """Returns when every agent and controller is ready, or on an interrupt."""
        timeout_s = self._control.join_timeout
        limit_ns = monotonic_ns() + timeout_s * 1e9
        while not self._interrupts.count:
            agents = [link.spec.name for link in self._links if link.capabilities is None or link.silent]
            missing = agents + [loop.controller.name for loop in self._loops if not loop.decider.idle]
            if not missing:
                return
            if monotonic_ns() > limit_ns:
                fix = f"see that agents connect to {self._router.url}, or" if agents else "it is still preparing, so"
                raise RunError(
                    f"{', '.join(missing)}: not ready after {timeout_s:g} s; {fix} raise control.join_timeout"
                )
            self._turn()

    def run(self, epoch_ns: int | None = None, pauses: Pauses | None = None) -> None:
        """With the `epoch_ns` of a run that is resumed, agents start as they come."""
        run_clock, self._pauses = self._run_clock, pauses
        if not self._lockstep_watch:
            prefer_short_slices()
        if pauses:
            pauses.announce(self._registry)
        epoch_ns = run_clock.begin(epoch_ns)
        self._journal.started(epoch_ns)
        stopping, self._busy, self._following = False, self._busy_poll, True
        try:
            while self._interrupts.count < 2 and not run_clock.finished():
                if self._interrupts.count and not stopping:
                    stopping = True
                    run_clock.stop_early()
                    if pauses:
                        pauses.drop(self._registry)
                self._turn()
                if self._following and self._scenario:
                    self._scenario.follow(run_clock)
                if pauses:
                    pauses.follow(self._registry, self._loops)
        finally:
            self.wall_ns = max(0, monotonic_ns() - epoch_ns)
            run_clock.count_absences()
        if self._lockstep_watch:
            self._lockstep_watch.check_reports()

    def say_goodbye(self, goodbye: Goodbye) -> None:
        """Agents answer with their last results."""
        # The store learns that the run is over before they do, or a kill now would leave it to be resumed without them.
        self._journal.hand_over()
        self._run_clock.closing = True
        self._run_clock.choose_pacers()
        for link in self._links:
            self._registry.send(link, encode(goodbye))
        limit_ns = monotonic_ns() + self._timeout_ns
        while any(link.live for link in self._links) and monotonic_ns() < limit_ns and self._interrupts.count < 2:
            self._turn()
        self._count()

    def save_controllers(self, run_folder: Path) -> None:
        for loop in self._loops:
            loop.save(run_folder, lambda: self._interrupts.count >= 2)

    def _turn(self) -> None:
        # A beat waits for the quiet just after a report, where it holds up neither that plan nor the next.
        due_ns = self._quiet_ns if self._quiet_ns > self._beat_ns else self._beat_ns + 2 * self._slot_ns
        descriptors = [self._router.descriptor]
        for loop in self._loops:
            due_ns = min(due_ns, loop.due_ns)
            if loop.decider.descriptor is not None:
                descriptors.append(loop.decider.descriptor)
        readable = self._router.wait(descriptors, due_ns - monotonic_ns(), self._busy)

        if len(descriptors) > 1:
            for loop in self._loops:
                if loop.decider.descriptor in readable:
                    loop.collect()
        handled = 0
        while handled < _MESSAGES_PER_TURN and (received := self._router.receive()):
            self._dispatcher.take(*received)
            handled += 1
        now_ns = monotonic_ns()
        for loop in self._loops:
            if now_ns >= loop.due_ns:
                loop.poll(now_ns)
        if handled and now_ns >= self._beat_ns:
            self._quiet_ns = now_ns + _QUIET_NS
        if now_ns >= self._beat_ns + _LATEST_HEARTBEAT_NS or now_ns >= max(self._beat_ns, self._quiet_ns):
            self._beat(now_ns)

    def _beat(self, now_ns: int) -> None:
        # After a stall of our own, an agent's silence means nothing until its messages have been read.
        stalled = now_ns > self._beat_ns + HEARTBEAT_NS
        self._beat_ns = now_ns + HEARTBEAT_NS
        self._registry.beat(now_ns, judge_silence=not stalled)
        self._run_clock.choose_pacers()
        self._count()
        if self._run_clock.closing:
            return
        self._journal.flush()
        for loop in self._loops:
            loop.supervise(now_ns)
        begun = self._run_clock.epoch_ns is not None
        self._supervise(begun and not self._lockstep_watch)
        if begun and self._live:
            self._live.beat(self._run_clock)
        self._following = bool(self._scenario and self._scenario.pending)
        if begun and self._lockstep_watch and not (self._pauses and self._pauses.holding):
            self._lockstep_watch.beat()

    def _count(self) -> None:
        self._journal.facts({"links": {link.spec.name: link.state() for link in self._links}})
        totals = {link.spec.name: link.totals() for link in self._links}
        self._journal.add(Counted(monotonic_ns(), totals | {"": {"stray_messages": self._dispatcher.strays}}))
