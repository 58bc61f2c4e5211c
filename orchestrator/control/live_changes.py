"""Changes that a program asks for while its run is under way.

A request is worked out in a thread, and any new controller is prepared in a process of its own, while the run goes on.
Only then does it get a TTI, so that all of it takes effect there, or none of it.
"""

import pickle
import re
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import replace

from ranloop.agents.protocol.codec import decode_from_orchestrator, encode
from ranloop.agents.protocol.messages import Change, Setup
from ranloop.base.errors import InputError, RunError
from ranloop.orchestrator.config.checks import broken_rules, why_unused
from ranloop.orchestrator.config.loader import load_step
from ranloop.orchestrator.config.scenario import CONTROLLERS_KEYS, Step, changed, steps
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.scenario import ScenarioStep
from ranloop.orchestrator.control.agent_registry import AgentRegistry
from ranloop.orchestrator.control.attempt import describe
from ranloop.orchestrator.control.deciders import Decider
from ranloop.orchestrator.control.link import Link
from ranloop.orchestrator.control.loop import ControlLoop
from ranloop.orchestrator.control.radio_stages import RadioSetups, RadioStage, changes_for
from ranloop.orchestrator.control.run_clock import RunClock
from ranloop.orchestrator.control.scenario import Scenario
from ranloop.orchestrator.controllers.catalog import check_offered, controllers_at_start, later_stages
from ranloop.orchestrator.controllers.interface import Controller
from ranloop.orchestrator.controllers.staged import Stage, Staged
from ranloop.orchestrator.controllers.user import Given
from ranloop.orchestrator.telemetry.journal import Journal
from ranloop.orchestrator.testbed import Testbed

Value = TypeVar("Value")


class Request(NamedTuple):
    values: str  # the keys and their values, as YAML
    classes: bytes  # pickled: the classes and objects that they name
    answer: Callable[[int | InputError | RunError], None]  # gets the first TTI under the change, or why there is none


class _Worked(NamedTuple):
    """A request with all that follows from it, as if it took effect at TTI 0."""

    step: Step
    radios: dict[str, list[tuple[int, RadioStage]]]  # of the kinds that it touches
    options: dict[str, list[Stage]]  # for controllers that go on
    controllers: dict[str, Controller]  # that take the place of others


