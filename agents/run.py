"""An agent's part in one run: it steps the radio, and reports each TTI."""

from collections import deque
from time import monotonic_ns

from ranloop.agents.changes import Changes
from ranloop.agents.connection import Connection
from ranloop.agents.metering import Metering
from ranloop.agents.plans import Plans
from ranloop.agents.protocol.arrays import WireArray, pack
from ranloop.agents.protocol.messages import Acks, Heartbeat, Loop, RadioChange, Report, Reports, Sample, Setup, Start
from ranloop.agents.protocol.sockets import NEVER_NS
from ranloop.agents.radio import Radio
from ranloop.hw.host import boot_id

_LATEST_START_NS = 10**9  # any more, and its clock is another: a container may have its own
_QUIET_NS = 300_000  # for a message to be sent and read
_ACKS_PER_MESSAGE = 25
_BATCH_REPORTS = 200  # in lockstep, where a message for each would take most of the time
_BATCH_NS = 5_000_000  # of TTIs in lockstep, between two looks at the socket
_POLL_NS = 50_000  # for a radio that is waiting on its own clock, or on the air
_SLEEP_NS = 2_000_000  # at most, for one that wakes the agent: its `step` also looks after it


class Run:
    """Paces the radio, sends a Report for each TTI and a Sample for each interval, and holds the run's Plans."""

    def __init__(self, setup: Setup, radio: Radio, metering: Metering, connection: Connection) -> None:
        self.setup, self.radio = setup, radio
        self.plans = Plans(setup, radio)
        self.started = False
        self.joined = False  # whether the orchestrator takes what this agent sends
        self.tti = 0  # the next one
        self.end_tti = NEVER_NS if radio.capabilities.own_clock else setup.ttis
        self.due_ns = NEVER_NS  # when `advance` next has something to do
        self.wakeup: int | None = None  # the radio's descriptor, while it is waited for
        self.pause_tti = NEVER_NS
        self._ask_for_wakeup = getattr(radio, "wakeup", lambda: None)
        self._metering, self._connection = metering, connection
        self._paced = not (setup.lockstep or radio.capabilities.own_clock)
        self._observers = [loop for loop in setup.loops if loop.observes]
        self._changes = Changes(radio, setup.radio, setup.changes)
        self._slot_ns, self._epoch_ns = radio.capabilities.slot_ns, 0
        self._sampled_tti = self._sample_due_tti = 0
        self._sequence = self._unsent = self._overruns = self._worst_lag_ns = 0
        self._batch: deque[Report] = deque()  # in lockstep, the reports that have yet to go

    @property
    def timing_a_plan(self) -> bool:
        """Whether the newest report closed a period whose plan has yet to come."""
        return self.joined and self.tti < self.end_tti and self.plans.awaited(self.tti)

    def is_quiet(self, now_ns: int) -> bool:
        """Whether a message sent now would be in nobody's way."""
        return not self.timing_a_plan and self.due_ns - now_ns > _QUIET_NS

    def start(self, start: Start, arrived_ns: int) -> None:
        self.joined = True
        if not self.started:
            self.started = True
            self._metering.start()
            self.tti = start.tti
            self._begin_sample()
            self.due_ns = arrived_ns + start.delay_ns
            # Having read Start late must not set it behind the others for the whole run.
            if start.boot_id == boot_id() != "" and 0 <= self.due_ns - start.due_ns < _LATEST_START_NS:
                self.due_ns = start.due_ns
            self._epoch_ns = self.due_ns - start.tti * self._slot_ns

    def change(self, loops: tuple[Loop, ...], changes: tuple[RadioChange, ...]) -> None:
        self._observers = [loop for loop in loops if loop.observes]
        self._changes.replace(changes)

    def advance(self, now_ns: int) -> None:
        """Runs the next TTI, if it is due and nothing holds it up. In lockstep it runs several."""
        if self.tti >= self.end_tti:
            self.due_ns = NEVER_NS
            if self._batch:
                self.beat()
        elif self.setup.lockstep and self.started:
            # A message that rules a TTI comes before the plan that lets the agent reach it.
            while self.tti < self.end_tti and not self._held_up() and self._step(now_ns):
                if monotonic_ns() > now_ns + _BATCH_NS:
                    break
        elif now_ns >= self.due_ns or self.wakeup is not None:
            self._step(now_ns)

    def beat(self) -> None:
        if self.plans.acks:
            self._keep_acks()
        if self.joined and self._send_batch() and self._connection.send_kept():
            self._connection.send(Heartbeat(self.tti, self._counters()))

    def end(self) -> None:
        self.plans.end()
        if self.tti > self._sampled_tti:
            self._keep_sample()
        self.beat()

    def close(self, run_ended: bool) -> None:
        self.radio.close(run_ended)
        self._metering.close()

    def _step(self, now_ns: int) -> bool:
        """False if the radio has to be waited for."""
        if self.tti >= self._changes.due_tti:
            self._changes.make(self.tti)
        done = self.radio.step(self.tti)
        if done is None:
            self.wakeup = self._ask_for_wakeup()
            self.due_ns = now_ns + (_POLL_NS if self.wakeup is None else _SLEEP_NS)
            return False
        self.wakeup = None

        report = Report(self._sequence, done.tti, done.load, self._observe(done.tti) if self._observers else None)
        self.tti = done.tti + 1
        # Before the clock starts: work between the report and its plan would be measured as latency.
        if self.tti >= self._sample_due_tti:
            self._keep_sample()
        self.plans.scheduled(done)
        if len(self.plans.acks) >= _ACKS_PER_MESSAGE:
            self._keep_acks()
        if self._batch and self.plans.awaited(self.tti):
            self._send_batch()  # so that the closing report's latency is its own
        self.plans.reporting(done.tti, monotonic_ns())
        if self.setup.lockstep:
            self._batch.append(report)
        elif not (self.joined and self._connection.send(report)):
            self._unsent += 1
        self._sequence += 1

        if self._paced:
            lag_ns = now_ns - self.due_ns
            self._overruns += lag_ns >= self._slot_ns
            self._worst_lag_ns = max(self._worst_lag_ns, lag_ns)
            # An absolute deadline: lateness does not add up, and missed TTIs are caught up with.
            self.due_ns = self._epoch_ns + self.tti * self._slot_ns
        else:
            self.due_ns = now_ns
        return True

    def _held_up(self) -> bool:
        """In lockstep nothing is dropped, and a period's plan is in force from the very next TTI."""
        awaited = (self.tti > 0 and self.plans.awaited(self.tti)) or self.tti >= self.pause_tti
        if (awaited or len(self._batch) >= _BATCH_REPORTS) and not self._send_batch():
            self.due_ns = monotonic_ns() + self._slot_ns
            return True
        if awaited:
            self.due_ns = NEVER_NS
        return awaited

    def _send_batch(self) -> bool:
        if self.setup.takes_batches and len(self._batch) > 1:
            if self.joined and self._connection.send(Reports(list(self._batch))):
                self._batch.clear()
            return not self._batch
        while self._batch and self.joined and self._connection.send(self._batch[0]):
            self._batch.popleft()
        return not self._batch

    def _observe(self, tti: int) -> dict[str, WireArray] | None:
        # With its own clock it cannot know which report will close a period.
        always = self.radio.capabilities.own_clock
        if not always and (tti + 1) % self.plans.common_period_ttis:
            return None
        names = {
            name for loop in self._observers if always or (tti + 1) % loop.period_ttis == 0 for name in loop.observes
        }
        return {name: pack(self.radio.observe(name)) for name in names} or None

    def _keep_acks(self) -> None:
        acks, self.plans.acks = self.plans.acks, []
        self._connection.keep(Acks(acks))

    def _begin_sample(self) -> None:
        interval_ttis, warmup_ttis = self.setup.sample_ttis, self.setup.warmup_ttis
        self._sampled_tti, self._sample_due_tti = self.tti, (self.tti // interval_ttis + 1) * interval_ttis
        if self.tti < warmup_ttis:
            self._sample_due_tti = min(self._sample_due_tti, warmup_ttis)

    def _keep_sample(self) -> None:
        ttis = self.tti - self._sampled_tti
        self._begin_sample()
        columns, ue_sinr_db = self.radio.sample(ttis)
        columns = columns | self._metering.columns()
        sample = Sample(self.tti, ttis, {name: pack(column) for name, column in columns.items()}, pack(ue_sinr_db))
        self._connection.keep(sample)

    def _counters(self) -> dict[str, int]:
        return {
            **self.radio.counters(),
            **self._metering.counters(),
            "ttis_run": self._sequence,
            "reports_unsent": self._unsent,
            "overruns": self._overruns,
            "worst_lag_us": self._worst_lag_ns // 1000,
            "plans_expired": self.plans.expired,
            "malformed_at_agent": self._connection.malformed,
        }
