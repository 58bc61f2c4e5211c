"""The period loop of one controller. Every report that closes a period gets a plan, if only an empty one."""

import math
import re
from collections import Counter, deque
from collections.abc import Callable, Sequence
from pathlib import Path
from threading import Thread
from time import monotonic_ns

from ranloop.agents.protocol.arrays import WireArray
from ranloop.agents.protocol.codec import encode
from ranloop.agents.protocol.messages import Loop, Plan, Report
from ranloop.agents.protocol.sockets import NEVER_NS
from ranloop.agents.protocol.vocabulary import OPTIONAL_PLANS, has_ue_axis, radio_observations
from ranloop.hw.radio.layout import Station
from ranloop.orchestrator.control.agent_registry import AgentRegistry
from ranloop.orchestrator.control.attempt import Attempt, attempt, fitted
from ranloop.orchestrator.control.deciders import Decider
from ranloop.orchestrator.control.link import Link
from ranloop.orchestrator.control.window import Entry, Period, Ring, gather, take, windows
from ranloop.orchestrator.controllers.interface import Controller, Observation, defines
from ranloop.orchestrator.controllers.period_figures import PeriodFigures
from ranloop.orchestrator.controllers.staged import Stage, Staged
from ranloop.orchestrator.telemetry.journal import Journal
from ranloop.orchestrator.telemetry.records import Decided, Dispatched

_LOCKSTEP_TIMEOUT_NS = 3600 * 10**9  # no clock is waiting, and some baselines take minutes
# Shares of the deadline: a period waits so long for its last agent, and so long for its controller.
# The rest is for the way back.
_GATHERING_SHARE, _DECIDING_SHARE = 0.4, 0.85
_ROUND_TRIP_NS = 300_000  # of a report and its plan on one host, which a controller's budget leaves free


def describe_loop(controller: Controller, slot_ns: int, delay_ttis: int = 0) -> Loop:
    deadline_ns = round(controller.deadline_s * 1e9) if controller.deadline_s else controller.period_ttis * slot_ns
    observes = radio_observations(controller.observes, controller.plans)
    return Loop(controller.name, controller.period_ttis, deadline_ns, observes, delay_ttis)


def _needs_fitting(controller: Controller) -> bool:
    return any(name in OPTIONAL_PLANS or has_ue_axis(name) for name in controller.plans)


