"""From problems as plain values to their answers: all that `ranloop solve` and the Python API share."""

import re
from collections.abc import Callable, Iterable
from importlib import import_module
from numbers import Integral, Real
from time import perf_counter
from typing import Any, Literal, Self, get_args, get_origin

import msgspec

from ranloop.base.errors import InputError
from ranloop.hw.annealers import calls
from ranloop.hw.annealers.registry import Sampler, check_sampler, make_sampler
from ranloop.hw.annealers.settings import SamplerSettings
from ranloop.orchestrator.solvers import KINDS
from ranloop.orchestrator.solvers.kind import Answer, Kind, SolveOptions

_EXACT_INTEGERS = 2**53


class Solving:
    """Answers problems of one kind. A sampler that is named is made for the first problem, and closed at the end."""

    def __init__(
        self, kind: str, method: str | None = None, sampler: str | Sampler = None, time_limit_s: float = 60.0,
        seed: int = 0, settings: SamplerSettings | None = None,
    ) -> None:  # fmt: skip
        if kind not in KINDS:
            raise InputError(f"there is no kind of problem {kind!r}; choose from {', '.join(KINDS)}")
        _check_limit_and_seed(time_limit_s, seed)
        self._kind: Kind[Any] = import_module(f"ranloop.orchestrator.solvers.{kind}.json_io").KIND
        self._method = _choose_method(kind, self._kind, method, sampler)
        self._sampler = "neal" if sampler is None and self._method in self._kind.sampler_methods else sampler
        self._time_limit_s, self._seed, self._settings = float(time_limit_s), int(seed), settings
        self._made: Sampler = None
        self._solve: Callable[[Any], Answer] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        calls.close(self._made)

    @property
    def keys(self) -> set[str]:
        """Of a problem."""
        return set(self._kind.line.__struct_fields__)

    def check(self, written: object) -> Any:
        """The problem that `written` holds, for `answer`."""
        if isinstance(written, dict):
            written = {key: _whole(value) for key, value in written.items()}
        try:
            return msgspec.convert(written, self._kind.line)
        except msgspec.ValidationError as error:
            raise InputError(_reworded(str(error), self._kind.line)) from None

    def start(self) -> Callable[[Any], Answer]:
        """Imports, compiles and connects, once."""
        if self._solve is None:
            if isinstance(self._sampler, str):
                self._sampler = self._made = make_sampler(self._sampler, self._settings)
            self._options = SolveOptions(self._method, self._sampler, self._time_limit_s, self._seed, self._settings)
            self._solve = self._kind.start(self._options)
        return self._solve

    def answer(self, problem: Any) -> Answer:
        solve = self.start()
        self._kind.compile(self._options, problem)
        if self._sampler is not None:
            self._kind.prepare_sampler(self._options, problem)
        started_s = perf_counter()
        answer = solve(problem)
        solve_ms = round((perf_counter() - started_s) * 1e3, 3)
        # A kind that does more than solve, such as comparing with the optimum, times itself.
        return {**answer, "method": self._method, "solve_ms": answer.get("solve_ms", solve_ms)}


def check_setting_keys(keys: Iterable[str], place: str) -> None:
    for key in keys:
        if key.strip().partition(".")[0] not in ("samplers", "fpga"):
            raise InputError(f"{place} {key}: a solver takes only keys of samplers and fpga")


def _check_limit_and_seed(time_limit_s: object, seed: object) -> None:
    if not (isinstance(time_limit_s, Real) and float(time_limit_s) > 0):
        raise InputError(f"time_limit_s is {time_limit_s!r}; give a number of seconds above 0, or inf")
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"seed is {seed!r}; give a whole number, 0 or more")


def _choose_method(name: str, kind: Kind[Any], method: str | None, sampler: str | Sampler) -> str:
    if method is not None and method not in kind.methods:
        raise InputError(f"{name} has no method {method!r}; choose from {', '.join(kind.methods)}")
    if sampler is None:
        return method or kind.methods[0]
    if isinstance(sampler, str):
        check_sampler(sampler)
    elif isinstance(sampler, type) or not hasattr(sampler, "sample"):
        raise InputError(f"sampler is {sampler!r}; give a sampler's name, or an instance of a dimod sampler")
    if not kind.sampler_methods:
        raise InputError(f"no method of {name} takes a sampler; leave it out")
    if method is not None and method not in kind.sampler_methods:
        raise InputError(
            f"the method {method} takes no sampler; leave that out, or choose from {', '.join(kind.sampler_methods)}"
        )
    return method or kind.sampler_methods[0]


def _whole(value: object) -> object:
    """Some tools write every number as 50.0."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_INTEGERS else value


def _reworded(message: str, line: type[msgspec.Struct]) -> str:
    fields = msgspec.structs.fields(line)
    found = re.fullmatch(r"(.*) - at `\$\.((\w+).*)`", message)
    if found is None:
        return f"{message}; a problem is an object with {', '.join(field.name for field in fields if field.required)}"
    cause, place, key = found.groups()
    annotation = next(field.type for field in fields if field.name == key)
    if get_origin(annotation) is Literal:
        return f"{place}: {cause}; choose from {', '.join(get_args(annotation))}"
    return f"{place}: {cause}" + ("; give a whole number" if re.search("`int.*got `float`", cause) else "")
