"""What a killed run left in its store, for the orchestrator that goes on with it."""

import sys
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from ranloop.base.errors import InputError, RunError
from ranloop.hw.host import boot_id
from ranloop.orchestrator.telemetry import locks
from ranloop.orchestrator.telemetry.store import may_write, newest_periods, open_store, read_facts, upgrade_store

_DYING_S = 2.0  # a process that has just been killed may take a moment to end
_RECORDER_TIMEOUT_S = 600.0


class Resumption(NamedTuple):
    run: str
    url: str
    facts: dict[str, Any]
    epoch_ns: int
    unix_offset_ns: int
    links: dict[str, dict[str, Any]]  # by agent: Link.state
    periods: dict[str, int]  # by controller: its newest


def read_resumption(folder: Path) -> Resumption:
    _await_last_records(folder)
    with closing(open_store(folder)) as store:
        facts, periods = read_facts(store), newest_periods(store)
    obstacles = {
        f"it has ended ({facts.get('status')})": "status" in facts,
        "you may not write there": not may_write(folder),
        "it never reached its first TTI": "epoch_ns" not in facts,
        "in lockstep no report may be lost": facts.get("clock") == "lockstep",
        "its clock was another host's, or this host has been restarted": facts.get("boot_id") != boot_id(),
    }
    for obstacle, present in obstacles.items():
        if present:
            raise InputError(f"{folder}: cannot be resumed, since {obstacle}; start a new run from its config.yaml")
    upgrade_store(folder)
    unix_offset_ns = facts["started_ns"] - facts["epoch_ns"]
    return Resumption(
        facts["run"],
        facts["url"],
        facts,
        facts["epoch_ns"],
        unix_offset_ns,
        facts.get("links", {}),
        periods,
    )


def _await_last_records(folder: Path) -> None:
    """A killed run's recorder goes on storing what it has. Without those rows, periods would be counted twice."""
    if not locks.wait_until_free(folder, locks.ORCHESTRATOR, _DYING_S):
        raise InputError(f"{folder}: cannot be resumed, since it is still running; `ranloop watch` shows it")
    if not locks.wait_until_free(folder, locks.RECORDER, _DYING_S):
        print("waiting for the killed run's recorder to store what it has", file=sys.stderr)
        if not locks.wait_until_free(folder, locks.RECORDER, _RECORDER_TIMEOUT_S):
            raise RunError(f"{folder}: its recorder is still writing; free a core or the disk, and resume it again")
