"""A run's time: when each agent starts, whose reports close the periods, and when it is over."""

from time import monotonic_ns

from ranloop.agents.protocol.codec import encode
from ranloop.agents.protocol.messages import Start, Stop
from ranloop.base.errors import RunError
from ranloop.hw.host import boot_id
from ranloop.orchestrator.control.agent_registry import AgentRegistry
from ranloop.orchestrator.control.link import Link
from ranloop.orchestrator.control.loop import ControlLoop

_START_DELAY_NS = 20_000_000  # for Start to reach every agent before the first TTI
_STOP_DELAY_TTIS = 50
_STALLED_NS = 200_000_000  # a radio with its own clock that reports nothing for so long has stopped
_STRAGGLERS_NS = 10**9  # how long a run waits for real radios once its time is up


class RunClock:
    """Maps the wall clock to TTIs. It starts and stops the agents, and tells the loops whose reports end a period."""

    def __init__(
        self, registry: AgentRegistry, loops: list[ControlLoop], ttis: int, lockstep: bool, slot_ns: int
    ) -> None:
        self._slot_ns = slot_ns
        self.end_tti = self._planned_ttis = ttis
        self.epoch_ns: int | None = None  # the time of TTI 0, once the run has begun
        self.closing = False  # agents have been told Goodbye
        self._registry, self._links, self._loops, self._lockstep = registry, registry.links, loops, lockstep
        self._leader: Link | None = None  # whose own clock sets the periods, where no agent is on the run's

    def begin(self, epoch_ns: int | None) -> int:
        """Starts the agents that are ready, and returns the time of TTI 0. A run that is resumed has one already."""
        self.epoch_ns = epoch_ns or monotonic_ns() + (0 if self._lockstep else _START_DELAY_NS)
        for link in self._links:
            if link.capabilities:
                self.start(link)
        return self.epoch_ns

    def start(self, link: Link) -> None:
        assert self.epoch_ns is not None
        since_ns = monotonic_ns() - self.epoch_ns
        tti = 0 if self._lockstep or since_ns < 0 else since_ns // self._slot_ns + 2
        delay_ns = 0 if self._lockstep else tti * self._slot_ns - since_ns
        if link.own_clock:
            tti = link.reached_tti
        link.running = True
        self._registry.send(link, encode(Start(tti, delay_ns, self.epoch_ns + since_ns + delay_ns, boot_id())))
        if self.end_tti < self._planned_ttis and not link.own_clock:
            self._registry.send(link, encode(Stop(self.end_tti)))
        self.choose_pacers()

    @property
    def reached_tti(self) -> int:
        """Radio time, by the agent that has come furthest."""
        return max(link.reached_tti for link in self._links)

    def horizon_tti(self, now_ns: int) -> int:
        """No honest report is this far ahead. One that was would close periods that the others have yet to run."""
        if self._lockstep or self.epoch_ns is None:
            return self._planned_ttis
        elapsed_ttis = (now_ns - self.epoch_ns) // self._slot_ns
        return min(self._planned_ttis, elapsed_ttis + elapsed_ttis // 2000 + 100)  # two hosts' clocks drift

    def choose_pacers(self) -> None:
        """Agents on the run's clock close its periods. In a testbed without such, one with its own clock does."""
        live = [link for link in self._links if link.live or (self._lockstep and link.running)]
        pacers = [link for link in live if not link.own_clock]
        # These report until they are told to leave, and would never acknowledge a plan sent after that.
        others = [link for link in live if link.own_clock and not self.closing]
        epoch_ns = None
        if all(link.own_clock for link in self._links):
            reporting = [link for link in others if monotonic_ns() - link.reported_ns < _STALLED_NS] or others
            if self._leader not in reporting:
                self._leader = next(iter(reporting), None)
            pacers = [self._leader] if self._leader else []
        elif others and not pacers:
            # A radio's own clock would take the periods out of step with the agents that are to come back.
            epoch_ns = self.epoch_ns
        for loop in self._loops:
            loop.set_pacers(pacers, epoch_ns)

    def next_open_tti(self) -> int:
        """The earliest that a message which is sent now can still rule on every agent."""
        if self._lockstep:
            # None can be past the first period that is still open.
            return min((loop.closed + 2) * loop.controller.period_ttis for loop in self._loops)
        paced = any(not link.own_clock for link in self._links)
        return (max(0, self._elapsed_ttis()) if paced else self.reached_tti) + _STOP_DELAY_TTIS

    def stop_early(self) -> None:
        """Every agent ends on one TTI, so that the counts of an interrupted run are exact too."""
        tti = self.next_open_tti() if self._lockstep else max(0, self._elapsed_ttis()) + _STOP_DELAY_TTIS
        self.end_tti = min(self.end_tti, tti)
        for loop in self._loops:
            loop.end_tti = self.end_tti
        for link in self._links:
            if not link.own_clock:
                self._registry.send(link, encode(Stop(self.end_tti)))

    def finished(self) -> bool:
        if not self._lockstep and self._elapsed_ttis() < self.end_tti:
            return False
        for link in self._links:
            if not link.own_clock and link.reached_tti < self.end_tti and (link.live or self._lockstep):
                return False
        # Reports from a radio with its own clock never end, and neither would the wait for a quiet moment.
        endless = (
            any(link.own_clock for link in self._links)
            and (self._elapsed_ttis() - self.end_tti) * self._slot_ns > _STRAGGLERS_NS
        )
        return endless or all(loop.settled for loop in self._loops)

    def count_absences(self) -> None:
        """Nobody can say how many TTIs a real radio ran after its last report, so the wall clock stands in."""
        for link in self._links:
            if link.own_clock and not link.live:
                since_ns = max(link.reported_ns, self.epoch_ns or 0)
                link.faults["ttis_away"] = max(0, monotonic_ns() - since_ns) // self._slot_ns

    def _elapsed_ttis(self) -> int:
        return (monotonic_ns() - (self.epoch_ns or 0)) // self._slot_ns


class RadioClock(RunClock):
    """For real radios alone: the run lasts for its TTIs, however fast or slowly they come."""

    def __init__(
        self, registry: AgentRegistry, loops: list[ControlLoop], ttis: int, slot_ns: int, timeout_s: float
    ) -> None:
        """The run fails if no radio reports for `timeout_s`."""
        super().__init__(registry, loops, ttis, False, slot_ns)
        self._timeout_s, self._begun_ns = timeout_s, 0
        self._over_ns: int | None = None  # when the first radio reached the end, or the run was told to stop
        for loop in loops:
            loop.radios_stop = True

    def begin(self, epoch_ns: int | None) -> int:
        self._begun_ns = monotonic_ns()
        return super().begin(epoch_ns)

    def start(self, link: Link) -> None:
        # Before Start, since a radio that is ahead of the wall clock may have all of a short run's TTIs waiting.
        self._registry.send(link, encode(Stop(self.end_tti)))
        super().start(link)

    def stop_early(self) -> None:
        self.end_tti = min(self.end_tti, self.next_open_tti())
        self._over_ns = self._over_ns or monotonic_ns()
        for loop in self._loops:
            loop.end_tti = self.end_tti
        for link in self._links:
            self._registry.send(link, encode(Stop(self.end_tti)))

    def choose_pacers(self) -> None:
        # A leader that has reached the end has not stalled.
        if self.closing or self.reached_tti < self.end_tti:
            super().choose_pacers()

    def finished(self) -> bool:
        now_ns = monotonic_ns()
        if self._over_ns is None:
            if self.reached_tti < self.end_tti:
                if now_ns - max(self._begun_ns, *(link.reported_ns for link in self._links)) > self._timeout_s * 1e9:
                    raise RunError(f"radio time has stood still at TTI {self.reached_tti:,} for {self._timeout_s:g} s")
                return False
            self._over_ns = now_ns
        arrived = all(link.reached_tti >= self.end_tti or not link.live for link in self._links)
        if (arrived and all(loop.settled for loop in self._loops)) or now_ns - self._over_ns > _STRAGGLERS_NS:
            self.end_tti = self.reached_tti
            return True
        return False

    def count_absences(self) -> None:
        for link in self._links:
            if not link.live:
                link.faults["ttis_away"] = max(0, self.reached_tti - link.reached_tti)
