"""What the orchestrator knows about one agent."""

from collections import Counter
from copy import copy
from dataclasses import dataclass, field
from typing import Any

from ranloop.agents.protocol.codec import MAX_MESSAGE_BYTES
from ranloop.agents.protocol.messages import Capabilities, Heartbeat, Report, Sample
from ranloop.agents.protocol.sockets import QUEUE_MESSAGES
from ranloop.orchestrator.radios.group import AgentSpec

_LASTING = (
    "instance", "sequence", "tti", "reported_ns", "next_tti", "sampled_tti", "reports", "faults",
    "_counters", "_earlier",
)  # fmt: skip
_LARGEST_BYTES_PER_CELL = 4 * 2**20
# Reports and samples are limited by their TTIs. Any other message takes this much of the agent's time, per 64 KiB.
_MESSAGE_COST_NS = 10_000_000


@dataclass(slots=True, eq=False)
class Link:
    """The state of the connection to one agent: who holds it, how far it has reported, and what went wrong."""

    index: int
    spec: AgentSpec
    setup: bytes  # encoded
    needs: tuple[str, ...] = ()  # those of AGENT_FEATURES that the run relies on
    peer: bytes | None = None  # the routing id of the process that has this name
    instance: str = ""
    capabilities: Capabilities | None = None  # known once it is ready
    features: tuple[str, ...] = ()  # likewise
    running: bool = False  # it has been told to start, and has not left
    silent: bool = False
    heard_ns: int = 0
    sequence: int = -1  # of its newest report
    tti: int = -1  # of its newest report, on its own clock
    reported_ns: int = 0
    reports: int = 0
    next_tti: int = 0  # by its newest heartbeat
    sampled_tti: int = 0  # the first that none of its samples covers
    largest_bytes: int = field(init=False)
    own_clock: bool = field(init=False)
    cells: int = field(init=False)
    faults: Counter[str] = field(default_factory=Counter)
    _counters: dict[str, int] = field(default_factory=dict)  # the agent's own
    _earlier: dict[str, int] = field(default_factory=dict)  # of the processes that had this name before
    _rate_limit_ns: int = -(2**62)

    def __post_init__(self) -> None:
        self.cells, self.own_clock = self.spec.cell_count, not self.spec.paced
        self.largest_bytes = min(MAX_MESSAGE_BYTES, _LARGEST_BYTES_PER_CELL * self.cells)

    @property
    def live(self) -> bool:
        return self.running and not self.silent

    @property
    def reached_tti(self) -> int:
        """The first that it is not known to have run."""
        return max(self.tti + 1, self.next_tti)

    def admit_report(self, report: Report, horizon_tti: int) -> bool:
        """Notes a report that has just been heard, or counts what is wrong with it."""
        if not self.running or len(report.load) != 4 * self.cells:
            self.faults["malformed"] += 1
        elif report.sequence <= self.sequence or report.tti <= self.tti:
            self.faults["replayed"] += 1
        elif report.tti >= horizon_tti and not self.own_clock:
            self.faults["premature"] += 1
        else:
            if report.sequence != self.sequence + 1:
                self.faults["sequence_gaps"] += 1
            self.sequence, self.tti, self.reported_ns = report.sequence, report.tti, self.heard_ns
            self.reports += 1
            self._rate_limit_ns -= _MESSAGE_COST_NS
            return True
        return False

    def admit_sample(self, sample: Sample, horizon_tti: int) -> bool:
        if sample.tti - sample.ttis < self.sampled_tti:
            self.faults["replayed"] += 1
        elif sample.tti > horizon_tti and not self.own_clock:
            self.faults["premature"] += 1
        else:
            self.sampled_tti = sample.tti
            return True
        return False

    def within_rate_limit(self, size_bytes: int, now_ns: int) -> bool:
        """A whole queue of messages passes at once, as after a stall. Then 100 a second do, and one a report."""
        used_ns = max(self._rate_limit_ns, now_ns - QUEUE_MESSAGES * _MESSAGE_COST_NS)
        used_ns += _MESSAGE_COST_NS * (1 + size_bytes // 2**16)
        if used_ns <= now_ns:
            self._rate_limit_ns = used_ns
        return used_ns <= now_ns

    def restart(self, instance: str) -> None:
        self._earlier, self._counters = self._agent_totals(), {}
        self.instance, self.capabilities, self.running, self.sequence = instance, None, False, -1

    def note_heartbeat(self, heartbeat: Heartbeat, horizon_tti: int) -> None:
        self.next_tti = heartbeat.tti if self.own_clock else min(heartbeat.tti, horizon_tti)
        self._counters = heartbeat.counters

    def state(self) -> dict[str, Any]:
        """What an orchestrator needs to go on counting where a killed one stopped."""
        return {name: copy(getattr(self, name)) for name in _LASTING}

    def restore(self, state: dict[str, Any]) -> None:
        for name in _LASTING:
            setattr(self, name, type(getattr(self, name))(state[name]))

    def totals(self) -> dict[str, int]:
        totals = self._agent_totals()
        return {
            **totals,
            **self.faults,
            "reports_received": self.reports,
            # A radio with its own clock runs on while its agent is away, and those reports are lost too.
            "ttis_reached": self.reached_tti + totals.get("ttis_missed", 0) + self.faults["ttis_away"],
        }

    def _agent_totals(self) -> dict[str, int]:
        totals = dict(self._earlier)
        for name, value in self._counters.items():
            before = totals.get(name, 0)
            totals[name] = max(before, value) if name.startswith("worst_") else before + value
        return totals
