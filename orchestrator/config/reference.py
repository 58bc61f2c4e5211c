"""The schema as people and editors see it: a starter config, a table of keys, and a JSON Schema."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo

from ranloop.base.message_text import listed
from ranloop.base.section import Section
from ranloop.base.units import NUMBER, parse_duration, parse_rate
from ranloop.orchestrator.config.keys import choices, item_of, kinds, section_of
from ranloop.orchestrator.config.schema import Config

_WIDTH = 100
_UNITS: dict[object, str] = {parse_duration: "s", parse_rate: "Mbps"}
_BOUNDS = {
    "ge": ("minimum", "≥"),
    "gt": ("exclusiveMinimum", ">"),
    "le": ("maximum", "≤"),
    "lt": ("exclusiveMaximum", "<"),
}
_KINDS = {
    "int": "whole number",
    "float": "number",
    "bool": "true or false",
    "str": "text",
    "Path": "path",
    "dict": "map",
}
_STARTER_HEAD = """\
# A ranloop testbed. Each key is shown with its default; to change one, remove the # before it.
# `ranloop check FILE` says what this file means, and `ranloop run FILE` runs it.
"""
BRIEF_STARTER = """\
# A ranloop testbed. `ranloop check FILE` says what this file means, and `ranloop run FILE` runs it.
# `ranloop init --full -` explains every key, and `ranloop init --list` names ready configs and examples.

duration: 10s
warmup: 3s                # left out of the radio figures, while queues and masks settle
clock: realtime           # or lockstep: as fast as it can, with the same results for the same seed
seed: 1

emulated:
  sites: 3                # of three cells each
  load_mbps: 5            # offered to each cell
  #site_list: sites.csv   # your own cells, in place of `sites`
  #trace: drive.csv       # your own load over time, in place of `load_mbps`

scheduler:
  policy: coordinated     # or first_fit, reuse, ffr, random, or module:Class for your own
  period_ttis: 100        # how often the masks are planned
"""


def starter() -> str:
    """A config of defaults, with every key and its meaning."""
    return _STARTER_HEAD + "".join(f"{line}\n" for line in _starter_lines(Config, "", active=True))


def _starter_lines(section: type[Section], indent: str, active: bool) -> Iterator[str]:
    for name, field in section.model_fields.items():
        inner = section_of(field.annotation)
        if not indent:
            yield ""
        meaning = field.description or ""
        if options := choices(field.annotation):
            meaning += f" One of {listed([str(option) for option in options], 'or')}."
        yield from textwrap.wrap(meaning, _WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")
        # Only sections are live. A key that is written out would no longer follow the keys it depends on.
        live = active and inner is not None and field.default is not None
        yield f"{indent}{'' if live else '#'}{name}: {'' if inner else _default(field)}".rstrip()
        if inner:
            yield from _starter_lines(inner, indent + "  ", live)


def key_tables() -> str:
    """Markdown: a table of keys for the top level and for each section."""
    return "\n".join(_tables(Config, "", "")).strip() + "\n"


def _tables(section: type[Section], path: str, meaning: str) -> Iterator[str]:
    yield from (f"### `{path}`", "", meaning, "") if path else ()
    yield from ("| Key | Default | Values | Meaning |", "| --- | --- | --- | --- |")
    for name, field in section.model_fields.items():
        if not section_of(field.annotation):
            default = "required" if field.is_required() else f"`{_default(field)}`".replace("``", "absent")
            yield f"| `{name}` | {default} | {_values(field)} | {_markdown(field)} |"
    yield ""
    for name, field in section.model_fields.items():
        for inner, suffix in ((section_of(field.annotation), ""), *_held_sections(field)):
            if inner:
                yield from _tables(inner, f"{path}.{name}{suffix}".removeprefix("."), _markdown(field))


def _held_sections(field: FieldInfo) -> list[tuple[type[Section] | None, str]]:
    """The section that each item of a list, or of a map, is."""
    return [(section_of(item_of(field.annotation, kind)), suffix) for kind, suffix in ((list, "[]"), (dict, ".NAME"))]


def _markdown(field: FieldInfo) -> str:
    return " ".join((field.description or "").split()).replace("|", r"\|").replace("*", r"\*")


def _unit(field: FieldInfo) -> str:
    # pydantic lifts the validator out of `Duration`, but leaves it inside `Duration | None`.
    marks = [*field.metadata, *(mark for member in get_args(field.annotation) for mark in get_args(member))]
    return next((_UNITS.get(mark.func, "") for mark in marks if isinstance(mark, BeforeValidator)), "")


def _bounds(field: FieldInfo) -> dict[str, float]:
    return {name: getattr(mark, name) for name in _BOUNDS for mark in field.metadata if hasattr(mark, name)}


def _default(field: FieldInfo) -> str:
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    if default is None:
        return ""
    if isinstance(default, float):
        return f"{default!r}".removesuffix(".0") + _unit(field)
    return default if isinstance(default, str) and default.isidentifier() else json.dumps(default, default=str)


def _values(field: FieldInfo) -> str:
    names = [f"`{option}`" for option in choices(field.annotation)]
    for kind in kinds(field.annotation):
        if kind.__name__ not in ("Literal", "NoneType"):
            names.append(_KINDS.get(kind.__name__, kind.__name__))
    what = {"s": "duration", "Mbps": "rate"}.get(_unit(field)) or listed(names, "or")
    limits = [f"{_BOUNDS[name][1]} {value}{_unit(field)}" for name, value in _bounds(field).items()]
    return ", ".join([what, *limits])


def json_schema() -> str:
    """The JSON Schema of a config file as it is written, with its units and short forms."""
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "ranloop testbed"}
    return json.dumps(schema | _section_schema(Config), indent=2, ensure_ascii=False) + "\n"


def _forms(section: type[Section]) -> list[dict[str, Any]]:
    schema = _section_schema(section)
    return [schema, *([schema["properties"][section.short_for]] if section.short_for else [])]


def _section_schema(section: type[Section]) -> dict[str, Any]:
    stock = section.model_json_schema()
    properties = stock.get("properties", {})
    for name, field in section.model_fields.items():
        if inner := section_of(field.annotation):
            properties[name] = {"description": field.description, "anyOf": [*_forms(inner), {"type": "null"}]}
        elif inner := section_of(item_of(field.annotation, list)):
            properties[name] = {"description": field.description, "type": "array", "items": {"anyOf": _forms(inner)}}
        elif inner := section_of(item_of(field.annotation, dict)):
            entries = {"additionalProperties": {"anyOf": _forms(inner)}}
            properties[name] = {"description": field.description, "type": "object", **entries}
        elif unit := _unit(field):
            number = {"type": "number"} | {_BOUNDS[bound][0]: value for bound, value in _bounds(field).items()}
            text = {"type": "string", "pattern": rf"^{NUMBER} *([A-Za-zµμ/]+ *([0-9.]+ *[a-z]+ *)*)?$"}
            properties[name] = {
                "description": f"{field.description} A bare number is in {unit}.",
                **({} if field.is_required() else {"default": field.default}),
                "anyOf": [number, text, *([{"type": "null"}] if field.default is None else [])],
            }
        properties[name].pop("title", None)
    schema = {"type": "object", "additionalProperties": False, "properties": properties}
    return schema | ({"required": stock["required"]} if "required" in stock else {})
