"""`ranloop check`: what a config means, without running it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ranloop.base.section import Section


def check(
    config: Annotated[
        Path | None, typer.Argument(metavar="CONFIG", help="A testbed or a study; if absent, the demo.")
    ] = None,
    overrides: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one key.")] = None,
    resolved: Annotated[bool, typer.Option("--resolved", help="Print every key's value, as YAML.")] = False,
    study: Annotated[
        bool, typer.Option("--study", help="Read CONFIG as a study, even if its keys do not show that.")
    ] = False,
) -> None:
    """Check a config and the files it names, and describe the testbed."""
    from ranloop.orchestrator.config.loader import dump_config

    study = study or (config is not None and _is_study(config))
    settings, understood = (_study if study else _testbed)(config, overrides or [])
    name = config or ("The default study" if study else "The demo")
    print(dump_config(settings).rstrip() if resolved else f"{name} is valid.\n{understood}")


def _is_study(path: Path) -> bool:
    """Whether more of its keys are a study's than a testbed's."""
    from ranloop.orchestrator.config.document import parse_yaml
    from ranloop.orchestrator.config.loader import MAX_CONFIG_MB
    from ranloop.orchestrator.config.schema import Config
    from ranloop.orchestrator.inputs.text import read_text
    from ranloop.orchestrator.study.config import StudyConfig

    if not path.is_file():  # a pipe can be read only once
        return False
    root = parse_yaml(read_text(path, MAX_CONFIG_MB), lambda line: f"{path}:{line}", []).value
    keys = set(root) if isinstance(root, dict) else set()
    return len(keys & StudyConfig.model_fields.keys()) > len(keys & Config.model_fields.keys())


def _testbed(path: Path | None, overrides: list[str]) -> "tuple[Section, str]":
    from ranloop.orchestrator.assembly import Assembly
    from ranloop.orchestrator.config.checks import overview, warn_of_unused_keys
    from ranloop.orchestrator.config.loader import load_config

    config = load_config(path, overrides)
    understood = overview(config)
    Assembly(config, "check", invite=False)  # refuses what a run would, and starts nothing
    warn_of_unused_keys(config, "run")
    return config, understood


def _study(path: Path | None, overrides: list[str]) -> "tuple[Section, str]":
    from ranloop.orchestrator.config.loader import load_model
    from ranloop.orchestrator.study.config import StudyConfig
    from ranloop.orchestrator.study.rules import broken_rules

    config = load_model(StudyConfig, path, overrides, broken_rules)
    hexagons, small = 3 * config.network.sites, config.network.small_cells
    small_cells = f" and {hexagons * small.per_hexagon} {small.kind}" if small else ""
    lines = {
        "Study": f"{config.title}, seed {config.seed}, for `ranloop study`",
        "Cells": f"{hexagons} macro{small_cells}, with {config.radio.rbs} RBs",
        "Loads": f"{', '.join(f'{load:g}' for load in config.loads_mbps)} Mbit/s per hexagon",
        "Policies": ", ".join(config.policies),
        "Snapshots": f"{config.snapshots}, with {config.ues.fewest} to {config.ues.most} UEs in a hexagon",
    }
    return config, "\n".join(f"{label:<14}{text}" for label, text in lines.items())
