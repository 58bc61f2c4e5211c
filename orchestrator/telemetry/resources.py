"""What the orchestrator's processes, and the agents that it started on this host, take of the machine."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import psutil


class Usage(NamedTuple):
    process: str  # `orchestrator`, `recorder`, `worker`, `lab`, or an agent's name
    pid: int
    cpu_s: float  # since it started
    memory_mb: float  # resident, with shared libraries counted in each process
    descriptors: int
    threads: int


def family_usage(orchestrator_pid: int) -> Iterator[Usage]:
    with suppress(psutil.Error):
        parent = psutil.Process(orchestrator_pid)
        for process in (parent, *parent.children()):
            with suppress(psutil.Error), process.oneshot():
                role = "orchestrator" if process is parent else _role(process.cmdline())
                if role:
                    times, memory_mb = process.cpu_times(), process.memory_info().rss / 1e6
                    cpu_s = times.user + times.system
                    yield Usage(role, process.pid, cpu_s, memory_mb, process.num_fds(), process.num_threads())


def _role(command: list[str]) -> str | None:
    """None for a child that is not ours: a program that calls the API may have others."""
    for word in command:
        if word.startswith("--name=") and "agent" in command:
            return word.removeprefix("--name=")
        if word.startswith("ranloop.orchestrator."):
            return word.removesuffix(".process").rpartition(".")[2]
    return None
