"""A sweep's folder: one file for each finished point, which is all that resuming needs."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ranloop.base.errors import InputError
from ranloop.orchestrator.report.comparison import Result, flatten, run_result
from ranloop.orchestrator.study.results import Row, keeps_up
from ranloop.orchestrator.sweep.grid import Point
from ranloop.orchestrator.telemetry.folder import check_free, versions, write_file

FORMAT = 1
# A study's figures, under the names that a run's have.
_STUDY_FIGURES = {
    "carried_mbps": "carried_mbps",
    "carried_share": "carried_share",
    "power_w.total": "power_w",
    "power_w.rb_part": "rb_power_w",
    "rbs.used": "used_rbs",
    "sinr_db.p5": "sinr_p5_db",
    "sinr_db.p50": "sinr_p50_db",
}


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        if not (path / "points").is_dir():
            check_free(path)
        try:
            (path / "points").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot write there: {error.strerror}; give --out another folder") from None

    def save(self, point: Point, result: dict[str, Any]) -> None:
        config = point.config.model_dump(mode="json")
        saved = {"format": FORMAT, "label": point.label, "versions": versions(), "config": config, "result": result}
        write_file(self._file(point), json.dumps(saved, indent=2) + "\n")

    def result(self, point: Point) -> dict[str, Any] | None:
        try:
            result: dict[str, Any] = json.loads(self._file(point).read_bytes())["result"]
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return result

    def results(self, points: Sequence[Point]) -> Iterator[Result]:
        for point in points:
            result, settings = self.result(point), point.config.model_dump(mode="json")
            if result and point.is_study:
                yield from (_study_result(settings, row) for row in result["points"])
            elif result:
                yield run_result(settings, result)

    def _file(self, point: Point) -> Path:
        return self.path / "points" / f"{point.name}.json"


def _study_result(settings: dict[str, Any], row: Row) -> Result:
    where = {"policy": row["policy"], "load_mbps": row["load_mbps"]} | flatten(settings)
    del where["policies"], where["loads_mbps"]  # no row depends on which others were asked for
    notes = ["figures per hexagon", "snapshot simulator"]
    notes += ["drops traffic"] * (not keeps_up(row)) + ["did not always converge"] * bool(row["unconverged"])
    return Result(where, {name: row[column] for name, column in _STUDY_FIGURES.items()}, tuple(notes))
