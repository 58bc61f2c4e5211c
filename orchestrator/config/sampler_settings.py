"""A config as the settings of its samplers."""

from dataclasses import replace
from pathlib import Path

from ranloop.hw.annealers.settings import SamplerSettings, new_ledger
from ranloop.orchestrator.config.schema import Config


def keep_ledger_in(folder: Path, config: Config) -> None:
    """A run that is resumed then goes on from what it has spent."""
    vars(config)["_run_ledger"] = folder.absolute() / "spending.json"


def sampler_settings(config: Config) -> SamplerSettings:
    """Call it in the orchestrator, not in a worker: all settings from one config object then share one budget."""
    # Kept on the config as a cached property would be. Its `samplers` may be the default, which all configs share.
    run_ledger = vars(config).setdefault("_run_ledger", new_ledger())
    return replace(
        config.samplers.settings(run_ledger), fpga=config.fpga.settings(), python_path=tuple(config.python_path or ())
    )
