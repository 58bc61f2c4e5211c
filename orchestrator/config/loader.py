"""From a YAML file and --set arguments to a checked Config, and back."""

import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from ranloop.agents.protocol.messages import DEFAULT_SLOT_NS
from ranloop.base.errors import InputError
from ranloop.base.message_text import closest, may_be_secret
from ranloop.base.section import Section
from ranloop.base.units import NUMBER
from ranloop.orchestrator.config.checks import Broken, broken_rules
from ranloop.orchestrator.config.document import MAX_DEPTH, Node, parse_yaml
from ranloop.orchestrator.config.keys import KeyPath, dotted
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.scenario import ScenarioStep
from ranloop.orchestrator.config.settings import Settings
from ranloop.orchestrator.config.validation_errors import error_messages
from ranloop.orchestrator.inputs.text import read_text

log = logging.getLogger(__name__)

MAX_CONFIG_MB = 10
MAX_PROBLEMS_SHOWN = 30


Model = TypeVar("Model", bound=Section)


def load_config(path: Path | None, overrides: Sequence[str] = ()) -> Config:
    """The config at `path` (or the defaults) under KEY=VALUE overrides. One error lists all faults."""
    return _with_python_path(
        load_model(Config, path, overrides, lambda config: broken_rules(_with_python_path(config, path))), path
    )


def _with_python_path(config: Config, path: Path | None) -> Config:
    own_sampler = any(":" in name for name in config.sampler_names)
    own = config.scheduler.own_policy or config.controllers or config.radios or config.scenario or own_sampler
    if not (own or config.python_path):
        return config
    # Whole paths, so that the copy in a run folder finds the same modules.
    here = path.absolute().parent if path else Path.cwd()
    folders = [here / os.path.expanduser(folder) for folder in config.python_path or (".", Path.cwd())]  # noqa: PTH111
    return config.model_copy(update={"python_path": list(dict.fromkeys(map(os.path.normpath, folders)))})


def load_model(
    model: type[Model], path: Path | None, overrides: Sequence[str], rules: Callable[[Model], Iterable[Broken]]
) -> Model:
    """As load_config, for any file whose keys all have defaults."""
    settings = Settings(model)
    if path is not None:
        text = read_text(path, MAX_CONFIG_MB)
        settings.add(parse_yaml(text, lambda line: f"{path}:{line}", settings.problems), path.absolute().parent)
    for override in overrides:
        try:
            settings.add(_parse_override(override, settings.problems), Path.cwd())
        except InputError as error:
            settings.problems.append(str(error))
    settings.problems += _missing_files(settings.values, (), settings)
    config, refused = _validate(model, settings)
    if isinstance(config, Config) and _shortened_past_warmup(config, settings):
        _warn_once(
            f"{settings.place(('warmup',))}: a warmup of {config.warmup:g} s does not fit a run of "
            f"{config.duration:g} s, so this run has none; set warmup too"
        )
        config = config.model_copy(update={"warmup": 0.0})
    if isinstance(config, Config):
        settings.problems += _durations_in_ttis(config, settings)
    for keys, message in rules(config):
        # A default that stands in for a refused value proves nothing.
        if not any(key[: len(bad)] == bad for key in keys for bad in refused):
            given = next((key for key in keys if key in settings.nodes), keys[0])
            settings.problems.append(f"{settings.place(given)}: {message}")
    if settings.problems:
        raise InputError(_report(settings.problems, path))
    return config


def load_step(values: str) -> ScenarioStep:
    """A step at TTI 0, from its keys and values as YAML."""
    settings = Settings()
    settings.add(_parse_override(f"scenario=[{{at: 0, set: {values}}}]", settings.problems), Path.cwd())
    settings.problems += _missing_files(settings.values, (), settings)
    config, _ = _validate(Config, settings)
    if settings.problems:
        raise InputError(
            "\n".join(re.sub(r"^--set .*?: scenario\[0\]\.set\.?", "", each) for each in settings.problems)
        )
    return config.scenario[0]


def _shortened_past_warmup(config: Config, settings: Settings) -> bool:
    """A quick trial of a config with `--set duration=1s` should not fail on the file's own warm-up."""
    overridden = {path for path, node in settings.nodes.items() if node.place.startswith("--set ")}
    return config.warmup >= config.duration and ("duration",) in overridden and ("warmup",) not in overridden


