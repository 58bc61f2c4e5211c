"""A program's settings as a checked config."""

import json
import os
import re
from collections.abc import Mapping
from itertools import count
from pathlib import Path

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.controllers.interface import Controller
from ranloop.orchestrator.controllers.user import Given


def configure(
    path: str | os.PathLike[str] | None, settings: Mapping[str, object] | None
) -> tuple[Config, dict[str, Given]]:
    """Also the classes and controllers among the settings, by the names that stand for them in the config."""
    if isinstance(path, Mapping):
        raise InputError("config is the path of a file; give keys and values as settings={...}")
    classes: dict[str, Given] = {}
    overrides = [f"{key}={as_yaml(value, classes)}" for key, value in (settings or {}).items()]
    try:
        return load_config(None if path is None else Path(path), overrides), classes
    except InputError as error:
        raise InputError(re.sub(r"(?m)^--set ", "settings: ", str(error))) from None


def as_yaml(settings: object, classes: dict[str, Given]) -> str:
    """Each class and controller in it is added to `classes`, and stands there by its name."""

    def plain(value: object) -> object:
        if isinstance(value, type | Controller):
            return _name(value, classes)
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        raise InputError(
            f"settings: a {type(value).__name__} cannot stand in a config; give plain values, a class or a Controller"
        )

    return json.dumps(settings, default=plain, ensure_ascii=False)


def _name(given: Given, classes: dict[str, Given]) -> str:
    kind = given if isinstance(given, type) else type(given)
    name = re.sub(r"[^\w.]", "_", kind.__module__) + ":" + re.sub(r"\W", "_", kind.__name__)
    if given is kind and isinstance(other := classes.get(name, kind), type) and other is not kind:
        raise InputError(f"settings: two classes are called {name}; rename one")
    names = (name if number == 1 else f"{name}_{number}" for number in count(1))
    return next(each for each in names if classes.setdefault(each, given) is given)
