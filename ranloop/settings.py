"""A program's settings as a checked config."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.config.schema import Config


def configure(
    path: str | os.PathLike[str] | None, settings: Mapping[str, object] | None
) -> tuple[Config, dict[str, type]]:
    """Also the classes among the settings, by the names that stand for them in the config."""
    classes: dict[str, type] = {}

    def plain(value: object) -> object:
        if isinstance(value, type):
            name = re.sub(r"[^\w.]", "_", value.__module__) + ":" + re.sub(r"\W", "_", value.__name__)
            if classes.setdefault(name, value) is not value:
                raise InputError(f"settings: two classes are called {name}; rename one")
            return name
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        raise InputError(f"settings: a {type(value).__name__} cannot stand in a config; give plain values, or a class")

    if isinstance(path, Mapping):
        raise InputError("config is the path of a file; give keys and values as settings={...}")
    overrides = [
        f"{key}={json.dumps(value, default=plain, ensure_ascii=False)}" for key, value in (settings or {}).items()
    ]
    try:
        return load_config(None if path is None else Path(path), overrides), classes
    except InputError as error:
        raise InputError(re.sub(r"(?m)^--set ", "settings: ", str(error))) from None
