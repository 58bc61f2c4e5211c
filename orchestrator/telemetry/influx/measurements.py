"""What InfluxDB gets from the store. A further table is one more entry in MEASUREMENTS."""

from dataclasses import dataclass

from ranloop.orchestrator.telemetry.store import IN_TIME


@dataclass(frozen=True, slots=True)
class Measurement:
    """A point for each row of `table`, which has an id and a time_ns and only grows.

    Tags and fields map their names to SQL expressions, in which the table is `this`. A NULL is left out.
    """

    name: str
    table: str
    tags: dict[str, str]
    fields: dict[str, str]  # numbers
    text_field: str | None = None  # a column of text
    json_fields: str | None = None  # a column with a JSON object, whose numbers become fields
    join: str = ""


def _columns(names: str) -> dict[str, str]:
    return {name: f"this.{name}" for name in names.split()}


_JOIN_CELL = "LEFT JOIN cells ON cells.cell = this.cell"
_CELL_TAGS = {"cell": "coalesce(cells.name, this.cell)", "radio": "cells.radio"}

# VictoriaMetrics keeps whole milliseconds, so only a tag can part like events in one of them.
# Counting within the last 1000 events bounds both the work and the number of series.
_NTH_LIKE_EVENT = """(
    SELECT count(*) FROM events AS earlier
    WHERE earlier.id BETWEEN this.id - 1000 AND this.id - 1
    AND earlier.time_ns / 1000000 = this.time_ns / 1000000
    AND earlier.kind = this.kind AND earlier.subject = this.subject
)"""

# As `deadline_misses` in the summary, but for one agent.
_MISSED = f"""this.outcome NOT IN {IN_TIME} OR EXISTS (
    SELECT 1 FROM decisions WHERE period = this.period AND controller = this.controller AND fallback NOT NULL
)"""


def _sampler(controller: str) -> dict[str, str]:
    """A tag, so that a stand-in's results are never taken for a device's."""
    return {"sampler": f"(SELECT json_extract(value, '$.sampler') FROM facts WHERE key = 'labels ' || {controller})"}


MEASUREMENTS = [
    Measurement(
        "loop_latency",
        "latencies",
        tags=_columns("controller agent") | _sampler("this.controller"),
        fields={
            "loop_latency_us": "this.loop_us",
            "actuation_latency_us": "this.actuation_us",
            **_columns("wait_us solve_us send_us period effect_delay_ttis"),
            "missed": _MISSED,
        },
    ),
    Measurement(
        "power",
        "samples",
        join=_JOIN_CELL,
        tags={**_CELL_TAGS, "source": "'modelled'"},
        fields={"total_w": "this.power_w", "rb_part_w": "this.rb_power_w", "used_rbs": "this.used_rbs"},
    ),
    Measurement(
        "cell",
        "samples",
        join=_JOIN_CELL,
        tags=_CELL_TAGS,
        fields=_columns(
            "tti ttis request_rbs mask_rbs offered_mbps carried_mbps dropped_mbps backlog_kbit"
            " queue_delay_ms sinr_db blocks failed_blocks mask_violations overflow_rbs"
        ),
    ),
    Measurement(
        "packet_delay",
        "packet_delays",
        join=_JOIN_CELL,
        tags=_CELL_TAGS,
        fields=_columns("tti ttis packets mean_ms p50_ms p95_ms p99_ms max_ms"),
    ),
    Measurement(
        "ue",
        "ue_samples",
        join=f"{_JOIN_CELL} LEFT JOIN slices ON slices.slice = this.slice",
        tags={**_CELL_TAGS, "rnti": "this.rnti", "slice": "slices.name"},
        fields=_columns("tti ttis offered_mbps carried_mbps used_rbs packets packet_delay_ms"),
    ),
    Measurement(
        "measured_power",
        "meters",
        join=_JOIN_CELL,
        tags={**_CELL_TAGS, "source": "this.source"},
        fields={"total_w": "this.power_w"},
    ),
    Measurement(
        "radio",
        "measures",
        join=_JOIN_CELL,
        tags={**_CELL_TAGS, "controller": "this.source"} | _sampler("this.source"),
        fields=_columns("tti ttis"),
        json_fields="figures",
    ),
    Measurement(
        "decision",
        "decisions",
        tags=_columns("controller") | _sampler("this.controller"),
        fields={**_columns("period solve_us"), "fallback": "this.fallback IS NOT NULL"},
        json_fields="metrics",
    ),
    Measurement(
        "event",
        "events",
        tags={**_columns("kind subject"), "nth": _NTH_LIKE_EVENT},
        fields={"count": "1"},
        text_field="detail",
    ),
]
