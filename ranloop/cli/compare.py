"""`ranloop compare`"""

from pathlib import Path
from typing import Annotated

import typer

from ranloop.cli.report import Figures, Listing, Table, Width


def compare(
    run_dirs: Annotated[list[Path], typer.Argument(metavar="RUN_DIR...", help="The runs, or a sweep's folder.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also write a page (.html), figures (.pdf, .svg, .png) or a table (.csv, .tex)."
        ),
    ] = None,
    figure: Figures = None,
    table: Table = None,
    width: Width = None,
    names: Listing = False,
) -> None:
    """Compare runs. Runs that differ only in their seed are averaged, and shown with a confidence interval."""
    from ranloop.orchestrator.report.output import check_out
    from ranloop.results import Comparison

    check_out(out, figure or (), table, width)
    comparison = Comparison(run_dirs)
    print(comparison._contents().index() if names else comparison)
    if out:
        comparison.save(out, *figure or (), table=table, width=width)
