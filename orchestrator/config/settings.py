"""What the config file and the --set arguments say, typed by the schema, and where they say it."""

import glob
import os
import re
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from types import NoneType
from typing import Any

from ranloop.base.message_text import closest, in_natural_order, listed, may_be_secret
from ranloop.base.section import Section
from ranloop.base.units import NUMBER
from ranloop.orchestrator.config.document import Node
from ranloop.orchestrator.config.keys import (
    KeyPath,
    all_keys,
    annotation_at,
    choices,
    dotted,
    item_of,
    kinds,
    section_of,
)
from ranloop.orchestrator.config.schema import Config

_NULLS = {"", "~", "null", "Null", "NULL"}


@dataclass
class Settings:
    model: type[Section] = Config
    values: dict[str, Any] = field(default_factory=dict)
    nodes: dict[KeyPath, Node] = field(default_factory=dict)  # whichever source set each key last
    problems: list[str] = field(default_factory=list)

    def add(self, root: Node, folder: Path) -> None:
        """Lays a source over the earlier ones. Its relative paths start at `folder`."""
        if isinstance(root.value, dict):
            self.values = self._typed(root, self.model, (), folder, self.values)
        else:
            self.problems.append(f"{root.place}: a config is lines of `key: value`; `ranloop init` writes one")

    def place(self, path: KeyPath) -> str:
        """Where a key was set, or else the nearest section around it."""
        while path and path not in self.nodes:
            path = path[:-1]
        return self.nodes[path].place

    def _typed(self, node: Node, annotation: Any, path: KeyPath, folder: Path, before: Any = None) -> Any:
        self.nodes[path] = node
        section = section_of(annotation)
        if isinstance(node.value, list) and not (section and section.short_for):
            item = item_of(annotation, list)
            return [self._typed(each, item, (*path, index), folder) for index, each in enumerate(node.value)]
        if isinstance(node.value, dict):
            values = dict(before) if isinstance(before, dict) else {}
            for key, child in node.value.items():
                if section and key not in section.model_fields:
                    self.problems.append(f"{child.place}: {_unknown(key, section, path, self.model)}")
                    continue
                inner = section.model_fields[key].annotation if section else item_of(annotation, dict)
                if len(path) == 3 and path[::2] == ("scenario", "set"):
                    inner = annotation_at(key) or Any
                values[key] = self._typed(child, inner, (*path, key), folder, values.get(key))
            return values
        if isinstance(node.value, str) and node.value in _NULLS and not node.quoted:
            # A section whose keys are all commented out has its defaults. Only null switches one off.
            return {} if section and not (node.value and NoneType in kinds(annotation)) else None
        if section and section.short_for:
            return self._typed(Node({section.short_for: node}, node.place), annotation, path, folder, before)
        return _scalar(str(node.value), node.quoted, annotation, folder)


def _scalar(text: str, quoted: bool, annotation: Any, folder: Path) -> Any:
    allowed = kinds(annotation)
    for choice in choices(annotation):
        if str(choice).casefold() == text.strip().casefold():
            return choice
    if Path in allowed:
        path = _path(text, folder)
        return (_matches(path, folder) or path) if Path in kinds(item_of(annotation, list)) else path
    if str in allowed or (quoted and Any in allowed):
        return text
    if Any in allowed and text.lower() in ("true", "false"):
        return text.lower() == "true"
    digits = re.sub(r"(?<=[0-9])_(?=[0-9])", "", text.strip())
    if len(digits) < 100 and re.fullmatch(NUMBER, digits):
        number = Decimal(digits)
        whole = digits.lstrip("+-").isdigit() or (int in allowed and number == int(number))
        return int(number) if whole else float(number)
    return text.strip()


def _path(text: str, folder: Path) -> Path:
    # Unlike Path.expanduser, this leaves a name such as ~draft.csv alone instead of raising.
    path = folder / os.path.expanduser(text) if "\0" not in text else folder  # noqa: PTH111
    written_on_windows = "\\" in text and not os.path.lexists(path)
    return _path(text.replace("\\", "/"), folder) if written_on_windows else path


def _matches(pattern: Path, folder: Path) -> list[Path]:
    """The files that a path with * stands for. The config's own folder is no pattern, whatever it is called."""
    start = folder if pattern.is_relative_to(folder) else Path(pattern.anchor)
    rest = str(pattern.relative_to(start))
    if "*" not in rest or os.path.lexists(pattern):
        return []
    found = glob.glob("*".join(map(glob.escape, rest.split("*"))), root_dir=start)  # noqa: PTH207
    return [start / name for name in in_natural_order(found)]


def _unknown(key: str, section: type[Section], above: KeyPath, model: type[Section]) -> str:
    # In {token:abc} the value is part of the key, and must not be shown.
    word = re.split(r"[:=\s]", key.strip())[0][:60]
    start = f"{dotted((*above, word))} is not a key"
    if word in section.model_fields:
        return f"{dotted((*above, word))} needs a colon and a space before its value; write `{word}: ...`"
    near = closest(word, section.model_fields)
    if may_be_secret(word) and word != "influx" and not (near and word.startswith("token_")):
        return (
            f"{start}, since the config is copied into every run folder; put the secret in the environment "
            "variable that influx.token_env names (INFLUX_TOKEN), or in the file that influx.token_file names"
        )
    if word in map(dotted, all_keys(section)):
        return f"{start} in this form; indent it, as in `{word.replace('.', ': {', 1)}: ...}}`"
    elsewhere = [dotted(path) for path in all_keys(model) if path[-1] == word]
    if elsewhere:
        return f"{start}; did you mean {listed(elsewhere, 'or')}?"
    if near:
        return f"{start}; did you mean {near}?"
    return f"{start}; the keys here are {listed(list(section.model_fields))}"