class LiveChanges:
    """Takes one request at a time, a little further at each of the event loop's beats."""

    def __init__(
        self, requests: SimpleQueue[Request], config: Config, classes: Mapping[str, Given], scenario: Scenario,
        setups: Mapping[str, RadioSetups], registry: AgentRegistry, loops: Sequence[ControlLoop], journal: Journal,
        make_decider: Callable[[Controller], Decider],
    ) -> None:  # fmt: skip
        self._requests, self._scenario, self._setups = requests, scenario, setups
        self._registry, self._journal, self._make_decider = registry, journal, make_decider
        self._loops = {loop.controller.name: loop for loop in loops}
        self._config, self._known_steps = config, 0  # the config after so many of the scenario's past steps
        self._classes = dict(classes)
        self._thread = ThreadPoolExecutor(1, "live-changes")
        self._under_way: tuple[Request, Future[_Worked]] | None = None
        self._deciders: dict[str, Decider] = {}
        self._made: list[dict[str, Any]] = []
        self._newest_tti = -1

    def beat(self, run_clock: RunClock) -> None:
        if self._under_way is None:
            if not self._requests.empty() and self._newest_tti < run_clock.reached_tti:
                request, scenario = self._requests.get(), self._scenario
                past, self._known_steps = scenario.past[self._known_steps :], len(scenario.past)
                self._under_way = request, self._thread.submit(self._work_out, request, past, list(scenario.steps))
            return
        request, future = self._under_way
        try:
            if not (future.done() and self._prepared(future.result())):
                return
            request.answer(self._make(future.result(), run_clock))
        except (InputError, RunError) as error:
            request.answer(type(error)(re.sub(r"scenario\[0\]: ", "", str(error))))
        except Exception as error:  # whatever is wrong with a request, the run goes on
            request.answer(RunError(describe(error)))
        self._under_way = None
        self._drop_deciders()

    def close(self) -> None:
        self._thread.shutdown(wait=False)
        self._drop_deciders()

    def _drop_deciders(self) -> None:
        while self._deciders:
            self._deciders.popitem()[1].close()

    def _work_out(self, request: Request, past: list[Step], later: list[Step]) -> _Worked:
        for step in past:
            self._config = changed(self._config, step.values)
        self._classes |= pickle.loads(request.classes)
        slot_s = self._config.slot_s
        # From TTI 1, so that no step of the scenario is taken for a part of the request.
        rest = [ScenarioStep(at=max(1, step.tti) * slot_s, set=step.values) for step in later]
        config = self._config.model_copy(update={"scenario": [load_step(request.values), *rest]})
        if broken := [message for _, message in broken_rules(config)]:
            raise InputError("\n".join(broken))
        step = steps(config)[0]
        for key in step.values:
            if reason := why_unused(changed(config, step.values), key, "run"):
                raise InputError(f"{key} has no effect, since {reason}")
        touched = [group.key for group in config.radio_groups if step.touches(group.changeable_keys)]
        worked = _Worked(
            step, {key: self._setups[key].stages(config) for key in touched if key in self._setups}, {}, {}
        )
        if step.touches(CONTROLLERS_KEYS):
            self._work_out_controllers(config, worked)
        return worked

    def _work_out_controllers(self, config: Config, worked: _Worked) -> None:
        stages = later_stages(config, controllers_at_start(Testbed(config), self._classes), self._classes)
        for name, own in stages.items():
            if not own or own[0][0] > 0:
                continue
            if not any(isinstance(stage, Controller) for _, stage in own):
                worked.options[name] = own
                continue
            first = own[0][1]
            if not isinstance(first, Controller):
                # The controllers that follow it have to be made again, and they share its process.
                first = controllers_at_start(Testbed(changed(config, worked.step.values)), self._classes)[name]
            worked.controllers[name] = Staged(first, own[1:])

    def _prepared(self, worked: _Worked) -> bool:
        for name, controller in worked.controllers.items():
            if name not in self._deciders:
                self._deciders[name] = self._make_decider(controller)
            if not self._deciders[name].idle:
                self._deciders[name].collect()
        return all(decider.idle for decider in self._deciders.values())

    def _make(self, worked: _Worked, run_clock: RunClock) -> int:
        scenario, tti = self._scenario, run_clock.next_open_tti()
        widened = [name for name, each in worked.controllers.items() if not self._loops[name].has_observed(each)]
        for name in widened:
            # Its first observations are to cover a whole period.
            period_ttis = self._loops[name].controller.period_ttis
            tti = max(tti, (run_clock.next_open_tti() // period_ttis + 2) * period_ttis)
        stages = {key: _spliced(scenario.stages[key], own, tti) for key, own in worked.radios.items()}
        told = [
            link
            for link in self._registry.links
            if widened or changes_for(link.spec.name, stages.get(link.spec.key, []))
        ]
        self._check_possible(worked, told, tti, run_clock.end_tti)

        scenario.stages |= stages
        scenario.add(worked.step._replace(tti=tti))
        for name, own in worked.options.items():
            self._loops[name].restage(_spliced([], own, tti))
        for name, controller in worked.controllers.items():
            self._loops[name].hand_over(tti, controller, self._deciders.pop(name))
        for link in told:
            self._tell(link)
        self._newest_tti = tti
        self._made.append(
            {"tti": tti, "set": ScenarioStep(at=0, set=worked.step.values).model_dump(mode="json")["set"]}
        )
        self._journal.facts({"live_changes": list(self._made)})
        return tti

    def _check_possible(self, worked: _Worked, told: list[Link], tti: int, end_tti: int) -> None:
        if tti >= end_tti:
            raise RunError("the run ends before the change could take effect")
        for step in (*self._scenario.past[self._known_steps :], *self._scenario.steps):
            if step.tti <= tti and (step.touches(list(worked.step.values)) or worked.step.touches(list(step.values))):
                raise RunError(f"the scenario set {step.describe()} meanwhile; ask again")
        for link in self._registry.links:
            if link.capabilities:
                if link in told and "scenario" not in link.features:
                    raise InputError(f"{link.spec.name} is too old to be changed; install this release on its host")
                for controller in worked.controllers.values():
                    check_offered(controller, link.spec.name, link.capabilities)

    def _tell(self, link: Link) -> None:
        """Its Setup changes too, for an agent that joins later."""
        setup = decode_from_orchestrator(link.setup)
        assert isinstance(setup, Setup)
        loops = tuple(replace(each, observes=self._loops[each.name].observed) for each in setup.loops)
        changes = changes_for(link.spec.name, self._scenario.stages[link.spec.key])
        link.setup = encode(replace(setup, loops=loops, changes=changes))
        link.needs = tuple({*link.needs, "scenario"})
        self._registry.send(link, encode(Change(loops, changes)))


def _spliced(old: Sequence[tuple[int, Value]], new: Sequence[tuple[int, Value]], tti: int) -> list[tuple[int, Value]]:
    """`old` before the TTI, and `new` from then on."""
    in_force = [value for first_tti, value in new if first_tti <= tti][-1]
    return [*(each for each in old if each[0] < tti), (tti, in_force), *(each for each in new if each[0] > tti)]
