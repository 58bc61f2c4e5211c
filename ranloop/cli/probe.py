"""`ranloop probe`"""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ranloop.base.errors import InputError, RunError

if TYPE_CHECKING:
    from ranloop.orchestrator.config.schema import Config

_TURN_PERIODS = 10
_FLOOD_MBPS_PER_RB = 1.2  # more than an RB carries in a millisecond


def probe(
    config: Annotated[Path, typer.Argument(help="The testbed.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where the matrix goes.")] = Path("interference.csv"),
    overrides: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one key.")] = None,
    turn: Annotated[int, typer.Option(min=100, max=100_000, metavar="TTIS", help="How long a cell sends.")] = 1000,
    rounds: Annotated[int, typer.Option(min=1, help="How many turns each cell gets.")] = 2,
) -> None:
    """Learn the interference matrix from the UEs' reports, with one cell sending at a time.

    Every cell needs a UE. ranloop floods emulated cells and those of oai_lab; send the UEs of any other cell more
    than it can carry.
    """
    from ranloop.orchestrator.config.loader import load_config
    from ranloop.orchestrator.controllers.probe import learned_matrix, matrix_text
    from ranloop.orchestrator.run import run_testbed
    from ranloop.results import Run

    if out.exists() or not out.parent.is_dir():
        raise InputError(f"{out} {'exists already' if out.exists() else 'is in no folder'}; name another with --out")
    # The config may name the very file that is to be written.
    given = [*(overrides or []), "scheduler.interference=null"]
    original = load_config(config, given)
    if original.cells < 2:
        raise InputError(f"{config}: a probe needs at least two cells, and there are {original.cells}")
    keys = _probing_keys(original, turn // _TURN_PERIODS, rounds)
    checked = load_config(config, [*given, *(f"{key}={json.dumps(value)}" for key, value in keys.items())])
    folder, summary = run_testbed(checked, show_progress=True)
    if summary["status"] != "finished":
        raise RunError(summary["error"] or f"the probe was interrupted; its run is in {folder}")
    decisions = Run(folder).table("decisions", controller="masks")
    metrics = {name.removeprefix("metrics."): values for name, values in decisions.items()}
    pattern = checked.radio.tdd or "D"
    matrix = learned_matrix(metrics, checked.cell_names, max(1, pattern.count("D")) / len(pattern))
    text = matrix_text(matrix, checked.cell_names)
    print(text, end="")
    try:
        out.write_text(text)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}; the matrix is above") from None
    print(f"\nSaved in {out}, for scheduler.interference. The run is in {folder}", file=sys.stderr)


def _probing_keys(config: "Config", period_ttis: int, rounds: int) -> dict[str, object]:
    ttis = (rounds * config.cells * _TURN_PERIODS + 2) * period_ttis
    keys: dict[str, object] = {
        "duration": ttis * config.slot_s,
        "warmup": 0,
        "scenario": [],
        "slices": [],
        "controllers": [],
        "scheduler.policy": "ranloop.orchestrator.controllers.probe:Probe",
        "scheduler.options": {"turn_periods": _TURN_PERIODS},
        "scheduler.period_ttis": period_ttis,
        **{f"{name}.enabled": False for name in config.enabled_sections},
    }
    if not any(spec.paced for spec in config.agent_specs):
        keys["clock"] = "radio"
    for group in config.radio_groups:
        keys |= group.flood_keys(_FLOOD_MBPS_PER_RB * config.radio.rbs / (1000 * config.slot_s))
    return keys
