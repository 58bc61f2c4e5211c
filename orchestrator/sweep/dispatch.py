"""Runs the points that have no result yet, here or on a dask cluster, and saves each result as it comes."""

import os
import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any

from ranloop.base.errors import InputError, RunError
from ranloop.orchestrator.config.loader import dump_config
from ranloop.orchestrator.sweep.folder import SweepFolder
from ranloop.orchestrator.sweep.grid import Point
from ranloop.orchestrator.sweep.task import run_point

_Task = tuple[str, bool, str | None]  # the arguments of run_point
_Outcome = tuple[int, dict[str, Any] | str]  # a task's index, and its result or why it failed


def run_points(
    points: Sequence[Point],
    folder: SweepFolder,
    scheduler: str | None,
    workers: int | None,
    keep: bool,
    progress: Callable[[int, int], None],
) -> dict[str, str]:
    """The points that failed, by label, each with its cause."""
    missing = [point for point in points if not folder.has(point)]
    done = len(points) - len(missing)
    failures: dict[str, str] = {}
    progress(done, len(points))
    if not missing:
        return failures
    kept = Path(folder.path, "runs").resolve()
    tasks = [(dump_config(each.config), each.is_study, str(kept / each.name) if keep else None) for each in missing]
    with closing(_on_a_cluster(tasks, scheduler) if scheduler else _on_this_host(tasks, workers)) as outcomes:
        for index, outcome in outcomes:
            if isinstance(outcome, str):
                failures[missing[index].label] = outcome
            else:
                folder.save(missing[index], outcome)
            done += 1
            progress(done, len(points))
    return failures


def _on_this_host(tasks: Sequence[_Task], workers: int | None) -> Generator[_Outcome, None, None]:
    """Threads will do, since each point is a process. A cluster's port would take work from any user of the host."""

    def outcome(index: int) -> _Outcome:
        try:
            return index, run_point(*tasks[index])
        except (RunError, OSError) as error:
            return index, str(error)

    # A run has an orchestrator, a solver and agents of its own, and they keep about two cores busy.
    with ThreadPool(min(len(tasks), workers or max(1, len(os.sched_getaffinity(0)) // 2))) as pool:
        yield from pool.imap_unordered(outcome, range(len(tasks)))


def _on_a_cluster(tasks: Sequence[_Task], scheduler: str) -> Generator[_Outcome, None, None]:
    """Dask runs again a point whose worker was lost."""
    from distributed import Client, KilledWorker, as_completed

    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: {error}; give a dask scheduler, like tcp://host:8786") from None
    with client:
        if not client.nthreads():
            print(
                f"{scheduler} has no workers yet; waiting for `dask worker {scheduler} --nthreads 1`", file=sys.stderr
            )
        futures = {client.submit(run_point, *task, pure=False): index for index, task in enumerate(tasks)}
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = "every worker that took it was lost"
            except Exception as error:  # whatever a worker raised
                outcome = str(error) or type(error).__name__
            yield futures[future], outcome
