"""Reading a run folder, whether its run has finished, is under way or was killed."""

import json
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.telemetry.store import reading, run_name
from ranloop.orchestrator.telemetry.summary import FORMAT, Summary, summarise


def read_settings(folder: Path) -> dict[str, Any]:
    """The resolved config as plain values. The files that it names need not exist any more."""
    path = folder / "config.yaml"
    try:
        settings = yaml.safe_load(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; name a folder that `ranloop run` made") from None
    except (yaml.YAMLError, UnicodeError):
        settings = None
    if not isinstance(settings, dict):
        raise InputError(f"{path}: is not the config that a run saves; restore it")
    return settings


def read_summary(folder: Path) -> Summary:
    """summary.json, or for a run that has none, the same from its store."""
    path = folder / "summary.json"
    try:
        saved = json.loads(path.read_bytes())
    except (OSError, ValueError):
        saved = None
    if not isinstance(saved, dict) or "format" not in saved:
        return _from_store(folder)
    if saved["format"] != FORMAT:
        raise InputError(
            f"{path}: has format {saved['format']}, and this ranloop reads format {FORMAT}; upgrade ranloop"
        )
    return saved


def _from_store(folder: Path) -> Summary:
    with reading(folder) as store:
        run_name(store, folder)  # which is stored with all that a summary needs
        return summarise(store, _influx(folder))


def _influx(folder: Path) -> Influx | None:
    written = read_settings(folder).get("influx")
    try:
        return None if written is None else Influx.model_validate(written)
    except ValidationError:
        raise InputError(f"{folder / 'config.yaml'}: its influx section has been changed; restore it") from None
