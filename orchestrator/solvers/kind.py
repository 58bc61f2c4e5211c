"""What `ranloop solve` and the Python API need from a kind of problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ranloop.hw.annealers.registry import Sampler
from ranloop.hw.annealers.settings import SamplerSettings

Line = TypeVar("Line")
Answer = dict[str, Any]  # plain values, as JSON holds them


@dataclass(frozen=True, slots=True)
class SolveOptions:
    method: str
    sampler: Sampler  # None for a method that takes none
    time_limit_s: float  # for each problem
    seed: int
    sampler_settings: SamplerSettings | None = None


@dataclass(frozen=True, slots=True)
class Kind(Generic[Line]):
    line: type[Line]  # a msgspec Struct that one line of the file must fit
    methods: Sequence[str]  # the default first
    # Imports, compiles and connects, then returns what is timed: a function from a line to its answer's keys.
    start: Callable[[SolveOptions], Callable[[Line], Answer]]
    sampler_methods: Sequence[str] = ()  # those that take a sampler; naming one chooses the first
    # Readies the sampler for a line's size before the clock starts: a QPU's embedding takes seconds to find.
    prepare_sampler: Callable[[SolveOptions, Line], None] = lambda options, line: None
    # Compiles what only some lines need, also before the clock starts.
    compile: Callable[[SolveOptions, Line], None] = lambda options, line: None
