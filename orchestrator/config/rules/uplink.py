"""The uplink beside the other sections."""

from collections.abc import Iterator

from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config

_MOST_POWERS = 4_000_000  # UEs times RBs; the air holds 128 bytes for each
_MOST_EXACT_UES = 1000


def conflicts(config: Config) -> Iterator[Conflict]:
    uplink = config.uplink
    if not uplink.enabled:
        return
    if real := next((spec for spec in config.agent_specs if not spec.paced), None):
        if config.uplink_rbs != config.radio.rbs:
            yield f"uplink.rbs {real.key}", f"uplink.rbs: the uplink of {real.described} has radio.rbs; remove this key"
        if uplink.policy == "mu_mimo":
            yield (
                f"uplink.policy {real.key}",
                f"uplink.policy: {real.described} cannot tell apart UEs that share an RB; use proportional_fair",
            )
    ues = config.cells * config.ues_per_cell
    if ues * config.uplink_rbs > _MOST_POWERS:
        yield (
            "uplink.enabled emulated.ues_per_cell emulated.sites uplink.rbs",
            f"uplink.enabled: {ues} UEs on {config.uplink_rbs} RBs are too many to emulate; "
            f"keep their product within {_MOST_POWERS}",
        )
    if uplink.exact_receiver and ues > _MOST_EXACT_UES:
        yield (
            "uplink.exact_receiver emulated.ues_per_cell emulated.sites",
            f"uplink.exact_receiver takes at most {_MOST_EXACT_UES} UEs, not {ues}; turn it off, or use fewer",
        )


def overview(config: Config) -> Iterator[Line]:
    uplink = config.uplink
    if uplink.enabled:
        round_ttis = uplink.period_ttis * config.ues_per_cell
        yield (
            "Uplink",
            f"{uplink.policy} for {1000 * uplink.min_rate_mbps:g} kbit/s a UE on {config.uplink_rbs} RBs and "
            f"{uplink.antennas} antennas; each UE is updated every {round_ttis} TTIs",
        )
