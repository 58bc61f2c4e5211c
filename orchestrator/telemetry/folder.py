"""The run folder: what a run was, written before it starts, and its summary."""

import json
import os
import platform
import re
import secrets
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import zmq

from ranloop.agents.protocol.messages import Loop
from ranloop.base.errors import InputError, RunError
from ranloop.hw.host import boot_id
from ranloop.orchestrator.config.loader import dump_config
from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.telemetry.hashes import hashes_of
from ranloop.orchestrator.telemetry.store import create_store, open_store, write_facts
from ranloop.orchestrator.telemetry.summary import Summary, summarise
from ranloop.orchestrator.testbed import Testbed

_PACKAGES = (
    "ranloop",
    "numpy",
    "scipy",
    "numba",
    "highspy",
    "pyzmq",
    "msgspec",
    "cvxpy",
    "dimod",
    "dwave-system",
)


def new_run_name() -> str:
    """Sorts by time, and is unique, since InfluxDB tells runs apart by it."""
    return f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"


def check_free(folder: Path) -> None:
    with suppress(OSError):
        if folder.is_file() or any(folder.iterdir()):
            raise InputError(f"{folder}: is in use, and a run overwrites nothing; give --out a new or empty folder")


def create_run_folder(
    folder: Path, run: str, testbed: Testbed, loops: tuple[Loop, ...], classes: Mapping[str, object] | None = None
) -> None:
    """`classes` are the controllers that a program gave, by the names that stand for them in the config."""
    config = testbed.config
    provenance = {"run": run, "seed": config.seed, "versions": versions(), "host": host_facts()}
    provenance["hashes"] = hashes_of(config, classes)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "config.yaml").open("x", encoding="utf-8") as file:
            file.write(dump_config(config))
        _write_json(folder / "run.json", provenance)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}; give --out another folder") from None
    cells = [
        (cell, station.name, spec.name, spec.radio, station.x_m, station.y_m, station.azimuth_deg)
        for spec in testbed.specs
        for cell, station in enumerate(testbed.stations[spec.cells], spec.cells.start)
    ]
    facts = provenance | {
        "boot_id": boot_id(),
        "clock": config.clock,
        "policy": config.scheduler.policy,
        "slot_ns": config.slot_ns,
        "warmup_ttis": config.ttis_in(config.warmup),
        "rbs": config.radio.rbs,
        "period_ttis": {loop.name: loop.period_ttis for loop in loops},
        "deadline_us": {loop.name: loop.deadline_ns / 1000 for loop in loops},
        "own_clock": [spec.name for spec in testbed.specs if not spec.paced],
    }
    with closing(create_store(folder)) as store, store:
        store.executemany("INSERT INTO cells VALUES (?, ?, ?, ?, ?, ?, ?)", cells)
        slices = [(index, each.name, each.share) for index, each in enumerate(config.slices)]
        store.executemany("INSERT INTO slices VALUES (?, ?, ?)", slices)
        write_facts(store, facts)


def write_summary(folder: Path, influx: Influx | None) -> Summary:
    with closing(open_store(folder)) as store:
        summary = summarise(store, influx)
    _write_json(folder / "summary.json", summary)
    return summary


def versions() -> dict[str, str]:
    return {
        "python": platform.python_version(),
        "libzmq": zmq.zmq_version(),
        **{name: version(name) for name in _PACKAGES},
    }


def host_facts() -> dict[str, Any]:
    """What a latency figure depends on."""
    models = [
        line.partition(":")[2].strip() for line in _read("/proc/cpuinfo").splitlines() if line.startswith("model name")
    ]
    return {
        "name": platform.node(),
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "cpu": models[0] if models else platform.processor(),
        "cores": len(os.sched_getaffinity(0)),
        "governor": _read("/sys/devices/system/cpu/cpu0/cpufreq/scaling_governor") or None,
        "memory_gb": round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9, 1),
        "load_average": round(os.getloadavg()[0], 2),
    }


def _read(path: str) -> str:
    try:
        return Path(path).read_text().strip()
    except OSError:
        return ""


def _write_json(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps(content, indent=2, allow_nan=False)
    # A list of numbers stays on one line.
    write_file(path, re.sub(r"\[\n[-+.,e\d\s]+\]", lambda found: json.dumps(json.loads(found[0])), text) + "\n")


def check_out_file(path: Path) -> None:
    """For a path that the user gave, whose faults are bad input."""
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{path}: is a folder; give --out the name of a file, such as {path / 'page.html'}")
    if not os.path.isdir(path.parent):  # noqa: PTH112
        raise InputError(f"{path}: there is no folder {path.parent}; make it, or give --out another")


def write_file(path: Path, content: str | bytes) -> None:
    """Whole or not at all."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise RunError(f"{path}: cannot be written: {error.strerror}") from None
