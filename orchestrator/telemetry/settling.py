"""Whether a run's figures had settled: each is compared with its own value in the second half of the run."""

from collections.abc import Sequence

import numpy as np

from ranloop.orchestrator.telemetry.tally import Ratios

# Each figure that is judged, and the difference in it that never matters.
_NEGLIGIBLE = {"carried_mbps": 0.001, "rb_power_w": 0.001, "queue_delay_ms": 0.5}
_LEAST_SHARE = 0.05
_LEAST_DEVIATIONS = 4
_BATCHES, _LEAST_BATCHES = 20, 8
_MEDIAN_STEP = 0.954  # the median distance between two normal values, in standard deviations


def unsettled_figures(steps: Sequence[Ratios]) -> dict[str, dict[str, float]] | None:
    """Those whose two values differ by over 5%, and by more than chance explains. None if the run is too short."""
    if len(steps) < _LEAST_BATCHES:
        return None
    groups = np.array_split(np.arange(len(steps)), min(_BATCHES, len(steps)))
    batches = [Ratios.pooled(steps[index] for index in group) for group in groups]
    whole, second_half = Ratios.pooled(steps), Ratios.pooled(steps[len(steps) // 2 :])
    found = {}
    for name, negligible in _NEGLIGIBLE.items():
        values = [value for batch in batches if (value := batch.value(name)) is not None]
        overall, later = whole.value(name), second_half.value(name)
        if overall is None or later is None or len(values) < _LEAST_BATCHES:
            continue
        # From the typical step between batches, so that neither a jump nor a trend passes for noise.
        deviation = np.median(np.abs(np.diff(values))) / _MEDIAN_STEP / np.sqrt(len(values))
        if abs(overall - later) > max(negligible, _LEAST_SHARE * max(overall, later), _LEAST_DEVIATIONS * deviation):
            found[name] = {"whole": round(overall, 6), "second_half": round(later, 6)}
    return found
