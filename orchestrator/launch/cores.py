"""Which cores each process of a testbed may use."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from ranloop.base.errors import InputError
from ranloop.hw.host import check_cores, pin_cores
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.scheduler import SHORT_PERIOD_TTIS
from ranloop.orchestrator.radios.group import AgentSpec


def polls_busily(config: Config, shortest_period_ttis: int, workers: int, specs: Sequence[AgentSpec]) -> bool:
    """`control.busy_poll`, or else whether it pays and takes no core from a worker, an agent or a real radio."""
    if config.control.busy_poll is not None:
        return config.control.busy_poll
    processes = 1 + workers + sum(spec.host is None for spec in specs)
    emulated_live = config.clock == "realtime" and all(spec.paced for spec in specs)
    return emulated_live and shortest_period_ttis <= SHORT_PERIOD_TTIS and processes <= len(os.sched_getaffinity(0))


class Cores:
    def __init__(self, given: Mapping[str, list[int]], controllers: Sequence[str], specs: Sequence[AgentSpec]) -> None:
        """`controllers` are those with a process of their own."""
        here = ["orchestrator", "recorder", *controllers]
        names = [*here, *(spec.name for spec in specs)]
        for name, cores in given.items():
            if name not in names:
                raise InputError(f"control.cores: this testbed has no process {name}; it has {', '.join(names)}")
            if name in here:
                check_cores(cores, f"control.cores.{name}")
        self._given = given
        self._inheritors = {*here, *(spec.name for spec in specs if spec.launch and spec.host is None)}
        self._unpinned = sorted(os.sched_getaffinity(0)) if "orchestrator" in given else []

    def of(self, name: str) -> tuple[int, ...]:
        """None means any. A process that is started again must not inherit the orchestrator's."""
        return tuple(self._given.get(name) or (self._unpinned if name in self._inheritors else ()))

    @contextmanager
    def pinning_orchestrator(self) -> Iterator[None]:
        pin_cores(self.of("orchestrator"))
        try:
            yield
        finally:
            pin_cores(self._unpinned)
