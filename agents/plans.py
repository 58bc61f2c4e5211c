"""The life of a plan in an agent: timed, applied or dropped, acknowledged, and at last let go."""

import logging
import math
from collections import deque
from dataclasses import dataclass, field

from ranloop.agents.protocol.arrays import unpack
from ranloop.agents.protocol.messages import Ack, Loop, Outcome, Plan, Setup
from ranloop.agents.radio import Radio, Tti

log = logging.getLogger(__name__)

_REMEMBERED_TTIS = 2**16  # about a minute of sending times


@dataclass(slots=True)
class _Applied:
    """Given to the radio, and not yet seen in force."""

    ticket: int
    plan: Plan
    asked_ns: int
    loop_ns: int


@dataclass(slots=True)
class _Delayed:
    """In time, and waiting out its loop's delay."""

    last_tti: int  # that the radio schedules without it
    plan: Plan
    asked_ns: int
    loop_ns: int


@dataclass(slots=True)
class _LoopState:
    loop: Loop
    answered_tti: int = -1  # the closing TTI of its newest plan
    in_force: frozenset[str] = field(default_factory=frozenset)
    expires_tti: int = 0
    delayed: deque[_Delayed] = field(default_factory=deque)


class Plans:
    """Gives each plan that meets its deadline to the radio, and measures its loop and actuation latency."""

    def __init__(self, setup: Setup, radio: Radio) -> None:
        self.acks: list[Ack] = []
        self.expired = 0
        self._radio = radio
        self._lockstep, self._hold_ttis = setup.lockstep, setup.hold_ttis
        self._states = [_LoopState(loop) for loop in setup.loops]
        # Every loop's period is a multiple of this, so most TTIs need no look at the loops.
        self.common_period_ttis = math.gcd(*(loop.period_ttis for loop in setup.loops)) or 1
        self._sent_ns = [0] * _REMEMBERED_TTIS
        self._sent_tti = [-1] * _REMEMBERED_TTIS
        self._tti = 0
        self._ticket = 0
        self._applied: list[_Applied] = []

    def reporting(self, tti: int, now_ns: int) -> None:
        """The report of `tti` is about to leave: this starts the clock of any period that it closes."""
        slot = tti % _REMEMBERED_TTIS
        self._sent_ns[slot] = now_ns
        self._sent_tti[slot] = self._tti = tti

    def awaited(self, tti: int) -> bool:
        """Whether a period ended just before `tti` and has had no answer."""
        if tti % self.common_period_ttis:
            return False
        return any(tti % state.loop.period_ttis == 0 and state.answered_tti < tti - 1 for state in self._states)

    def take(self, plan: Plan, arrived_ns: int) -> None:
        if plan.loop >= len(self._states):
            return
        state, slot = self._states[plan.loop], plan.closing_tti % _REMEMBERED_TTIS
        asked_ns = self._sent_ns[slot]
        loop_ns = arrived_ns - asked_ns if self._sent_tti[slot] == plan.closing_tti else None
        newest = plan.closing_tti >= state.answered_tti
        if newest and plan.closing_tti <= self._tti:
            state.answered_tti = plan.closing_tti

        outcome: Outcome
        if loop_ns is None or (loop_ns > state.loop.deadline_ns and not self._lockstep):
            outcome = "late"
        elif not newest:
            outcome = "superseded"
        elif not plan.arrays:
            outcome = "held"
        elif state.loop.delay_ttis:
            state.delayed.append(_Delayed(self._tti + state.loop.delay_ttis, plan, asked_ns, loop_ns))
            return
        else:
            self._apply(state, plan, asked_ns, loop_ns)
            return
        self.acks.append(Ack(plan.loop, plan.period, outcome, loop_ns))

    def scheduled(self, done: Tti) -> None:
        """Acknowledges the plans that took effect in this TTI, applies those due next, and lets go of old ones."""
        if self._applied and self._applied[0].ticket <= done.ticket:
            seen = [applied for applied in self._applied if applied.ticket <= done.ticket]
            del self._applied[: len(seen)]
            newest = {applied.plan.loop: applied for applied in seen}
            for applied in seen:
                plan = applied.plan
                if newest[plan.loop] is applied:
                    actuation_ns = max(done.started_ns - applied.asked_ns, applied.loop_ns)
                    effect = actuation_ns, done.tti, done.tti - plan.closing_tti
                    self.acks.append(Ack(plan.loop, plan.period, "applied", applied.loop_ns, *effect))
                else:
                    self.acks.append(Ack(plan.loop, plan.period, "superseded", applied.loop_ns))
        for state in self._states:
            while state.delayed and state.delayed[0].last_tti <= done.tti:
                due = state.delayed.popleft()
                self._apply(state, due.plan, due.asked_ns, due.loop_ns)
            if done.tti >= state.expires_tti and state.in_force:
                log.warning("TTI %d: no plan for %s any more; the radio does without", done.tti, state.loop.name)
                self._radio.release(state.in_force)
                state.in_force = frozenset()
                self.expired += 1

    def end(self) -> None:
        """Plans that came after the last TTI still have a loop latency."""
        waiting: list[_Applied | _Delayed] = [*self._applied]
        self._applied.clear()
        for state in self._states:
            waiting += state.delayed
            state.delayed.clear()
        self.acks += [Ack(each.plan.loop, each.plan.period, "superseded", each.loop_ns) for each in waiting]

    def _apply(self, state: _LoopState, plan: Plan, asked_ns: int, loop_ns: int) -> None:
        self._ticket += 1
        try:
            self._radio.apply(self._ticket, {name: unpack(array) for name, array in plan.arrays.items()})
        except ValueError as error:
            log.warning("refused period %d of %s: %s", plan.period, state.loop.name, error)
            self.acks.append(Ack(plan.loop, plan.period, "refused", loop_ns))
            return
        self._applied.append(_Applied(self._ticket, plan, asked_ns, loop_ns))
        if state.in_force != plan.arrays.keys():
            self._radio.release(state.in_force.difference(plan.arrays))
            state.in_force = frozenset(plan.arrays)
        state.expires_tti = plan.closing_tti + state.loop.period_ttis + state.loop.delay_ttis + self._hold_ttis
