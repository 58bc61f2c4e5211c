"""A run's changes, as their times come."""

from collections import deque
from collections.abc import Mapping
from time import monotonic_ns

from ranloop.orchestrator.config.scenario import Step, steps
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.control.agent_registry import AgentRegistry
from ranloop.orchestrator.control.radio_stages import RadioStage
from ranloop.orchestrator.control.run_clock import RunClock
from ranloop.orchestrator.radios.group import Medium
from ranloop.orchestrator.telemetry.journal import Journal
from ranloop.orchestrator.telemetry.records import Event


class Scenario:
    """Agents and controllers keep their own times. This tells the media, and marks each change in the store."""

    def __init__(
        self, config: Config, stages: dict[str, list[tuple[int, RadioStage]]], media: Mapping[str, Medium],
        registry: AgentRegistry, journal: Journal,
    ) -> None:  # fmt: skip
        """`stages` and `media` are by the key of each kind of radio."""
        self.steps = deque(step for step in steps(config) if step.tti < config.ttis)  # those to come
        self.stages = stages
        self._told = dict.fromkeys(stages, 0)  # how many of its stages each medium has had
        self._media, self._links, self._journal, self._slot_ns = media, registry.links, journal, config.slot_ns
        self._paced = any(not link.own_clock for link in self._links)
        self._resumed_tti = max(link.reached_tti for link in self._links)
        self.past: list[Step] = []

    @property
    def pending(self) -> bool:
        return bool(self.steps) or any(told < len(self.stages[key]) for key, told in self._told.items())

    def add(self, step: Step) -> None:
        self.steps = deque(sorted([*self.steps, step], key=lambda each: each.tti))

    def follow(self, run_clock: RunClock) -> None:
        """Does what has come due."""
        assert run_clock.epoch_ns is not None
        while self.steps and self.steps[0].tti < run_clock.reached_tti:
            self.past.append(step := self.steps.popleft())
            if step.tti >= self._resumed_tti:
                at_ns = run_clock.epoch_ns + step.tti * self._slot_ns if self._paced else monotonic_ns()
                self._journal.add(Event(at_ns, "scenario", ", ".join(step.values), step.describe()))
        for key, stages in self.stages.items():
            if self._told[key] < len(stages):
                tti, stage = stages[self._told[key]]
                if tti <= max(link.reached_tti for link in self._links if link.spec.key == key):
                    self._told[key] += 1
                    self._media[key].change(stage.group)
