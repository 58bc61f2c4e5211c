"""A study's folder: its config first, so that a bad place is found before the work, and then its results."""

import csv
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import dump_config
from ranloop.orchestrator.study.config import StudyConfig
from ranloop.orchestrator.study.report import study_page
from ranloop.orchestrator.study.results import Row, StudyResults
from ranloop.orchestrator.telemetry.folder import check_free, versions, write_file


@contextmanager
def study_folder(folder: Path, config: StudyConfig) -> Iterator[None]:
    """Holds the folder while the work runs. If that is cut short, the same command can be given again."""
    check_free(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "config.yaml").open("x", encoding="utf-8") as file:
            file.write(dump_config(config))
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}; give --out another folder") from None
    try:
        yield
    except BaseException:
        (folder / "config.yaml").unlink(missing_ok=True)
        raise


def save_study(folder: Path, config: StudyConfig, results: StudyResults) -> None:
    figures = {name: value for name, value in results.items() if name != "maps"} | {"versions": versions()}
    write_file(folder / "results.json", json.dumps(figures, indent=2, allow_nan=False) + "\n")
    write_file(folder / "results.csv", _csv(results["points"]))
    write_file(folder / "samples.csv", _csv(results["samples"]))
    if results["maps"]:
        write_file(folder / "maps.json", json.dumps(results["maps"], separators=(",", ":"), allow_nan=False) + "\n")
    write_file(folder / "report.html", study_page(config, results))


def _csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
