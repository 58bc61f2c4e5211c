"""`ranloop doctor`"""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from ranloop.base.errors import InputError, RunError

_COLOURS = {"ok": "green", "note": None, "warn": "yellow", "fail": "red"}


def doctor(
    config: Annotated[Path | None, typer.Argument(metavar="[CONFIG]", help="The testbed; if absent, the demo.")] = None,
    overrides: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one key.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object for each finding.")] = False,
    probe: Annotated[bool, typer.Option("--probe", hidden=True)] = False,
    folder: Annotated[Path | None, typer.Option("--keys", hidden=True)] = None,
) -> None:
    """Check this machine, and the hosts, meters and servers that a config names. It contacts nothing else."""
    import msgspec

    if probe:
        _answer_probe(folder)
        return

    from ranloop.orchestrator.config.loader import load_config
    from ranloop.orchestrator.doctor.checks import examine

    failed = 0
    for host, findings in examine(load_config(config, overrides or [])):
        if not as_json:
            typer.secho(host or "This machine", bold=True)
        for finding in findings:
            failed += finding.level == "fail"
            if as_json:
                print(json.dumps({"host": host, **msgspec.structs.asdict(finding)}, separators=(",", ":")))
                continue
            typer.echo(f"  {typer.style(f'{finding.level:<4}', _COLOURS[finding.level])}  ", nl=False)
            typer.echo(f"{finding.topic:<17} {finding.text}" + (f"\n{'':26}→ {finding.fix}" if finding.fix else ""))
    if failed:
        raise RunError(f"{failed} {'check' if failed == 1 else 'checks'} failed")


def _answer_probe(keys: Path | None) -> None:
    """What the doctor runs on another host."""
    import msgspec

    from ranloop.orchestrator.doctor.probe import Probe, run_probe

    try:
        probe = msgspec.json.decode(sys.stdin.buffer.read(), type=Probe)
    except msgspec.DecodeError as error:
        raise InputError(f"--probe: {error}; install one release of ranloop on every host") from None
    print(msgspec.json.encode(list(run_probe(probe, keys))).decode())