def _durations_in_ttis(config: Config, settings: Settings) -> Iterator[str]:
    """As a unit of time, a TTI has always been a millisecond."""
    for path, node in settings.nodes.items():
        written = isinstance(node.value, str) and re.fullmatch(rf"\s*{NUMBER}\s*ttis?\s*", node.value, re.IGNORECASE)
        with suppress(InputError):  # the rules tell why there are no cells to ask
            if written and config.slot_ns != DEFAULT_SLOT_NS:
                yield (
                    f"{node.place}: {dotted(path)}: the unit tti is 1 ms, and these radios have slots of "
                    f"{config.slot_ns / 1e6:g} ms; write it in ms"
                )


@cache
def _warn_once(message: str) -> None:
    log.warning("warning: %s", message)


def dump_config(config: Section) -> str:
    """Every key with its value, as YAML that loads back to an equal Config from any folder."""
    return yaml.dump(config.model_dump(mode="json"), Dumper=_Dumper, sort_keys=False, allow_unicode=True)


class _Dumper(yaml.SafeDumper):
    def represent_list(self, data: Any) -> yaml.SequenceNode:
        flat = not any(isinstance(item, list | dict) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=flat)

    def represent_str(self, data: str) -> yaml.ScalarNode:
        # PyYAML would leave the text 1e6 bare, and write line breaks such as U+0085 as they are.
        bare = data.isprintable() and not re.match(r"[-+.0-9]", data)
        return self.represent_scalar("tag:yaml.org,2002:str", data, style=None if bare else '"')


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(str, _Dumper.represent_str)


def _parse_override(override: str, problems: list[str]) -> Node:
    key, equals, text = (part.strip() for part in override.partition("="))
    shown = override
    if may_be_secret(override) or len(override) > 80 or not override.isprintable():
        shown = re.split(r"[^\w.]", key)[0][:80] + "=..."
    place = f"--set {shown}"
    names = key.split(".")
    if not equals or len(names) > MAX_DEPTH or not all(re.fullmatch(r"[\w-]+", name) for name in names):
        raise InputError(f"{place}: is not KEY=VALUE; write it like --set emulated.sites=7")
    # Only brackets and quotes are read as YAML, so that a path or an address with # or * needs no quotes.
    is_yaml = text.startswith(("[", "{", '"', "'"))
    node = parse_yaml(text, lambda _: place, problems) if is_yaml else Node(text or "null", place)
    for name in reversed(names):
        node = Node({name: node}, place)
    return node


def _validate(model: type[Model], settings: Settings) -> tuple[Model, list[KeyPath]]:
    """The config with a default for each refused value, so that the rules across keys can be tried too."""
    refused: list[KeyPath] = []
    while True:
        try:
            return model.model_validate(settings.values), refused
        except ValidationError as error:
            found = error_messages(error, settings)
        for path, message in found.items():
            if not any(bad[: len(path)] == path for bad in refused):
                settings.problems.append(f"{settings.place(path)}: {message}")
        refused += [_remove(settings.values, path) for path in found]
        if () in refused:
            return model(), refused


def _remove(values: dict[str, Any], path: KeyPath) -> KeyPath:
    """Removes the deepest key that was given on the way to `path`, and returns that key."""
    holder, depth = values, 0
    while depth + 1 < len(path) and isinstance(inner := holder.get(str(path[depth])), dict):
        if path[depth + 1] not in inner:
            break
        holder, depth = inner, depth + 1
    if path:
        holder.pop(str(path[depth]), None)
    return path[: depth + 1]


def _missing_files(value: Any, path: KeyPath, settings: Settings) -> Iterator[str]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _missing_files(item, (*path, key), settings)
    elif isinstance(value, Path):
        start = f"{settings.place(path)}: {dotted(path)}"
        try:
            if value.is_dir():
                yield f"{start} names the folder {value}; name a file"
            elif not value.exists() and may_be_secret(dotted(path)):
                yield f"{start} names no file; give the path of the file that holds the secret"
            elif not value.exists():
                near = closest(value.name, (file.name for file in value.parent.glob("*")))
                fix = f"did you mean {near}?" if near else "a path starts at the config's folder, or in --set at yours"
                yield f"{start}: there is no file {value}; {fix}"
        except OSError as error:
            yield f"{start} cannot be read: {error.strerror}; check the path"


def _report(problems: list[str], path: Path | None) -> str:
    def line_of(problem: str) -> float:
        match = re.match(rf"{re.escape(str(path))}:([0-9]+):", problem)
        return int(match[1]) if match else float("inf")

    lines = sorted(dict.fromkeys(problems), key=line_of)
    hidden = len(lines) - MAX_PROBLEMS_SHOWN
    return "\n".join(lines[:MAX_PROBLEMS_SHOWN] + [f"and {hidden} more"] * (hidden > 0))
