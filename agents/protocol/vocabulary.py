"""The arrays that mean the same on every radio."""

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
