"""One run of a testbed, from its config to a complete run folder."""

import gc
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from queue import SimpleQueue

from ranloop.agents.protocol.messages import Goodbye
from ranloop.base.errors import InputError, RunError
from ranloop.hw.host import sharpen_timers
from ranloop.orchestrator.assembly import Assembly
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.config.sampler_settings import keep_ledger_in
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.scenario import ScenarioStep
from ranloop.orchestrator.control.event_loop import EventLoop
from ranloop.orchestrator.control.interrupts import Interrupts
from ranloop.orchestrator.control.live_changes import Request
from ranloop.orchestrator.control.pauses import Pauses
from ranloop.orchestrator.controllers.user import Given
from ranloop.orchestrator.telemetry.folder import check_free, create_run_folder, new_run_name, write_summary
from ranloop.orchestrator.telemetry.journal import Journal
from ranloop.orchestrator.telemetry.records import RecorderConfig
from ranloop.orchestrator.telemetry.resumption import read_resumption
from ranloop.orchestrator.telemetry.summary import Summary
from ranloop.orchestrator.transport.router import Router


def run_testbed(
    config: Config, out: Path | None = None, show_progress: bool = False, invite: bool = True,
    classes: Mapping[str, Given] | None = None, requests: SimpleQueue[Request] | None = None,
    pauses: Pauses | None = None,
) -> tuple[Path, Summary]:  # fmt: skip
    """The run folder and its summary. A run that fails after its first TTI says so in the summary's `status`."""
    name = new_run_name()
    folder = out or Path("runs") / name
    check_free(folder)
    keep_ledger_in(folder, config)
    assembly = Assembly(config, name, invite, classes=classes)
    with closing(Router(config.control.bind, assembly.inventory.admission)) as router:
        create_run_folder(folder, name, assembly.testbed, assembly.loops, classes)
        unix_offset_ns = time.time_ns() - time.monotonic_ns()
        return folder, _record(assembly, folder, router, unix_offset_ns, show_progress, requests, pauses)


def resume_testbed(folder: Path, show_progress: bool = False, invite: bool = True) -> tuple[Path, Summary]:
    """Goes on with a real-time run whose orchestrator was killed."""
    earlier = read_resumption(folder)
    config = load_config(folder / "config.yaml")
    live = [
        ScenarioStep(at=each["tti"] * config.slot_s, set=each["set"]) for each in earlier.facts.get("live_changes", [])
    ]
    config = config.model_copy(update={"scenario": config.scenario + live})
    keep_ledger_in(folder, config)
    assembly = Assembly(config, earlier.run, invite, earlier)
    inventory = assembly.inventory
    if config.clock != "radio" and time.monotonic() - earlier.epoch_ns / 1e9 >= config.duration:
        raise InputError(f"{folder}: cannot be resumed, since its duration has passed; `ranloop report` still reads it")
    for group in assembly.testbed.groups:
        if obstacle := group.resume_obstacle(inventory.placement(group)):
            raise InputError(f"{folder}: cannot be resumed, since {obstacle}; start a new run")
    # The port is also the lock: it is taken if the run is still going.
    with closing(Router(earlier.url, inventory.admission, f"{folder} may still be running")) as router:
        return folder, _record(assembly, folder, router, earlier.unix_offset_ns, show_progress)


def _record(
    assembly: Assembly, folder: Path, router: Router, unix_offset_ns: int, show_progress: bool,
    requests: SimpleQueue[Request] | None = None,
    pauses: Pauses | None = None,
) -> Summary:  # fmt: skip
    config, specs, stations = assembly.config, assembly.testbed.specs, assembly.testbed.stations
    with Interrupts() as interrupts:
        journal = Journal(
            RecorderConfig(
                folder.resolve(),
                config.ttis,
                config.slot_ns,
                config.clock != "lockstep",
                assembly.loops,
                specs,
                stations,
                unix_offset_ns,
                config.influx,
                show_progress,
                config.ttis_in(config.warmup),
            ),
            assembly.cores.of("recorder"),
        )
        try:
            with ExitStack() as stack:
                event_loop = assembly.start(stack, folder, router, journal, interrupts, requests)
                if assembly.earlier:
                    journal.event("run_resumed", assembly.run, "by a new orchestrator")
                else:
                    _wait_until_ready(event_loop)
                epoch_ns = assembly.earlier.epoch_ns if assembly.earlier else None
                _run_to_the_end(event_loop, journal, interrupts, epoch_ns, pauses)
                event_loop.save_controllers(folder)
        except (InputError, RunError) as error:
            journal.facts({"status": "failed", "error": str(error)})
            raise
        finally:
            stored = journal.close()
        summary = write_summary(folder, config.influx)
    if not stored:
        raise RunError(f"{folder}: the last results could not be stored")
    return summary


def _wait_until_ready(event_loop: EventLoop) -> None:
    try:
        event_loop.wait_until_ready()
    except (InputError, RunError) as error:
        event_loop.say_goodbye(Goodbye("failed", str(error)))
        raise


def _run_to_the_end(
    event_loop: EventLoop, journal: Journal, interrupts: Interrupts, epoch_ns: int | None, pauses: Pauses | None
) -> None:
    failure = None
    if interrupts.count and epoch_ns is None:
        event_loop.end_tti = 0
    else:
        try:
            with _undisturbed():
                event_loop.run(epoch_ns, pauses)
        except (InputError, RunError) as error:
            failure = str(error)
    status = "failed" if failure else "interrupted" if interrupts.count else "finished"
    journal.facts({"status": status, "error": failure, "wall_s": round(event_loop.wall_ns / 1e9, 3)})
    event_loop.say_goodbye(
        Goodbye("failed", failure) if failure else Goodbye("stopped" if interrupts.count else "finished")
    )
    if not failure and interrupts.count < 2:
        journal.facts({"ttis": event_loop.end_tti})


@contextmanager
def _undisturbed() -> Iterator[None]:
    """A garbage collection that walked all that has been imported would stall the loop for many TTIs."""
    sharpen_timers()
    gc.collect()
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
