"""`ranloop study`"""

import sys
from pathlib import Path
from typing import Annotated

import typer


def study(
    config: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="The study; if absent, 183 macro cells on 4G.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The results folder; if absent, a new one in runs/.")
    ] = None,
    overrides: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one key.")] = None,
) -> None:
    """Compare mask policies against load in the snapshot simulator, and write the results and a page of plots."""
    from ranloop.orchestrator.config.loader import load_model
    from ranloop.orchestrator.progress import counting
    from ranloop.orchestrator.study.config import StudyConfig
    from ranloop.orchestrator.study.folder import save_study, study_folder
    from ranloop.orchestrator.study.rules import broken_rules
    from ranloop.orchestrator.study.run import run_study
    from ranloop.orchestrator.study.summary import describe_study
    from ranloop.orchestrator.telemetry.folder import new_run_name

    settings = load_model(StudyConfig, config, overrides or [], broken_rules)
    folder = out or Path("runs") / f"study-{new_run_name()}"
    with study_folder(folder, settings), counting("steady states") as advance:
        results = run_study(settings, advance)
    save_study(folder, settings, results)
    text = f"{describe_study(settings, results)}\n\nSaved in {folder}; the plots are in {folder / 'report.html'}"
    print(text.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding))
