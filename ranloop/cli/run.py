"""`ranloop run`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from ranloop.base.errors import InputError, RunError


def run(
    config: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="The testbed; if absent, the 9-cell demo.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder; if absent, a new one in runs/.")
    ] = None,
    overrides: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one key.")] = None,
    label: Annotated[str | None, typer.Option(metavar="TEXT", help="Your name for the run, in results.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Resume the killed run in --out.")] = False,
) -> None:
    """Run a testbed, and record it in a run folder. Ctrl-C ends it early, with everything saved."""
    from ranloop.orchestrator.config.checks import warn_of_unused_keys
    from ranloop.orchestrator.config.loader import load_config
    from ranloop.orchestrator.run import resume_testbed, run_testbed
    from ranloop.orchestrator.telemetry.summary_text import describe_run

    if label is not None:
        # Python keeps the bytes that the locale cannot decode as surrogates. They are UTF-8, as a rule.
        label = label.encode(errors="surrogateescape").decode(errors="backslashreplace")
        overrides = [*(overrides or []), f"label={json.dumps(label, ensure_ascii=False)}"]
    if not resume:
        checked = load_config(config, overrides or [])
        warn_of_unused_keys(checked, "run")
        folder, summary = run_testbed(checked, out, show_progress=True)
    elif out and not (config or overrides):
        folder, summary = resume_testbed(out, show_progress=True)
    else:
        raise InputError("--resume takes its config from the run folder; give it --out DIR, and nothing else")
    print(f"{describe_run(summary)}\n\nSaved in {folder}")
    if summary["error"]:
        raise RunError(summary["error"])
    if summary["mask_violations"]:
        raise RunError("RBs were used outside the masks in force")
