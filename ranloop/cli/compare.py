"""`ranloop compare`"""

from pathlib import Path
from typing import Annotated

import typer


def compare(
    run_dirs: Annotated[list[Path], typer.Argument(metavar="RUN_DIR...", help="The runs.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a page, or for FILE.csv a table.")
    ] = None,
) -> None:
    """Set runs side by side. Those that differ only in their seed give one mean, with its confidence interval."""
    from ranloop.orchestrator.report.comparison import compare_runs
    from ranloop.orchestrator.report.comparison_page import describe_comparison, write_comparison
    from ranloop.orchestrator.telemetry.folder import check_out_file

    if out:
        check_out_file(out)
    groups = compare_runs(run_dirs)
    print(describe_comparison(groups))
    if out:
        write_comparison(out, groups)
