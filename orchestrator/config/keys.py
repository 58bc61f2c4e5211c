"""Questions about the schema's shape: which keys there are, and what each may hold."""

from collections.abc import Iterator
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from ranloop.base.section import Section
from ranloop.orchestrator.config.schema import Config

KeyPath = tuple[str | int, ...]


def dotted(path: KeyPath) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).removeprefix(".")


def kinds(annotation: Any) -> list[Any]:
    """The plain types that an annotation allows."""
    if get_origin(annotation) is Annotated:
        return kinds(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in kinds(member)]
    return [annotation]


def choices(annotation: Any) -> list[Any]:
    return [choice for kind in kinds(annotation) if get_origin(kind) is Literal for choice in get_args(kind)]


def section_of(annotation: Any) -> type[Section] | None:
    classes = (kind for kind in kinds(annotation) if isinstance(kind, type) and not get_origin(kind))
    return next((kind for kind in classes if issubclass(kind, Section)), None)


def item_of(annotation: Any, container: type) -> Any:
    """What a list or a dict holds, or None if the annotation allows no such container."""
    for kind in kinds(annotation):
        if kind is Any:
            return Any
        if get_origin(kind) is container:
            return get_args(kind)[-1]
        if get_origin(kind) is tuple and container is list:
            return get_args(kind)[0]
    return None


def annotation_at(key: str) -> Any:
    """What a dotted key may hold, where any word stands for an entry of a list; None if there is no such key."""
    annotation: Any = Config
    for name in key.split("."):
        if section := section_of(annotation):
            annotation = section.model_fields[name].annotation if name in section.model_fields else None
        else:
            annotation = item_of(annotation, dict) or item_of(annotation, list)
    return annotation


def all_keys(section: type[Section] = Config, above: KeyPath = ()) -> Iterator[KeyPath]:
    for name, field in section.model_fields.items():
        yield (*above, name)
        if inner := section_of(field.annotation):
            yield from all_keys(inner, (*above, name))
