"""`ranloop runs`"""

import json
from pathlib import Path
from typing import Annotated

import typer


def runs(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where the runs are.")] = Path("runs"),
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with each run's warnings.")] = False,
) -> None:
    """List a folder's runs, oldest first. `ranloop run --label` gives one its label."""
    from ranloop.orchestrator.report.listing import describe_runs, list_runs

    entries = list_runs(folder)
    print(json.dumps(entries, indent=2) if as_json else describe_runs(entries) or f"{folder} has no runs")
