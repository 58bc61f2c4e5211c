"""Hands the points that have no result yet to a dask cluster, and saves each result as it comes."""

import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, KilledWorker, LocalCluster, as_completed

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import dump_config
from ranloop.orchestrator.sweep.folder import SweepFolder
from ranloop.orchestrator.sweep.grid import Point
from ranloop.orchestrator.sweep.task import run_point

_SETTINGS = {
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask always opens HTTP ports. These leave nothing behind them.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def run_points(
    points: Sequence[Point],
    folder: SweepFolder,
    scheduler: str | None,
    workers: int | None,
    keep: bool,
    progress: Callable[[int, int], None],
) -> dict[str, str]:
    """The points that failed, by label, each with its cause. Dask runs again a point whose worker was lost."""
    missing = [point for point in points if folder.result(point) is None]
    done = len(points) - len(missing)
    failures: dict[str, str] = {}
    progress(done, len(points))
    if not missing:
        return failures
    with _client(scheduler, workers, len(missing)) as client:
        futures = {}
        for point in missing:
            keep_in = str(Path(folder.path, "runs", point.name).resolve()) if keep else None
            futures[client.submit(run_point, dump_config(point.config), point.is_study, keep_in, pure=False)] = point
        for future in as_completed(futures, loop=client.loop):
            point = futures[future]
            try:
                result = future.result()
            except KilledWorker:
                failures[point.label] = "every worker that took it was lost"
            except Exception as error:  # whatever a worker raised
                failures[point.label] = str(error) or type(error).__name__
            else:
                folder.save(point, result)
            done += 1
            progress(done, len(points))
    return failures


@contextmanager
def _client(scheduler: str | None, workers: int | None, points: int) -> Iterator[Any]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        # A run has an orchestrator, a solver and agents of its own, and they keep about two cores busy.
        count = min(points, workers or max(1, len(os.sched_getaffinity(0)) // 2))
        address = scheduler or stack.enter_context(_local_cluster(count))
        try:
            client = stack.enter_context(Client(address, timeout=15, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {scheduler}: {error}; give a dask scheduler, like tcp://host:8786") from None
        if scheduler and not client.nthreads():
            print(
                f"{scheduler} has no workers yet; waiting for `dask worker {scheduler} --nthreads 1`", file=sys.stderr
            )
        yield client


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    """On loopback alone, with its files in a folder that ends with it."""
    with (
        tempfile.TemporaryDirectory(prefix="ranloop-dask-", ignore_cleanup_errors=True) as scratch,
        dask.config.set({"temporary-directory": scratch}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=None,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster
