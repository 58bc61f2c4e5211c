"""What a controller achieves in closed loop, after warm-up."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ranloop.base.errors import RunError
from ranloop.orchestrator.bench.row import Row, mean_of, ratios
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.simulation import Simulation
from ranloop.orchestrator.telemetry.distributions import nearest_ranks
from ranloop.orchestrator.testbed import Testbed

FRESH_SEEDS = range(101, 106)  # no constant was chosen on these


class Outcome(NamedTuple):
    """Rates and powers are means per cell."""

    offered_mbps: float
    carried_mbps: float
    rb_power_w: float
    delay_p99_ms: float
    ue_p5_mbps: float
    sinr_p5_db: float


def measure(keys: Mapping[str, object]) -> Outcome:
    """One lockstep run of the config with these keys, in this process."""
    config = load_config(
        None, ["clock=lockstep", "emulated.agents=1", *(f"{key}={value}" for key, value in keys.items())]
    )
    warmup_ttis = config.ttis_in(config.warmup)
    with closing(Simulation(Testbed(config))) as simulation:
        if warmup_ttis:
            simulation.advance(warmup_ttis)
            simulation.sample()
        simulation.advance(config.ttis - warmup_ttis)
        columns = simulation.sample()
    if columns["mask_violations"].any():
        raise RunError("RBs were used outside the masks in force")
    powers = [station.power for station in simulation.testbed.stations]
    rb_power_w = columns["used_rbs"] * [power.per_rb_w for power in powers]
    if "power.drawn_w" in columns:
        rb_power_w = columns["power.drawn_w"] - [power.base_w for power in powers]
    ue_mbps = np.sort(columns["ue_carried_bits"].ravel()) / (1e6 * (config.duration - config.warmup))
    sinr_db = np.sort(columns["ue_sinr_db"])
    delays = columns["packet_delays"][np.argsort(columns["packet_delays"][:, 1])]
    packets = np.cumsum(delays[:, 2])
    return Outcome(
        offered_mbps=float(columns["offered_mbps"].mean()),
        carried_mbps=float(columns["carried_mbps"].mean()),
        rb_power_w=float(rb_power_w.mean()),
        delay_p99_ms=float(delays[np.searchsorted(packets, nearest_ranks(99, packets[-1])), 1] / 1000)
        if len(packets)
        else np.nan,
        ue_p5_mbps=float(ue_mbps[nearest_ranks(5, len(ue_mbps)) - 1]),
        sinr_p5_db=float(sinr_db[nearest_ranks(5, len(sinr_db)) - 1]) if len(sinr_db) else np.nan,
    )


def over_seeds(keys: Mapping[str, object], seeds: Sequence[int] = FRESH_SEEDS) -> dict[str, list[float]]:
    """Each figure of an Outcome, for each seed."""
    outcomes = [measure({**keys, "seed": seed}) for seed in seeds]
    return {figure: [getattr(each, figure) for each in outcomes] for figure in Outcome._fields}


def change(
    what: str, ours: Sequence[float], theirs: Sequence[float], least: float | None = None, most: float | None = None
) -> Row:
    """By how many percent our mean is above theirs, on the same seeds."""
    return mean_of(what, [100 * (ratio - 1) for ratio in ratios(ours, theirs)], "%", least=least, most=most)
