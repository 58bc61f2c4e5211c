"""`ranloop soak`"""

from pathlib import Path
from typing import Annotated

import typer

from ranloop.base.errors import RunError


def soak(
    config: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="The testbed, with its faults and limits in `soak`.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder; if absent, a new one in runs/.")
    ] = None,
    overrides: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one key.")] = None,
) -> None:
    """Run a testbed with injected faults, and check it. The result is in the exit code and DIR/junit.xml."""
    from ranloop.orchestrator.config.checks import warn_of_unused_keys
    from ranloop.orchestrator.config.loader import load_config
    from ranloop.orchestrator.soak.runner import soak_testbed
    from ranloop.orchestrator.telemetry.summary_text import describe_run

    checked = load_config(config, overrides or [])
    warn_of_unused_keys(checked, "soak")
    folder, summary, checks = soak_testbed(checked, out)
    print(f"{describe_run(summary)}\n")
    for check in checks:
        print(f"  {check.word:<12}{check.name}: {check.detail}")
    print(f"\nSaved in {folder}")
    if failed := [check.name for check in checks if not check.passed]:
        raise RunError(f"the soak failed: {'; '.join(failed)}")
