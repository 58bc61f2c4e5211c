"""`ranloop report`"""

from pathlib import Path
from typing import Annotated

import typer


def report(
    run_dir: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="A run, finished or not.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the page here instead.")] = None,
) -> None:
    """Write RUN_DIR/report.html: one page that needs no network."""
    from ranloop.orchestrator.report.run.document import write_report

    print(write_report(run_dir, out))
