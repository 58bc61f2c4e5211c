"""`ranloop sweep`"""

import signal
from pathlib import Path
from typing import Annotated

import typer

from ranloop.base.errors import RunError


def sweep(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The results folder. Give an earlier sweep's to resume or extend it.")
    ],
    config: Annotated[Path | None, typer.Argument(metavar="[CONFIG]", help="If absent, the defaults.")] = None,
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,C", help="One axis of the grid.")] = None,
    seeds: Annotated[str | None, typer.Option(metavar="N|A-B", help="Repeat each point on 1 to N, or A to B.")] = None,
    overrides: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one key.")] = None,
    study: Annotated[bool, typer.Option("--study", help="CONFIG is a study, and not a testbed.")] = False,
    scheduler: Annotated[str | None, typer.Option(metavar="URL", help="A dask scheduler; this host if absent.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many points run at once; half the cores if absent.")
    ] = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="Keep each run's folder, in DIR/runs on its worker's host.")
    ] = False,
) -> None:
    """Run a grid of settings and seeds as lockstep runs or studies, and compare the results."""
    from ranloop.orchestrator.progress import counting
    from ranloop.orchestrator.report.comparison_page import describe_comparison
    from ranloop.orchestrator.sweep.grid import grid
    from ranloop.orchestrator.sweep.run import run_sweep

    points = grid(config, overrides or [], vary=vary or [], seeds=seeds, study=study)
    # A kill, as from a batch system, ends the cluster in good order too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with counting("points") as progress:
            groups, failures = run_sweep(
                points, out, scheduler=scheduler, workers=workers, keep=keep, progress=progress
            )
    except KeyboardInterrupt:
        raise RunError(f"interrupted; {out} has the finished points, and the same command runs the rest") from None
    if groups:
        print(f"{describe_comparison(groups)}\n\nSaved in {out}; the plots are in {out / 'report.html'}")
    if failures:
        causes = "".join(f"\n  {label}: {cause}" for label, cause in failures.items())
        raise RunError(f"{len(failures)} of {len(points)} points failed; the same command tries them again:{causes}")
