"""The summary of a run that has no summary.json, at a cost that does not grow with the run.

Counts and latencies are exact, from the digest. Means come from the usual summary, taken over a part of the rows.
"""

import json
import sqlite3
from typing import Any

import numpy as np

from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.report.run.digest import ControllerDigest, Digest, newest_id
from ranloop.orchestrator.telemetry.summary import Summary, summarise

MOST_ROWS = {"samples": 50_000, "meters": 20_000, "measures": 10_000, "decisions": 5_000}
_PERCENTS = {"p50": 50, "p99": 99, "p999": 99.9, "max": 100}


class Interim:
    def __init__(self) -> None:
        self._counted_id = self._cell_ttis = self._violations = 0

    def summary(self, store: sqlite3.Connection, digest: Digest, settings: dict[str, Any]) -> Summary:
        """Only what a page shows may be relied on. `estimated` says whether any rows were left out of the means."""
        self._count_samples(store)
        newest = {table: newest_id(store, table) for table in (*MOST_ROWS, "latencies")}
        # A temporary table hides the one of its name. It keeps the newest rows, which tell how far the run has got.
        ends = {"decisions": [controller.newest_decision_id for controller in digest.controllers.values()]}
        listed = "SELECT value FROM json_each(?)"
        for table, last_id in newest.items():
            drawn = np.random.default_rng(0).choice(last_id, min(last_id, MOST_ROWS.get(table, 0)), replace=False) + 1
            ids = json.dumps([*drawn.tolist(), last_id, *ends.get(table, [])])
            store.execute(f"CREATE TEMP TABLE {table} AS SELECT * FROM main.{table} WHERE id IN ({listed})", (ids,))
        try:
            influx = settings.get("influx")
            summary = summarise(store, Influx.model_construct(**influx) if influx else None)
        finally:
            for table in newest:
                store.execute(f"DROP TABLE temp.{table}")
        for name, controller in summary["controllers"].items():
            controller |= _exact(digest.controllers[name], controller["periods"], len(summary["agents"]))
        expected = summary["reports"]["expected"]
        return summary | {
            "mask_violations": self._violations,
            "sampled_share": self._cell_ttis / expected if expected else None,
            "estimated": any(newest[table] > most for table, most in MOST_ROWS.items()),
        }

    def _count_samples(self, store: sqlite3.Connection) -> None:
        query = "SELECT total(ttis), total(mask_violations) FROM samples WHERE id > ?"
        cell_ttis, violations = store.execute(query, (self._counted_id,)).fetchone()
        self._cell_ttis += int(cell_ttis)
        self._violations += int(violations)
        self._counted_id = newest_id(store, "samples")


def _exact(digest: ControllerDigest, periods: int, agents: int) -> dict[str, Any]:
    unheard = max(0, periods * agents - digest.outcomes.total())
    found_us = digest.loop.percentiles_us(np.array(list(_PERCENTS.values())))
    return {
        "decisions": digest.decided,
        "fallback_reasons": dict(digest.fallbacks),
        "deadline_misses": periods - digest.periods_on_time(agents),
        "plans": {**digest.outcomes, "lost": digest.outcomes["lost"] + unheard},
        "loop_latency_us": {
            name: round(value_us, 1) if digest.loop.count else None
            for name, value_us in zip(_PERCENTS, found_us.tolist(), strict=True)
        },
    }
