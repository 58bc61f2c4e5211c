"""`ranloop report`"""

from pathlib import Path
from typing import Annotated

import typer

Figures = Annotated[list[str] | None, typer.Option(metavar="NAME", help="A figure to draw; repeat it for more panels.")]
Table = Annotated[str | None, typer.Option(metavar="NAME", help="The table to write.")]
Width = Annotated[
    str | None, typer.Option(metavar="LENGTH", help="A figure's width: column, page, or a size like 84mm.")
]
Listing = Annotated[bool, typer.Option("--list", help="List the names that --figure and --table accept.")]


def report(
    run_dir: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="A run, finished or not, or a study.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A page (.html), figures (.pdf, .svg, .png) or a table (.csv, .tex)."),
    ] = None,
    figure: Figures = None,
    table: Table = None,
    width: Width = None,
    names: Listing = False,
) -> None:
    """Write RUN_DIR/report.html: one page that needs no network. With --out, also a figure or a table for a paper."""
    from ranloop.orchestrator.report.output import check_out
    from ranloop.orchestrator.report.run.document import run_contents
    from ranloop.orchestrator.telemetry.saved import is_study, place_for
    from ranloop.results import Study

    check_out(out, figure or (), table, width)
    contents = Study(run_dir)._contents() if is_study(run_dir) else run_contents(run_dir)
    if names:
        print(contents.index())
    if out or not names:
        out = out or place_for(run_dir, "report.html")
        contents.save(out, figure or (), table, width)
        print(out)
