"""The configs that a run goes through, as its scenario changes keys."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from pydantic import ValidationError

from ranloop.base.errors import InputError
from ranloop.base.message_text import closest, listed
from ranloop.base.section import Section
from ranloop.orchestrator.config.document import Node
from ranloop.orchestrator.config.keys import KeyPath, all_keys, annotation_at, dotted, section_of
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.controllers import OPTIONAL_CONTROLLERS
from ranloop.orchestrator.config.settings import Settings
from ranloop.orchestrator.config.validation_errors import error_messages

CONTROLLERS_KEYS = ("scheduler", *OPTIONAL_CONTROLLERS, "slices.*.share", "controllers.*.options")
_FIXED_ENDINGS = (".period_ttis", "_period_ttis", ".deadline", ".enabled")  # of built-in controllers' keys


class Step(NamedTuple):
    """All that a scenario changes at one TTI."""

    tti: int
    values: dict[str, Any]  # by dotted key
    entry: int  # the first of the scenario's that it comes from

    def touches(self, patterns: Sequence[str]) -> bool:
        return any(covers(patterns, key) for key in self.values)

    def describe(self) -> str:
        return ", ".join(f"{key} = {_shown(value)}" for key, value in self.values.items())


def steps(config: Config) -> list[Step]:
    """In order of time, also those past the end of the run."""
    timed = sorted((config.ttis_in(each.at), entry) for entry, each in enumerate(config.scenario))
    merged = []
    for tti, group in groupby(timed, key=lambda pair: pair[0]):
        entries = [entry for _, entry in group]
        values = {key: value for entry in entries for key, value in _flat(config.scenario[entry].set)}
        merged.append(Step(tti, values, entries[0]))
    return merged


def walk(config: Config) -> Iterator[tuple[Step, Config]]:
    """Each step that comes before the end of the run, with the config from then on."""
    for step in steps(config):
        if step.tti < config.ttis:
            config = changed(config, step.values)
            yield step, config


def stages(config: Config) -> Iterator[tuple[int, Config]]:
    """The config from each TTI on at which it changes."""
    return ((step.tti, staged) for step, staged in walk(config))


def changed(config: Config, values: Mapping[str, Any]) -> Config:
    """Without a scenario of its own. Raises InputError for a key that cannot change, or a value that does not fit."""
    fields: Any = config
    settings = Settings()
    for key, value in values.items():
        _check_changeable(config, key)
        fields, path = _with(fields, key.split("."), value, key)
        settings.nodes[path] = Node(value if isinstance(value, dict | list) else str(value), "")
    try:
        return Config.model_validate(fields | {"scenario": []})
    except ValidationError as error:
        raise InputError("; ".join(error_messages(error, settings).values())) from None


def covers(patterns: Sequence[str], key: str) -> bool:
    """Whether a dotted key is one of the patterns or lies below one. * stands for any one word."""
    words = key.split(".")
    return any(
        len(wanted) <= len(words) and all(want in ("*", word) for want, word in zip(wanted, words, strict=False))
        for wanted in (pattern.split(".") for pattern in patterns)
    )


def _check_changeable(config: Config, key: str) -> None:
    radios = [key for group in config.radio_groups if group.cell_names for key in group.changeable_keys]
    if annotation_at(key) is None:
        known = [dotted(path) for path in all_keys()]
        near = closest(key, known) or next((each for each in known if each.endswith(f".{key}")), None)
        raise InputError(f"{key} is not a key; " + (f"did you mean {near}?" if near else "see configuration.md"))
    fixed = key.endswith(_FIXED_ENDINGS) and key.count(".") == 1
    if fixed or not covers([*radios, *CONTROLLERS_KEYS], key):
        raise InputError(
            f"{key} cannot change during a run; a scenario may set "
            f"{listed([*dict.fromkeys(radios), 'the keys of controllers'])}, apart from their periods and deadlines"
        )


def _flat(values: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    """{emulated: {load_mbps: 9}} means {emulated.load_mbps: 9}."""
    for key, value in values.items():
        if isinstance(value, dict) and value and section_of(annotation_at(above + key)):
            yield from _flat(value, f"{above}{key}.")
        else:
            yield above + key, value


def _with(holder: Any, words: list[str], value: Any, key: str) -> tuple[Any, KeyPath]:
    """A copy with the value in its place, and that place. Only the sections on the way there are checked again."""
    if not words:
        return value, ()
    word: str | int = words[0]
    if isinstance(holder, Section):
        holder = {name: getattr(holder, name) for name in {*holder.model_fields_set, words[0]}}
    elif isinstance(holder, list):
        holder, word = list(holder), _entry(holder, words[0], key)
    else:
        holder = dict(holder) if isinstance(holder, dict) else {}
    holder[word], path = _with(holder[word] if isinstance(word, int) else holder.get(word), words[1:], value, key)
    return holder, (word, *path)


def _entry(entries: list[Any], word: str, key: str) -> int:
    names = [
        (entry.get("name") or entry.get("use", "").rpartition(":")[2])
        if isinstance(entry, dict)
        else getattr(entry, "shown_name", getattr(entry, "name", None))
        for entry in entries
    ]
    if word in names:
        return names.index(word)
    if word.isdecimal() and int(word) < len(entries):
        return int(word)
    known = listed([name or str(index) for index, name in enumerate(names)]) or "none"
    raise InputError(f"{key}: that list has no entry {word}; it has {known}")


def _shown(value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 200 else f"{text[:197]}..."
