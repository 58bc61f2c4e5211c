"""The points of a sweep, from its arguments."""

import hashlib
import json
import logging
import re
from collections.abc import Sequence
from itertools import product
from math import prod
from pathlib import Path
from typing import NamedTuple

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.checks import why_unused
from ranloop.orchestrator.config.loader import dump_config, load_config, load_model
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.report.comparison import flatten
from ranloop.orchestrator.study.config import StudyConfig
from ranloop.orchestrator.study.rules import broken_rules
from ranloop.orchestrator.telemetry.hashes import Hashes, hashes_of, ranloop_hash

log = logging.getLogger(__name__)

MOST_POINTS = 10_000


class Point(NamedTuple):
    name: str  # from all that decides its result, so that a sweep finds earlier ones whatever its grid is now
    label: str
    config: Config | StudyConfig
    hashes: Hashes | None = None  # of its code and files, as they were when the grid was made

    @property
    def is_study(self) -> bool:
        return isinstance(self.config, StudyConfig)


def grid(
    path: Path | None,
    overrides: Sequence[str] = (),
    *,
    vary: Sequence[str] = (),
    seeds: str | None = None,
    study: bool = False,
) -> list[Point]:
    """Every combination of `vary`, each like KEY=A,B, and of `seeds`, like 5 or 11-20. All are checked here."""
    axes = [_axis(text) for text in vary]
    if seeds is not None:
        axes.append([f"seed={seed}" for seed in _seeds(seeds)])
    keys = [axis[0].partition("=")[0] for axis in axes]
    if twice := next((key for key in keys if keys.count(key) > 1), None):
        raise InputError(f"--vary {twice}: is varied twice; give all of its values in one place")
    for override in overrides:
        if (key := override.partition("=")[0].strip()) in keys:
            _warn_of_replaced(override, key, seeds)
    if (count := prod(map(len, axes))) > MOST_POINTS:
        raise InputError(f"this grid has {count:,} points, and the limit is {MOST_POINTS:,}; vary less at a time")
    points = {}
    for changes in product(*axes):
        config = _config(path, overrides, changes, study)
        hashes = hashes_of(config) if isinstance(config, Config) else {"ranloop": ranloop_hash()}
        name = hashlib.sha256(f"{dump_config(config)}{json.dumps(hashes)}".encode()).hexdigest()[:12]
        points[name] = Point(name, " ".join(changes) or "the config", config, hashes)
    if configs := [point.config for point in points.values() if isinstance(point.config, Config)]:
        _check_effects(configs, keys)
    return list(points.values())


def _warn_of_replaced(override: str, key: str, seeds: str | None) -> None:
    if key != "seed" or seeds is None:
        log.warning("warning: --set %s has no effect, since --vary %s replaces it", override, key)
        return
    used, first = _seeds(seeds), override.partition("=")[2].strip()
    instead = f"{first}-{int(first) + len(used) - 1}" if re.fullmatch("[0-9]{1,9}", first) else "FIRST-LAST"
    log.warning(
        "warning: --set %s has no effect, since --seeds %s means the seeds %d to %d; to start there, write --seeds %s",
        *(override, seeds, used[0], used[-1], instead),
    )


def _check_effects(configs: Sequence[Config], varied: Sequence[str]) -> None:
    """One point at which a key has an effect is enough, as for joint.rbs beside joint.enabled=false,true."""
    set_keys = flatten(configs[0].model_dump(mode="json", exclude_defaults=True))
    for key in dict.fromkeys([*varied, *set_keys]):
        if all(why_unused(config, key, "sweep") for config in configs):
            reason = why_unused(configs[0], key, "sweep")
            if key in varied:
                raise InputError(f"--vary {key}: has no effect, since {reason}")
            log.warning("warning: %s has no effect, since %s", key, reason)


def _config(path: Path | None, overrides: Sequence[str], changes: Sequence[str], study: bool) -> Config | StudyConfig:
    try:
        if study:
            return load_model(StudyConfig, path, [*overrides, *changes], broken_rules)
        # Runs side by side cannot share a port.
        return load_config(path, ["clock=lockstep", "control.bind=tcp://127.0.0.1:*", *overrides, *changes])
    except InputError as error:
        message = str(error)
        for change in changes:
            message = message.replace(f"--set {change}:", f"--vary {change}:")
        raise InputError(message) from None


def _axis(text: str) -> list[str]:
    key, equals, listed = text.partition("=")
    values, depth = [""], 0
    for letter in listed:
        depth += (letter in "[{") - (letter in "]}")
        if letter == "," and depth == 0:
            values.append("")
        else:
            values[-1] += letter
    if not equals or not all(value.strip() for value in values):
        raise InputError(f"--vary {key}: is not KEY=VALUE,VALUE; write it like --vary emulated.load_mbps=1,3,5")
    return [f"{key.strip()}={value.strip()}" for value in values]


def _seeds(text: str) -> range:
    found = re.fullmatch(r"\s*(?:([0-9]{1,9})\s*-\s*)?([0-9]{1,9})\s*", text)
    seeds = range(int(found[1] or 1), int(found[2]) + 1) if found else range(0)
    if not 0 < len(seeds) <= MOST_POINTS:
        raise InputError(
            f"--seeds {text}: give a count such as 5, or a range such as 11-20, of at most {MOST_POINTS:,}"
        )
    return seeds
