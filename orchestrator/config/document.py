"""YAML as a tree that knows its lines. Scalars stay text: only the schema knows what `no` or `010` means."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import yaml

from ranloop.base.errors import InputError

MAX_DEPTH = 20
MAX_VALUES = 200_000

_TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH}; check the brackets"
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("int", "float", "bool", "null", "map", "seq")}
_TEXT_TAGS = {"!", "tag:yaml.org,2002:str"}


@dataclass(frozen=True, slots=True)
class Node:
    value: "str | list[Node] | dict[str, Node]"
    place: str  # lab.yaml:12, or a --set argument; for a value in a mapping, that of its key
    quoted: bool = False
    size: int = 1  # the values in it, with every alias expanded
    depth: int = 0


def parse_yaml(text: str, place_of: Callable[[int], str], problems: list[str]) -> Node:
    """The one document in `text`. Faults that do not stop the reading are added to `problems`."""
    try:
        return _Builder(yaml.parse(text, Loader=_LOADER), place_of, problems).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain(error, text.split("\n"), place_of)) from None
    except UnicodeEncodeError:  # only an argument can hold such bytes
        raise InputError(f"{place_of(1)}: is not text in this terminal's encoding; set LC_ALL=C.UTF-8") from None
    except yaml.YAMLError:
        found = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, found.start() if found else 0) + 1
        raise InputError(f"{place_of(line)}: has a control character; delete it") from None


def _explain(error: yaml.MarkedYAMLError, lines: list[str], place_of: Callable[[int], str]) -> str:
    # PyYAML's own message quotes the line, which might hold a token.
    line = min(error.problem_mark.line + 1 if error.problem_mark else 1, len(lines))
    if re.match(r" *\t", lines[line - 1]):
        return f"{place_of(line)}: is indented with a tab, which YAML forbids; use spaces"
    context = error.context or ""
    for near in range(max(line - 1, 1), line + 1):
        if "\u00a0" in lines[near - 1]:
            return f"{place_of(near)}: has a no-break space, as web pages do; type its spaces again"
    if error.context_mark and re.search("flow|quoted|simple key", context):
        line = error.context_mark.line + 1
    if "nesting" in (error.problem or ""):  # the scanner looks ahead, and may meet its own limit first
        return f"{place_of(line)}: {_TOO_DEEP}"
    if "escape" in (error.problem or "") or "hexdecimal" in (error.problem or ""):
        fix = "put text with backslashes in 'single quotes'"
    elif re.search("flow|quoted", context):
        fix = "close the bracket or quote that opens here, and put commas between items"
    else:
        fix = "write `key: value` with a space, line up the keys of a section, and quote text with : or *"
    return f"{place_of(line)}: is not valid YAML ({error.problem}); {fix}"


class _Builder:
    """Works on the parser's events, so that a limit is met before anything large or deep is built."""

    def __init__(self, events: Iterator[yaml.Event], place_of: Callable[[int], str], problems: list[str]) -> None:
        self._events = events
        self._place_of = place_of
        self._problems = problems
        self._anchors: dict[str, Node] = {}
        self._values = 0

    def document(self) -> Node:
        roots = [self._node(event, 0) for event in self._events if isinstance(event, yaml.NodeEvent)]
        roots = [root for root in roots if root.value != ""]
        if len(roots) > 1:
            raise InputError(f"{roots[1].place}: a second document starts here; remove the --- above it")
        return roots[0] if roots else Node({}, self._place_of(1))

    def _node(self, event: yaml.NodeEvent, depth: int) -> Node:
        place = self._place_of(event.start_mark.line + 1 if event.start_mark else 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{place}: this alias has no finished &anchor above it; quote text with a *")
            node = self._anchors[event.anchor]
            self._count(node.size, depth + node.depth, place)
            return node
        self._count(1, depth, place)
        tag = getattr(event, "tag", None)
        if tag is not None and tag not in _PLAIN_TAGS | _TEXT_TAGS:
            raise InputError(f"{place}: YAML tags are not read; remove the tag, or quote text with a !")
        if isinstance(event, yaml.ScalarEvent):
            node = Node(event.value, place, quoted=bool(event.style) or tag in _TEXT_TAGS)
        else:
            node = self._collection(isinstance(event, yaml.MappingStartEvent), place, depth)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _count(self, values: int, depth: int, place: str) -> None:
        self._values += values
        if depth > MAX_DEPTH:
            raise InputError(f"{place}: {_TOO_DEEP}")
        if self._values > MAX_VALUES:
            raise InputError(
                f"{place}: the config passes the limit of {MAX_VALUES:,} values, with its aliases expanded; "
                "put a large matrix in a file of its own"
            )

    def _collection(self, is_mapping: bool, place: str, depth: int) -> Node:
        items = []
        while isinstance(event := next(self._events), yaml.NodeEvent):
            items.append(self._node(event, depth + 1))
        return Node(
            self._mapping(items) if is_mapping else items,
            place,
            size=1 + sum(item.size for item in items),
            depth=1 + max((item.depth for item in items), default=0),
        )

    def _mapping(self, items: list[Node]) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for key, item in zip(items[::2], items[1::2], strict=True):
            if not isinstance(key.value, str):
                self._problems.append(f"{key.place}: a key must be a word; remove the brackets around it")
            elif key.value == "<<" and not key.quoted:
                for source in item.value if isinstance(item.value, list) else [item]:
                    if not isinstance(source.value, dict):
                        raise InputError(f"{key.place}: << merges keys; give it the alias of a section")
                    merged = source.value | merged
            elif key.value in own:
                first = own[key.value].place
                self._problems.append(f"{key.place}: {key.value} is already set at {first}; keep one of them")
            else:
                own[key.value] = Node(item.value, key.place, item.quoted, item.size, item.depth)
        return merged | own
