"""`ranloop compare`"""

from pathlib import Path
from typing import Annotated

import typer


def compare(
    run_dirs: Annotated[list[Path], typer.Argument(metavar="RUN_DIR...", help="The runs, or a sweep's folder.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also write a page (.html), figures (.pdf, .svg, .png) or a table (.csv, .tex)."
        ),
    ] = None,
    figure: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A figure to draw; repeat it for more panels.")
    ] = None,
    table: Annotated[str | None, typer.Option(metavar="NAME", help="The table to write.")] = None,
    width: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Of a figure: column, page, or a length such as 84mm.")
    ] = None,
    names: Annotated[bool, typer.Option("--list", help="List the figures and tables that there are.")] = False,
) -> None:
    """Set runs side by side. Those that differ only in their seed give one mean, with its confidence interval."""
    from ranloop.orchestrator.report.output import check_out
    from ranloop.results import Comparison

    check_out(out, figure or (), table, width)
    comparison = Comparison(run_dirs)
    print(comparison._contents().index() if names else comparison)
    if out:
        comparison.save(out, *figure or (), table=table, width=width)
