"""The lab as the medium of its cells: the orchestrator's side of the lab's process."""

import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ranloop.agents.oai.traffic_log import is_abandoned
from ranloop.base.errors import InputError, RunError
from ranloop.hw.oai.ring import find_ring, remove_ring, ring_path
from ranloop.orchestrator.child import Child, child_environment
from ranloop.orchestrator.radios.group import Medium, RadioGroup
from ranloop.orchestrator.radios.modem_faults import FOLDER_FACT
from ranloop.orchestrator.radios.oai.lab.plan import Conditions, Planner

_PREFIX = "ranloop-lab-"
_EXIT_GRACE_S = 20.0


@contextmanager
def open_lab(planner: Planner, logs: Path, conditions_of: Callable[[RadioGroup], Conditions]) -> Iterator[Medium]:
    _clear_leftovers()
    with _work_folder() as folder:
        plan = planner.plan(folder, logs.absolute())
        lab = Child("ranloop.orchestrator.radios.oai.lab.process", environment=_environment())
        attached = False

        def ready() -> bool:
            nonlocal attached
            lab.channel.flush()
            for message in lab.channel.receive():
                if isinstance(message, InputError | RunError):
                    raise message
                attached = True
            if lab.channel.closed:
                raise RunError("oai_lab: the process of the channel emulator has ended")
            return attached

        def supervise() -> None:
            ready()

        try:
            lab.channel.send(plan)
            yield Medium(
                waiting_for="the lab's UEs to attach",
                supervise=supervise,
                facts={FOLDER_FACT: str(folder)},
                ready=ready,
                change=lambda group: lab.channel.send(conditions_of(group)),
            )
        finally:
            lab.channel.send(None)
            with suppress(subprocess.TimeoutExpired):
                lab.process.wait(_EXIT_GRACE_S)
            for account in lab.channel.receive():
                if isinstance(account, str):
                    print(account, file=sys.stderr)
            lab.end()
    _clear_leftovers()


def _environment() -> dict[str, str]:
    """A soak steps the wall clock with a preloaded library, which is not for OAI's programs."""
    inherited = child_environment().items()
    return {name: value for name, value in inherited if not (name == "LD_PRELOAD" and "libfaketime" in value)}


@contextmanager
def _work_folder() -> Iterator[Path]:
    """Its lock tells it from one that a killed run has left."""
    draft = Path(tempfile.mkdtemp(prefix=f".{_PREFIX}"))
    lock = os.open(draft, os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    folder = draft.rename(draft.with_name(draft.name.removeprefix(".")))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os.close(lock)


def _clear_leftovers() -> None:
    """Modems and namespaces end with the lab's process, however it ends. Only files can stay."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        if is_abandoned(folder):
            shutil.rmtree(folder, ignore_errors=True)
    pattern = ring_path("*.traffic")
    for traffic_log in pattern.parent.glob(pattern.name):
        if is_abandoned(traffic_log):
            with suppress(InputError, OSError):
                if running := find_ring(traffic_log.with_suffix("")):
                    running.close()
                else:
                    remove_ring(traffic_log.with_suffix(""))
                traffic_log.unlink()