class ControlLoop:
    """Gathers reports into periods, asks one controller for a plan for each, and sends every agent its part.

    It keeps the deadline: a plan that is late or fails is replaced by the controller's fallback, and counted.
    """

    def __init__(
        self, index: int, controller: Controller, decider: Decider, registry: AgentRegistry, journal: Journal,
        rbs: int, end_tti: int, lockstep: bool, slot_ns: int, stations: Sequence[Station] = (),
    ) -> None:  # fmt: skip
        self.controller, self.decider = controller, decider
        self.end_tti = end_tti
        self.radios_stop = False  # those with their own clock end at `end_tti` too
        self.due_ns = NEVER_NS  # when `poll` next has something to do
        self.counts: Counter[str] = Counter()  # of what went wrong with its answers
        self.closed = -1  # the newest period that takes no more reports
        self._index, self._registry, self._journal, self._rbs = index, registry, journal, rbs
        self._period_ttis = controller.period_ttis
        self._deadline_ns = describe_loop(controller, slot_ns).deadline_ns
        self._lockstep, self._slot_ns = lockstep, slot_ns
        self._gathering_ns = NEVER_NS if lockstep else round(_GATHERING_SHARE * self._deadline_ns)
        self._deciding_ns = NEVER_NS if lockstep else round(_DECIDING_SHARE * self._deadline_ns)
        self._budget_ns = min(self._deciding_ns, self._deadline_ns - _ROUND_TRIP_NS)
        self._rings = [Ring(self._period_ttis) for _ in registry.links]
        self._pacers: list[Link] = []
        self._epoch_ns: int | None = None
        self._open: dict[int, Period] = {}
        self._queued: deque[Period] = deque()  # closed, and waiting for the decider
        self._deciding: Period | None = None
        self._answer: tuple[int, Attempt] | None = None  # the newest, for an agent that closes its period late
        self._masks: list[WireArray] | None = None
        self._last_errors: dict[str, str] = {}  # by kind of event
        self.observed = radio_observations(controller.observes, controller.plans)  # what the agents report for it
        self._figures = PeriodFigures(controller.observes, self._period_ttis, slot_ns / 1e9, stations)
        self._needs_fitting = _needs_fitting(controller)
        self._successors: deque[tuple[int, Controller, Decider]] = deque()  # each from a TTI on
        self._savers: list[Decider] = []  # of controllers that have been replaced, and have something to save

    @property
    def settled(self) -> bool:
        return not (self._open or self._queued or self._deciding)

    def set_pacers(self, pacers: list[Link], epoch_ns: int | None = None) -> None:
        """Whose reports close periods, or else the time of TTI 0, to close them by. The others add what they have."""
        for link in pacers:
            if link.own_clock and link not in self._pacers:
                ring = self._rings[link.index]
                opened_tti = (self.closed + 1) * self._period_ttis
                ring.offset, ring.closing_tti = opened_tti - link.tti - 1, opened_tti + self._period_ttis - 1
        self._pacers, self._epoch_ns = pacers, epoch_ns
        self.due_ns = min(self.due_ns, self._timer_ns())

    def add(self, link: Link, report: Report) -> None:
        ring = self._rings[link.index]
        tti = report.tti + ring.offset
        if tti < ring.closing_tti or link not in self._pacers:
            ring.add(report)
            return
        number, into = divmod(tti, self._period_ttis)
        if tti - into > ring.closing_tti:
            ring.loads.clear()  # the report that would have closed these never came
        ring.add(report)
        ring.closing_tti = tti - into + self._period_ttis - 1
        if tti < ring.closing_tti:
            return
        ring.closing_tti += self._period_ttis
        entry = take(ring, link)
        ends = report.tti + 1 >= self.end_tti and (self.radios_stop or not link.own_clock)
        if ends and not (number in self._open or number <= self.closed):
            return  # no TTI is left for a plan to rule
        if number <= self.closed:
            self._answer_late(link, entry, number)
            return
        ring.lagging = False
        period = self._open.get(number) or self._open.setdefault(number, Period(number, link.reported_ns))
        period.entries[link] = entry
        self.poll(link.reported_ns)

    def poll(self, now_ns: int) -> None:
        """Closes, decides and gives up on whatever is due."""
        if self._epoch_ns is not None and now_ns >= self._timer_ns():
            number = min((now_ns - self._epoch_ns) // self._slot_ns, self.end_tti - 1) // self._period_ttis - 1
            self._open.setdefault(number, Period(number, now_ns))
        while self._open:
            period = self._open[min(self._open)]
            if now_ns < period.opened_ns + self._gathering_ns and self._awaits_someone(period):
                break
            self._close(period)
        if self._deciding and now_ns >= self._deciding.opened_ns + self._deciding_ns:
            period, self._deciding = self._deciding, None
            self._fall_back(period, "late")
        while self._queued and now_ns >= self._queued[0].opened_ns + self._deciding_ns and not self._deciding:
            self._fall_back(self._queued.popleft(), "busy")
        if self._successors and self._queued and not self._deciding:
            self._succeed((self._queued[-1].number + 1) * self._period_ttis)
        if self._queued and self.decider.idle:
            while len(self._queued) > 1:
                self._fall_back(self._queued.popleft(), "skipped")
            self._deciding = self._queued.popleft()
            self._deciding.submitted_ns = monotonic_ns()
            if answer := self.decider.submit(self._observe(self._deciding)):
                self._conclude(answer)

        first = self._deciding or (self._queued[0] if self._queued else None)
        self.due_ns = min(first.opened_ns + self._deciding_ns if first else NEVER_NS, self._timer_ns())
        if self._open:
            self.due_ns = min(self.due_ns, self._open[min(self._open)].opened_ns + self._gathering_ns)

    def collect(self) -> None:
        """The decider has something to say."""
        if answer := self.decider.collect():
            self._conclude(answer)
        self.poll(monotonic_ns())

    def supervise(self, now_ns: int) -> None:
        if answer := self.decider.supervise(now_ns, _LOCKSTEP_TIMEOUT_NS if self._lockstep else self._deadline_ns):
            self._conclude(answer)
        self.poll(now_ns)

    def has_observed(self, controller: Controller) -> bool:
        """Whether the agents report all that another controller needs."""
        return set(radio_observations(controller.observes, controller.plans)) <= set(self.observed)

    def hand_over(self, tti: int, controller: Controller, decider: Decider) -> None:
        """To a prepared controller of the same period, for the decisions from `tti` on."""
        self._successors.append((tti, controller, decider))
        self.observed = tuple({*self.observed, *radio_observations(controller.observes, controller.plans)})
        self._figures.observe_also(controller.observes)
        self._needs_fitting |= _needs_fitting(controller)

    def restage(self, stages: list[Stage]) -> None:
        """New options for its newest controller."""
        _, controller, decider = self._successors[-1] if self._successors else (0, self.controller, self.decider)
        assert isinstance(controller, Staged)
        controller.restage(stages)
        decider.restage(stages)

    def save(self, run_folder: Path, abandoned: Callable[[], bool]) -> None:
        """Lets its controllers keep what they have learned, once the run is over."""
        folder = run_folder.absolute() / "controllers" / re.sub(r"[^\w-]", "_", self.controller.name)
        for number, decider in enumerate(self._savers + [self.decider] * defines(self.controller, "save")):
            if error := decider.save(folder / f"live-{number}" if number else folder, abandoned).error:
                self._tell("save_error", error)

    def close(self) -> None:
        for decider in (*self._savers, self.decider, *(decider for _, _, decider in self._successors)):
            decider.close()

    def _succeed(self, tti: int) -> None:
        while self._successors and self._successors[0][0] <= tti:
            if defines(self.controller, "save"):
                self._savers.append(self.decider)
            else:
                Thread(target=self.decider.close).start()  # the loop cannot wait for its process to end
            _, self.controller, self.decider = self._successors.popleft()

    def _timer_ns(self) -> int:
        end_tti = (self.closed + 2) * self._period_ttis
        return (
            NEVER_NS if self._epoch_ns is None or end_tti >= self.end_tti else self._epoch_ns + end_tti * self._slot_ns
        )

    def _awaits_someone(self, period: Period) -> bool:
        closing_tti = (period.number + 1) * self._period_ttis - 1
        for link in self._pacers:
            ring = self._rings[link.index]
            if link not in period.entries and not ring.lagging and ring.closing_tti <= closing_tti:
                return True
        return False

    def _close(self, period: Period) -> None:
        del self._open[period.number]
        self.closed = period.number
        for link in self._registry.links:
            if link not in period.entries:
                ring = self._rings[link.index]
                if not link.own_clock:
                    ring.lagging = True
                elif link.live and ring.loads:
                    period.entries[link] = take(ring, link)
        self._queued.append(period)

    def _observe(self, period: Period) -> Observation:
        links = self._registry.links
        if period.arrays is None:
            gathered = ((name, gather(period, links, name)) for name in self.observed)
            period.arrays = {name: whole for name, whole in gathered if whole is not None}
            self._figures.add_to(period.arrays)
        budget_s = math.inf if self._lockstep else (period.opened_ns + self._budget_ns - monotonic_ns()) / 1e9
        tti = (period.number + 1) * self._period_ttis
        overflowing = None
        if self._needs_fitting:  # by what each agent has confirmed, since an older one offers less than was planned
            overflowing = tuple("overflow" in (link.capabilities or link.spec.capabilities).obeys for link in links)
        return Observation(
            period.number, tti, self._rbs, windows(period, links), period.arrays, max(0, budget_s), overflowing
        )

    def _conclude(self, answer: Attempt) -> None:
        period, self._deciding = self._deciding, None
        if answer.error:
            self._tell("solver_error", answer.error)
        if period is None:
            return  # its fallback has gone out already
        if answer.error:
            self._fall_back(period, "error")
        else:
            self._publish(period, answer, None)

    def _fall_back(self, period: Period, reason: str) -> None:
        answer = attempt(self.controller.fallback, self._observe(period))
        if answer.error:
            self._count("failed_fallbacks", 1)
            self._tell("fallback_error", f"{answer.error}; the radios keep what they have")
        # The time that the controller had counts as solving, and the fallback's own few microseconds do not.
        self._publish(period, answer._replace(started_ns=period.submitted_ns or answer.ended_ns), reason)

    def _publish(self, period: Period, answer: Attempt, fallback: str | None) -> None:
        for link, entry in period.entries.items():
            self._dispatch(link, entry, period.number, answer)
        self._answer = period.number, answer
        if answer.trimmed:
            if not self.counts["trimmed_masks"]:
                self._tell("mask_trimmed", answer.trimmed[0])
            self._count("trimmed_masks", len(answer.trimmed))
        solve_ns = None if fallback else answer.ended_ns - answer.started_ns
        masks: list[WireArray] = [share["masks"] for share in answer.shares if "masks" in share]
        # For hundreds of cells they are most of what the recorder gets, and handing that over holds up the loop.
        news, self._masks = None if masks == self._masks else masks, masks
        self._journal.add(
            Decided(self._index, period.number, period.opened_ns, fallback, solve_ns, answer.metrics, news)
        )

    def _tell(self, kind: str, error: str) -> None:
        if error != self._last_errors.get(kind):
            self._last_errors[kind] = error
            self._journal.event(kind, self.controller.name, error)

    def _count(self, name: str, more: int) -> None:
        self.counts[name] += more
        self._journal.facts({f"counts {self.controller.name}": dict(self.counts)})

    def _answer_late(self, link: Link, entry: Entry, number: int) -> None:
        self._rings[link.index].lagging = number < self.closed
        for period in (self._deciding, *self._queued):
            if period and period.number == number:
                period.entries[link] = entry
                return
        newest = self._answer[1] if self._answer and self._answer[0] == number else None
        self._dispatch(link, entry, number, newest)

    def _dispatch(self, link: Link, entry: Entry, number: int, answer: Attempt | None) -> None:
        arrays = answer.shares[link.index] if answer and answer.shares else {}
        if self._needs_fitting and link.capabilities:
            arrays = fitted(arrays, link.capabilities)
        frame = encode(Plan(self._index, number, entry.closing_tti, arrays))
        # Stamped before the send, in which this process may lose its core to the agent.
        sent_ns = monotonic_ns()
        self._registry.send(link, frame)
        started_ns, ended_ns = (answer.started_ns, answer.ended_ns) if answer else (None, None)
        self._journal.add(Dispatched(self._index, number, link.index, entry.arrived_ns, started_ns, ended_ns, sent_ns))
