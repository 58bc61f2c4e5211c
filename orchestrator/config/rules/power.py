"""Power planning beside the other sections."""

from collections.abc import Iterator

from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config

_MOST_GAINS = 10_000_000  # UEs times cells


def conflicts(config: Config) -> Iterator[Conflict]:
    power = config.power
    if not power.enabled:
        return
    if config.scheduler.policy == "ffr":
        yield (
            "power.enabled scheduler.policy",
            "power.enabled: a plan shares one band among all of a cell's UEs, and ffr splits it in two; "
            "choose another scheduler.policy",
        )
    ues = config.cells * config.ues_per_cell
    if ues * config.cells > _MOST_GAINS:
        yield (
            "power.enabled emulated.ues_per_cell emulated.sites",
            f"power.enabled: {ues} UEs and {config.cells} cells are too many for one plan; "
            f"keep their product within {_MOST_GAINS}",
        )


def overview(config: Config) -> Iterator[Line]:
    power = config.power
    if power.enabled and power.method == "full_power":
        yield "Power", "measured only: every cell sends at full power"
    elif power.enabled:
        yield (
            "Power",
            f"{power.method} with association by {power.association}, every {power.period_ttis} TTIs, for "
            f"{power.headroom:g} times the offered rates, with a gap of {power.gap_db:g} dB to Shannon's",
        )
