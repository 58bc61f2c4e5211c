"""A study's folder: its config first, so that a bad place is found before the work, and then its results."""

import csv
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import dump_config, load_model
from ranloop.orchestrator.study.config import StudyConfig
from ranloop.orchestrator.study.report import study_contents
from ranloop.orchestrator.study.results import FORMAT, Row, StudyResults
from ranloop.orchestrator.study.rules import broken_rules
from ranloop.orchestrator.telemetry.folder import check_free, versions, write_file
from ranloop.orchestrator.telemetry.saved import is_study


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
    write_file(folder / "report.html", study_contents(config, results).page())


def read_study(folder: Path) -> tuple[StudyConfig, StudyResults]:
    if not is_study(folder):
        raise InputError(f"{folder}: not the folder of a finished study, since it has no results.json")
    path, maps = folder / "results.json", folder / "maps.json"
    saved = _read_json(path)
    if (found := saved.get("format", FORMAT)) != FORMAT:
        raise InputError(f"{path}: has format {found}, and this ranloop reads format {FORMAT}; upgrade ranloop")
    try:
        results = msgspec.convert(saved | {"maps": _read_json(maps) if maps.exists() else None}, StudyResults)
    except msgspec.ValidationError as error:
        raise InputError(f"{folder}: does not hold a study's results: {error}; restore it from a copy") from None
    return load_model(StudyConfig, folder / "config.yaml", (), broken_rules), results


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return msgspec.json.decode(path.read_bytes(), type=dict[str, Any])
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"{path}: is damaged: {error}; restore it from a copy") from None


def _csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
