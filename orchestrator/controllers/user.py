"""A user's controller, behind checks that turn its mistakes into messages."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from ranloop.base.classes import fault_in
from ranloop.base.errors import ControllerError, InputError, RunError
from ranloop.orchestrator.controllers.interface import (
    Controller,
    Decision,
    Network,
    Observation,
    TrimmedDecision,
    defines,
)
from ranloop.orchestrator.controllers.plan_checks import PlanChecks
from ranloop.orchestrator.testbed import Testbed

Given = type | Controller  # what a program may put in its settings

_TERMS = ("period_ttis", "deadline_s", "observes", "plans", "hang_timeout_s", "inline")


class UserController(Controller):
    def __init__(self, given: Given, reference: str, options: Mapping[str, Any], testbed: Testbed, key: str) -> None:
        """`key` is where the config names it."""
        self.reference, self._start = reference, f"{key}: {reference}"
        self.options = options
        self._checks = PlanChecks(testbed)
        kind = given if isinstance(given, type) else type(given)
        if not issubclass(kind, Controller):
            raise InputError(f"{self._start}: is no subclass of ranloop.Controller; make it one")
        self._file = getattr(getattr(kind.decide, "__code__", None), "co_filename", None)
        with self._faults_as(InputError, f"{self._start}: making it raised "):
            # A copy, since a scenario may come back to the same object.
            self._own: Controller = kind(**options) if given is kind else cloudpickle.loads(cloudpickle.dumps(given))
            self._own.network = self.network = describe_network(testbed)
            for term in _TERMS:
                setattr(self, term, getattr(self._own, term))
            if self._own.patience_s != Controller.patience_s:
                self.hang_timeout_s = self._own.patience_s
        self.own_methods = [method for method in ("save", "change") if defines(self._own, method)]
        if given is not kind and options:
            if "change" not in self.own_methods:
                raise InputError(f"{self._start}: is an object, so it takes no options; give it a method `change`")
            with self._faults_as(InputError, f"{self._start}: changing its options raised "):
                self._own.change(**options)
        if type(self.period_ttis) is not int or not 1 <= self.period_ttis <= 10_000:
            raise InputError(f"{self._start}: its period_ttis is {self.period_ttis!r}; make it from 1 to 10,000")
        if not all(
            isinstance(seconds, int | float) and seconds > 0 for seconds in (self.deadline_s or 1, self.hang_timeout_s)
        ):
            raise InputError(
                f"{self._start}: its deadline_s and hang_timeout_s (or patience_s) must be seconds above 0"
            )
        if not all(isinstance(names, tuple | list) for names in (self.observes, self.plans)):
            raise InputError(f'{self._start}: its observes and plans must be tuples of names, like ("masks",)')

    def take_place(self, section: str, **terms: Any) -> None:
        """The config's `section` sets these terms, and a class that says otherwise would be misled."""
        for term, value in terms.items():
            if getattr(self._own, term) not in (value, getattr(Controller, term)):
                raise InputError(
                    f"{self._start}: its {term} is {getattr(self._own, term)!r}, but here {section} makes it "
                    f"{value!r}; take it out of the class"
                )
            self.set_term(term, value)

    def set_term(self, term: str, value: Any) -> None:
        setattr(self, term, value)
        setattr(self._own, term, value)

    def prepare(self) -> None:
        with self._faults_as(RunError, f"{self.reference} could not prepare: "):
            self._own.prepare()
            self.labels = {"class": self.reference} | {str(key): str(text) for key, text in self._own.labels.items()}

    def decide(self, observation: Observation) -> Decision:
        return self._checked(self._own.decide, observation)

    def fallback(self, observation: Observation) -> Decision:
        return self._checked(self._own.fallback, observation)

    def check_options(self, options: Mapping[str, Any]) -> None:
        """Raises InputError for changed options that its `change` has no parameter for."""
        with self._faults_as(InputError, f"{self._start}: its method `change` cannot take these options: "):
            inspect.signature(self._own.change).bind_partial(**self._changed(options))

    def take_options(self, options: Mapping[str, Any]) -> None:
        changed, self.options = self._changed(options), options
        if changed:
            with self._faults_as(ControllerError, "changing its options raised "):
                self._own.change(**changed)

    def save(self, folder: Path) -> None:
        with self._faults_as(ControllerError, ""):
            self._own.save(folder)

    def close(self) -> None:
        with suppress(ControllerError), self._faults_as(ControllerError, ""):
            self._own.close()

    def __getstate__(self) -> dict[str, Any]:
        """By value where need be: a class from a script or a notebook cannot be imported by the worker."""
        with self._faults_as(InputError, f"{self._start}: open files and connections in prepare, not __init__: "):
            return vars(self) | {"_own": cloudpickle.dumps(self._own)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _own=cloudpickle.loads(state["_own"]))

    def _changed(self, options: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in options.items() if (key, value) not in self.options.items()}

    def _checked(self, decide: Callable[[Observation], Decision], observation: Observation) -> Decision:
        try:
            decision = decide(observation)
        except (Exception, SystemExit) as error:
            raise ControllerError(self._fault(error)) from None
        if not isinstance(decision, Decision):
            raise ControllerError(f"{self.reference} returned a {type(decision).__name__}, not a ranloop.Decision")
        if not isinstance(decision.arrays, Mapping):
            raise ControllerError(f'{self.reference} returned arrays without names; write Decision({{"masks": masks}})')
        if unplanned := sorted(decision.arrays.keys() - self.plans):
            raise ControllerError(f"{self.reference} returned {unplanned[0]!r}, but its plans are {tuple(self.plans)}")
        try:
            arrays = self._checks.checked(decision.arrays, observation)
        except ValueError as error:
            raise ControllerError(f"{self.reference} returned {error}") from None
        if trimmed := self._checks.trim(arrays):
            return TrimmedDecision(arrays, decision.metrics, trimmed)
        return Decision(arrays, decision.metrics)

    @contextmanager
    def _faults_as(self, kind: type[Exception], lead: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            raise kind(lead + self._fault(error)) from None

    def _fault(self, error: BaseException) -> str:
        # A class that was pickled by value has lost the name of its file.
        return fault_in(error, self._file).replace("<dynamic-code>", self.reference.partition(":")[0])


def describe_network(testbed: Testbed) -> Network:
    stations, config = testbed.stations, testbed.config
    radios = [spec.capabilities for spec in testbed.specs]
    return Network(
        names=tuple(station.name for station in stations),
        rbs=config.radio.rbs,
        group_rbs=testbed.group_rbs,
        interference=testbed.interference.copy(),
        positions_m=np.array([(station.x_m, station.y_m) for station in stations], dtype=float),
        azimuths_deg=np.array([station.azimuth_deg for station in stations], dtype=float),
        seed=config.seed,
        slot_s=config.slot_s,
        contiguous=any(can.contiguous for can in radios),
        least_rbs=max(can.least_rbs for can in radios),
        tdd=next((can.tdd for can in radios if can.tdd), ""),
        ues=max(can.ues for can in radios),
        plan_delay_ttis=config.control.plan_delay_ttis,
    )
