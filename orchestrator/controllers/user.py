"""A user's controller, behind checks that turn its mistakes into messages."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import numpy as np

from ranloop.base.classes import fault_in
from ranloop.base.errors import ControllerError, InputError, RunError
from ranloop.orchestrator.controllers.interface import Controller, Decision, Network, Observation
from ranloop.orchestrator.testbed import Testbed

_TERMS = ("period_ttis", "deadline_s", "observes", "plans", "hang_timeout_s", "inline")


class UserController(Controller):
    def __init__(self, kind: type, reference: str, options: Mapping[str, Any], testbed: Testbed, key: str) -> None:
        """`key` is where the config names it."""
        self.reference, self._start = reference, f"{key}: {reference}"
        if not issubclass(kind, Controller):
            raise InputError(f"{self._start}: is no subclass of ranloop.Controller; make it one")
        self._file = getattr(getattr(kind.decide, "__code__", None), "co_filename", None)
        with self._faults_as(InputError, f"{self._start}: making it raised "):
            self._own = kind(**options)
            self._own.network = self.network = _network(testbed)
            for term in _TERMS:
                setattr(self, term, getattr(self._own, term))
            if self._own.patience_s != Controller.patience_s:
                self.hang_timeout_s = self._own.patience_s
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

    def close(self) -> None:
        with suppress(ControllerError), self._faults_as(ControllerError, ""):
            self._own.close()

    def __getstate__(self) -> dict[str, Any]:
        """By value where need be: a class from a script or a notebook cannot be imported by the worker."""
        with self._faults_as(InputError, f"{self._start}: open files and connections in prepare, not __init__: "):
            return vars(self) | {"_own": cloudpickle.dumps(self._own)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _own=cloudpickle.loads(state["_own"]))

    def _checked(self, decide: Callable[[Observation], Decision], observation: Observation) -> Decision:
        with self._faults_as(ControllerError, ""):
            decision = decide(observation)
        if not isinstance(decision, Decision):
            raise ControllerError(f"{self.reference} returned a {type(decision).__name__}, not a ranloop.Decision")
        if unplanned := sorted(decision.arrays.keys() - self.plans):
            raise ControllerError(f"{self.reference} returned {unplanned[0]!r}, but its plans are {tuple(self.plans)}")
        arrays = {name: np.asarray(array) for name, array in decision.arrays.items()}
        if (masks := arrays.get("masks")) is not None:
            if masks.shape != (shape := (self.network.cells, self.network.rbs)):
                raise ControllerError(f"{self.reference} returned masks of shape {masks.shape}, not {shape}")
            if masks.dtype != bool and not np.isin(masks, (0, 1)).all():
                raise ControllerError(f"{self.reference} returned masks with values other than 0 and 1")
            arrays["masks"] = masks.astype(bool, copy=False)
        if (overflow := arrays.get("overflow")) is not None:
            if masks is None:
                raise ControllerError(f"{self.reference} returned overflow without masks; return both")
            if overflow.shape != masks.shape:
                raise ControllerError(
                    f"{self.reference} returned overflow of shape {overflow.shape}, not {masks.shape}"
                )
            if overflow.dtype.kind not in "biuf" or not np.array_equal(overflow, overflow.clip(0, 2**31 - 1) // 1):
                raise ControllerError(f"{self.reference} returned overflow with values other than whole numbers from 0")
            arrays["overflow"] = overflow.astype(np.int32, copy=False)
        return Decision(arrays, decision.metrics)

    @contextmanager
    def _faults_as(self, kind: type[Exception], lead: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            # A class that was pickled by value has lost the name of its file.
            fault = fault_in(error, self._file).replace("<dynamic-code>", self.reference.partition(":")[0])
            raise kind(lead + fault) from None


def _network(testbed: Testbed) -> Network:
    stations, config = testbed.stations, testbed.config
    return Network(
        names=tuple(station.name for station in stations),
        rbs=config.radio.rbs,
        group_rbs=testbed.group_rbs,
        interference=testbed.interference.copy(),
        positions_m=np.array([(station.x_m, station.y_m) for station in stations], dtype=float),
        azimuths_deg=np.array([station.azimuth_deg for station in stations], dtype=float),
        seed=config.seed,
        slot_s=config.slot_s,
    )
