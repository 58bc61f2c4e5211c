"""The points of a sweep, from its arguments."""

import hashlib
import re
import sys
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from itertools import product
from math import prod
from pathlib import Path
from typing import NamedTuple

from ranloop.base.classes import find_class
from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import dump_config, load_config, load_model
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.study.config import StudyConfig
from ranloop.orchestrator.study.rules import broken_rules

MOST_POINTS = 10_000


class Point(NamedTuple):
    name: str  # from all that decides its result, so that a sweep finds earlier ones whatever its grid is now
    label: str
    config: Config | StudyConfig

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
    if (count := prod(map(len, axes))) > MOST_POINTS:
        raise InputError(f"this grid has {count:,} points, and the limit is {MOST_POINTS:,}; vary less at a time")
    points, fingerprint, release = {}, cache(_fingerprint), version("ranloop")
    for changes in product(*axes):
        config = _config(path, overrides, changes, study)
        for group in config.radio_groups if isinstance(config, Config) else ():
            for key in group.unused_keys.keys() & keys:
                raise InputError(f"--vary {key}: has no effect, since {group.unused_keys[key]}")
        inputs = [release, dump_config(config), *map(fingerprint, _input_files(config))]
        name = hashlib.sha256("\n".join(inputs).encode()).hexdigest()[:12]
        points[name] = Point(name, " ".join(changes) or "the config", config)
    return list(points.values())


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


def _input_files(config: Config | StudyConfig) -> list[Path]:
    """Its data, and the modules of the user's own controllers."""
    if isinstance(config, StudyConfig):
        return []
    named = [(each.use, "controllers") for each in config.controllers]
    named += [(config.scheduler.policy, "scheduler.policy")] * config.scheduler.own_policy
    modules = [sys.modules.get(find_class(name, config.python_path, key).__module__) for name, key in named]
    return config.input_files + [Path(file) for each in modules if (file := getattr(each, "__file__", None))]


def _fingerprint(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}; check the path") from None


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
