"""One controller's place in the loop, as a scenario changes its options or puts another there."""

from collections import deque
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ranloop.orchestrator.controllers.interface import Controller, Decision, Observation, defines
from ranloop.orchestrator.controllers.user import UserController

# From a TTI on: the controller that decides, or new options for the user's that does.
Stage = tuple[int, Controller | Mapping[str, Any]]


class Staged(Controller):
    """All of its controllers are prepared before the run, so that a change costs no time in it."""

    def __init__(self, first: Controller, stages: Iterable[Stage]) -> None:
        self.stages = deque(stages)  # those still to come
        self._current = first
        self._all = [first, *(stage for _, stage in self.stages if isinstance(stage, Controller))]
        self.name, self.period_ttis, self.deadline_s = first.name, first.period_ttis, first.deadline_s
        self.emulation, self.labels = first.emulation, first.labels
        self.observes = tuple(dict.fromkeys(name for each in self._all for name in each.observes))
        self.plans = tuple(dict.fromkeys(name for each in self._all for name in each.plans))
        self.inline = all(each.inline for each in self._all)
        self.hang_timeout_s = max(each.hang_timeout_s for each in self._all)
        self.own_methods = ["save"] * any(defines(each, "save") for each in self._all)

    def prepare(self) -> None:
        for each in self._all:
            each.prepare()
        self.labels = self._all[0].labels

    def decide(self, observation: Observation) -> Decision:
        return self._in_charge(observation.tti).decide(observation)

    def fallback(self, observation: Observation) -> Decision:
        return self._in_charge(observation.tti).fallback(observation)

    def restage(self, stages: list[Stage]) -> None:
        """They are only options, and take the place of all from the first one's TTI on."""
        self.stages = deque([*(stage for stage in self.stages if stage[0] < stages[0][0]), *stages])

    def save(self, folder: Path) -> None:
        """The second that saves gets the folder `2` inside the first one's, and so on."""
        for number, each in enumerate((each for each in self._all if defines(each, "save")), 1):
            own = folder if number == 1 else folder / str(number)
            own.mkdir(exist_ok=True)
            each.save(own)

    def close(self) -> None:
        for each in self._all:
            each.close()

    def _in_charge(self, tti: int) -> Controller:
        while self.stages and self.stages[0][0] <= tti:
            _, stage = self.stages.popleft()
            if isinstance(stage, Controller):
                self._current = stage
            else:
                assert isinstance(self._current, UserController)
                self._current.take_options(stage)
        return self._current
