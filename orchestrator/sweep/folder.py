"""A sweep's folder: one file for each finished point, which is all that resuming needs."""

import json
from collections.abc import Iterable, Iterator, Sequence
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

    def has(self, point: Point) -> bool:
        """A result does not count if a file changed between the making of the grid and the point's run."""
        saved = _read(self._file(point))
        return saved is not None and (point.is_study or saved["result"].get("hashes") == point.hashes)

    def note_grid(self, points: Sequence[Point]) -> None:
        """The folder also keeps the points of earlier grids, and of code that has changed since."""
        write_file(self.path / "grid.json", json.dumps([point.name for point in points]) + "\n")

    def results(self, points: Sequence[Point]) -> Iterator[Result]:
        return _results(map(self._file, points))

    def _file(self, point: Point) -> Path:
        return self.path / "points" / f"{point.name}.json"


def stored_results(folder: Path) -> list[Result]:
    """Those of the grid that was last run there."""
    try:
        files = [folder / "points" / f"{name}.json" for name in json.loads((folder / "grid.json").read_bytes())]
    except (OSError, ValueError, TypeError):
        files = sorted(folder.glob("points/*.json"))
    if not (results := list(_results(files))):
        raise InputError(f"{folder}: no point of this sweep has finished; run the sweep again")
    return results


def _read(file: Path) -> dict[str, Any] | None:
    try:
        saved = json.loads(file.read_bytes())
    except (OSError, ValueError):
        return None
    return saved if isinstance(saved, dict) and saved.keys() >= {"config", "result"} else None


def _results(files: Iterable[Path]) -> Iterator[Result]:
    for saved in filter(None, map(_read, files)):
        if "points" in saved["result"]:
            yield from (_study_result(saved["config"], row) for row in saved["result"]["points"])
        else:
            yield run_result(saved["config"], saved["result"])


def _study_result(settings: dict[str, Any], row: Row) -> Result:
    where = {"policy": row["policy"], "load_mbps": row["load_mbps"]} | flatten(settings)
    del where["policies"], where["loads_mbps"]  # no row depends on which others were asked for
    notes = ["figures per hexagon", "snapshot simulator"]
    notes += ["drops traffic"] * (not keeps_up(row)) + ["did not always converge"] * bool(row["unconverged"])
    return Result(where, {name: row[column] for name, column in _STUDY_FIGURES.items()}, tuple(notes))
