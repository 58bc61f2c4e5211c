"""A sweep as a function."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from ranloop.base.errors import InputError
from ranloop.base.extras import require_extra
from ranloop.orchestrator.report.comparison import Group, compare
from ranloop.orchestrator.report.comparison_page import write_comparison
from ranloop.orchestrator.sweep.dispatch import run_points
from ranloop.orchestrator.sweep.folder import SweepFolder
from ranloop.orchestrator.sweep.grid import Point


class Sweep(NamedTuple):
    groups: list[Group]  # of the points that have a result
    failures: dict[str, str]  # the others' causes, by label


def run_sweep(
    points: Sequence[Point],
    out: Path,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    keep: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Sweep:
    """Runs those of a `grid`'s points that `out` has no result for, and writes results.csv and report.html there."""
    if scheduler:
        require_extra("sweep", "distributed", "A sweep on a cluster")
    if scheduler and workers:
        raise InputError("--workers is for this host, and a scheduler has its own; leave out one of the two")
    folder = SweepFolder(out)
    folder.note_grid(points)
    failures = run_points(points, folder, scheduler, workers, keep, progress)
    if groups := compare(list(folder.results([point for point in points if point.label not in failures]))):
        done = f"{len(points) - len(failures):,} of " * bool(failures)
        title = f"Sweep of {done}{len(points):,} point{'s' * (len(points) != 1)}"
        for name in ("results.csv", "report.html"):
            write_comparison(out / name, groups, title)
    return Sweep(groups, failures)
