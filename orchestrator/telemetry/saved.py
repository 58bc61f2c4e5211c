"""Reading a run folder, whether its run has finished, is under way or was killed."""

import json
import os
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.telemetry.distributions import DELAY_PERCENTS, SPREAD_PERCENTS
from ranloop.orchestrator.telemetry.store import FILE_NAME, reading, run_name
from ranloop.orchestrator.telemetry.summary import FORMAT, Summary, distributions, summarise
from ranloop.orchestrator.telemetry.tally import Tally


def is_study(folder: Path) -> bool:
    try:
        return (folder / "results.json").is_file()
    except OSError:  # reading it as a run will say what is wrong
        return False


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


def with_every_key(summary: Summary) -> Summary:
    """The first release's summaries lack these keys, and know nothing of what they stand for."""
    unknown: Summary = {
        "busy_poll": None,
        "slot_ms": 1.0,
        "warmup_s": 0.0,
        "settled": None,
        "unsettled": {},
        "packet_delay_ms": dict.fromkeys(DELAY_PERCENTS),
        "packets": dict.fromkeys(("delivered", "mean_delay_ms", "max_delay_ms", "undelivered_share")),
        "ue_throughput_mbps": dict.fromkeys(SPREAD_PERCENTS),
        "ues": dict.fromkeys(("count", "mean_mbps", "fairness")),
        "slices": {},
        "hashes": None,
        "live_changes": [],
        "distributions": {},
    }
    of_each: dict[str, Any] = {"miss_causes": {}, "failed_fallbacks": 0, "trimmed_masks": 0}
    of_each["effect_delay_ttis"] = dict.fromkeys(("p50", "p99", "max"))
    controllers = {name: of_each | controller for name, controller in summary["controllers"].items()}
    return unknown | summary | {"rbs": {"overflow": None} | summary["rbs"], "controllers": controllers}


def read_distributions(folder: Path) -> Summary:
    """For a summary of the first release, from its store, if that has been kept."""
    if not (folder / FILE_NAME).exists():
        return {}
    with reading(folder) as store:
        return {"distributions": distributions(store, Tally.of(store, ["decisions", "latencies"]))}


def place_for(folder: Path, name: str) -> Path:
    """For what is made from a run: in its folder, or if that is read-only, in the current one."""
    read_only = folder.is_dir() and not os.access(folder, os.W_OK, effective_ids=True)
    return Path(f"{folder.resolve().name}-{name}") if read_only else folder / name


def _from_store(folder: Path) -> Summary:
    with reading(folder) as store:
        run_name(store, folder)  # which is stored with all that a summary needs
        return summarise(store, read_influx(folder))


def read_influx(folder: Path) -> Influx | None:
    written = read_settings(folder).get("influx")
    try:
        return None if written is None else Influx.model_validate(written)
    except ValidationError:
        raise InputError(f"{folder / 'config.yaml'}: its influx section has been changed; restore it") from None
