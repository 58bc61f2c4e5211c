"""pydantic's validation errors, in a user's words and with a fix."""

from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ranloop.base.message_text import closest, listed, may_be_secret, quoted
from ranloop.orchestrator.config.keys import KeyPath, choices, dotted, item_of, section_of
from ranloop.orchestrator.config.settings import Settings

_BOUNDS = {
    "greater_than": ("gt", "is too small; make it more than"),
    "greater_than_equal": ("ge", "is too small; make it at least"),
    "less_than": ("lt", "is too large; make it less than"),
    "less_than_equal": ("le", "is too large; make it at most"),
}
_WANTED = {
    "int": "a whole number, such as 12",
    "float": "a number, such as 1.5",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "text",
    "path": "the path of a file",
    "list": "a list, such as [1, 2]",
    "tuple": "a list, such as [1, 2]",
    "dict": "keys with values, such as {key: value}",
}


def error_messages(error: ValidationError, settings: Settings) -> dict[KeyPath, str]:
    """One message for each value that was refused."""
    found: dict[KeyPath, str] = {}
    for detail in error.errors():
        path, annotation = _locate(detail["loc"], settings.model)
        found.setdefault(path, _explain(detail, path, annotation, settings))
    # A union fails once for each of its members. The failure that got furthest is the one that was meant.
    outer = {path[:depth] for path in found for depth in range(len(path))}
    return {path: message for path, message in found.items() if path not in outer}


def _locate(location: KeyPath, annotation: Any) -> tuple[KeyPath, Any]:
    """The key and its type, without the names of union members that pydantic puts between keys."""
    path: KeyPath = ()
    for part in location:
        section = section_of(annotation)
        if isinstance(part, int):
            inner = item_of(annotation, list)
        elif section:
            inner = section.model_fields[part].annotation if part in section.model_fields else None
        else:
            inner = item_of(annotation, dict)
        if inner is not None:
            path, annotation = (*path, part), inner
    return path, annotation


def _explain(detail: ErrorDetails, path: KeyPath, annotation: Any, settings: Settings) -> str:
    key, kind, context = dotted(path) or "the config", detail["type"], detail.get("ctx", {})
    if kind == "missing":
        return f"{key} is missing; add it"
    if detail["input"] is None:
        return f"{key} has no value; give it one, or remove the key to get its default"
    written = settings.nodes[path].value if path in settings.nodes else {}
    if isinstance(written, str):
        subject = f"{key}: " + ("this value" if may_be_secret(key) or may_be_secret(written) else quoted(written))
    else:
        subject = f"{key}: this {'list' if isinstance(written, list) else 'section'}"
    if kind == "value_error":
        return f"{subject} {context['error']}" if isinstance(written, str) else f"{key}: {context['error']}"
    if kind in _BOUNDS:
        name, words = _BOUNDS[kind]
        return f"{subject} {words} {str(context[name]).removesuffix('.0')}"
    if kind == "literal_error":
        allowed = [str(choice) for choice in choices(annotation)]
        near = closest(str(written), allowed) if isinstance(written, str) else None
        return f"{subject} is not one of {listed(allowed, 'or')}; " + (
            f"did you mean {near}?" if near else "choose one"
        )
    if section := section_of(annotation):
        return f"{key} is a section; indent its keys under it: {listed(list(section.model_fields), 'or')}"
    if wanted := _WANTED.get(kind.split("_")[0]) if kind.endswith(("type", "parsing", "float", "number")) else None:
        return f"{subject} does not fit; write {wanted}"
    return f"{subject} does not fit; {detail['msg'][0].lower()}{detail['msg'][1:]}"
