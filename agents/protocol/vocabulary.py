"""The arrays that mean the same on every radio."""

from collections.abc import Iterable

from ranloop.agents.protocol.messages import Capabilities

# A radio observes these, counted from its own start. The orchestrator works out each controller's period from them.
RUNNING_TOTALS = (
    "total_ttis",  # [cell]
    "total_carried_bytes",  # [cell]
    "total_backlog_bytes",  # [cell]: what was left waiting, summed over the TTIs
    "total_power_rbs",  # [cell]: RBs used, each counted by its share of the nominal power
    "ue_total_carried_bytes",  # [cell, ue]: since that UE came
)

# A plan is complete without these, so a radio that does not obey one gets the rest of the plan.
OPTIONAL_PLANS = frozenset({"overflow"})

# Observations over a controller's period, with the radio's own that each is worked out from.
DERIVED = {
    "carried_mbps": ("total_ttis", "total_carried_bytes"),
    "queue_delay_ms": ("total_ttis", "total_carried_bytes", "total_backlog_bytes"),
    "power_w": ("total_ttis", "total_power_rbs"),
    "ue_carried_bytes": ("total_ttis", "ue_total_carried_bytes", "ue_rnti"),
}


def has_ue_axis(name: str) -> bool:
    """Whether an array is [cell, ue, ...], with its UEs in the order of `ue_rnti`."""
    return name.startswith("ue_")


def radio_observations(observes: Iterable[str], plans: Iterable[str] = ()) -> tuple[str, ...]:
    """What a radio must report for a controller that observes and plans these."""
    names = [source for name in observes for source in DERIVED.get(name, (name,))]
    return tuple(dict.fromkeys(names + ["ue_rnti"] * any(map(has_ue_axis, plans))))


def offered_observations(can: Capabilities) -> list[str]:
    """What a controller can observe on a radio, apart from the running totals."""
    derived = [name for name, sources in DERIVED.items() if set(sources) <= set(can.observes)]
    return derived + [name for name in can.observes if name not in RUNNING_TOTALS and name not in derived]


def not_offered(can: Capabilities, observes: Iterable[str], plans: Iterable[str]) -> list[str]:
    """Those of a controller's arrays that keep it from running on a radio."""
    unobserved = {name for name in observes if not set(radio_observations([name])) <= set(can.observes)}
    unobserved |= set(radio_observations((), plans)) - set(can.observes)
    return sorted(set(plans) - set(can.obeys) - OPTIONAL_PLANS) + sorted(unobserved)
