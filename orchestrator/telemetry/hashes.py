"""Hashes of the code and the files that a run's results depend on, and that its config only names."""

import ast
import hashlib
import inspect
import os
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain, islice
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle

from ranloop.base.classes import find_class
from ranloop.base.errors import InputError
from ranloop.orchestrator.config.scenario import stages
from ranloop.orchestrator.config.schema import Config

Hashes = dict[str, Any]

_DIGITS = 16
_MOST_FILES = 1000  # in a folder that an option names
_SOURCES = (".py", ".c", ".h", ".csv", ".sql")
_PACKAGE = Path(sys.modules["ranloop"].__path__[0])


def hashes_of(config: Config, classes: Mapping[str, object] | None = None) -> Hashes:
    """Also of what its scenario brings in. `classes` are the controllers that a program gave, by their references."""
    folders, configs = config.python_path or [], [config, *(later for _, later in stages(config))]
    codes: dict[str, dict[str, str]] = {name: {} for name in ("masks", *config.enabled_sections)}
    extras: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, reference, options, key in chain.from_iterable(map(_own_controllers, configs)):
        given = (classes or {}).get(reference) or find_class(reference, folders, key)
        if reference not in codes.setdefault(name, {}):
            codes[name][reference] = _code_hash(given if isinstance(given, type) else type(given), folders)
            if not isinstance(given, type):
                extras[name]["state"] = _hash([extras[name].get("state", "").encode(), _state_hash(given).encode()])
        if files := _named_files(options, folders):
            extras[name].setdefault("files", {}).update(files)
    controllers = {
        name: {"code": _hash(map(str.encode, own.values())) if own else ranloop_hash(), **extras[name]}
        for name, own in codes.items()
    }
    paths = dict.fromkeys(path for each in configs for path in each.input_files)
    files = {path.name: _hash(_content(other) for other in paths if other.name == path.name) for path in paths}
    return {"ranloop": ranloop_hash(), "controllers": controllers, "files": files}


def _own_controllers(config: Config) -> Iterator[tuple[str, str, Mapping[str, Any], str]]:
    """The name, class and options of each, and the key that names it."""
    if config.scheduler.own_policy:
        yield "masks", config.scheduler.policy, config.scheduler.options, "scheduler.policy"
    yield from ((each.shown_name, each.use, each.options, "controllers") for each in config.controllers)


def in_words(hashes: Hashes | None) -> dict[str, str]:
    """Each hash, by what it is of."""
    if hashes is None:
        return {}
    words = {"code of ranloop": hashes["ranloop"]}
    for name, controller in hashes["controllers"].items():
        if controller["code"] != hashes["ranloop"]:
            words[f"code of {name}"] = controller["code"]
        if "state" in controller:
            words[f"state of {name}"] = controller["state"]
        words |= {f"content of {file} ({name})": found for file, found in controller.get("files", {}).items()}
    return words | {f"content of {file}": found for file, found in hashes["files"].items()}


@cache
def ranloop_hash() -> str:
    """The built-in controllers, their solvers and the emulator are all part of it."""
    paths = [Path(folder, name) for folder, _, names in os.walk(_PACKAGE, followlinks=True) for name in names]
    return _hash(_content(path) for path in sorted(paths) if path.suffix in _SOURCES)


def _hash(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:_DIGITS]


@cache
def _content_of_version(path: Path, _version: tuple[int, ...]) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _content(path: Path) -> bytes:
    """A sweep asks once for each of its points, so a large file is read again only if it has changed."""
    try:
        status = path.stat()
        read = _content_of_version if status.st_size > 2**20 else _content_of_version.__wrapped__
        return read(path, (status.st_ino, status.st_size, status.st_ctime_ns))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}; check the path") from None


def _code_hash(kind: type, folders: Sequence[str]) -> str:
    """Of the modules of the class and its bases, and of the user's own modules that those import."""
    parts, sources = [], dict[Path, None]()
    for each in kind.__mro__:
        top = each.__module__.partition(".")[0]
        if top == "ranloop" or top in sys.stdlib_module_names:
            continue
        file = getattr(sys.modules.get(each.__module__), "__file__", None)
        if file and os.path.isfile(file):  # noqa: PTH113
            path = Path(file).resolve()
            root = path.parents[min(each.__module__.count(".") + (path.stem == "__init__"), len(path.parents) - 1)]
            installed = root in {Path(sysconfig.get_path(name)).resolve() for name in ("purelib", "platlib")}
            _add_with_imports(path, [*map(Path, folders), root], top if installed else None, sources)
        else:  # it was made in a notebook
            parts += [repr((name, _description(value))).encode() for name, value in vars(each).items()]
    return _hash([*parts, *sorted(map(_content, sources))])


def _add_with_imports(path: Path, roots: Sequence[Path], only: str | None, found: dict[Path, None]) -> None:
    """`only` is the package to stay within, where `roots` hold others' packages too."""
    if path in found:
        return
    found[path] = None
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return
    for node in nodes:
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        module, level = getattr(node, "module", None), getattr(node, "level", 0)
        for alias in node.names:
            names = [*(module.split(".") if module else ()), *alias.name.split(".")]
            if not level and (names[0] == "ranloop" or only not in (None, names[0])):
                continue
            for root in path.parents[level - 1 : level] if level else roots:
                for stem in (root.joinpath(*names[:depth]) for depth in range(1, len(names) + 1)):
                    for file in filter(os.path.isfile, (stem.with_suffix(".py"), stem / "__init__.py")):
                        _add_with_imports(file.resolve(), roots, only, found)


def _description(value: object) -> object:
    """Without addresses and line numbers, which change where the code does not."""
    value = getattr(value, "__func__", None) or getattr(value, "fget", None) or value
    if inspect.isfunction(value):
        used = [value.__globals__.get(name) for name in value.__code__.co_names]
        plain = [each for each in used if isinstance(each, int | float | str | tuple)]
        helpers = [each.__code__ for each in used if inspect.isfunction(each)]
        return _description([value.__code__, value.__defaults__, plain, helpers])
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _description(value.co_consts)
    if isinstance(value, list | tuple):
        return [*map(_description, value)]
    return value if isinstance(value, int | float | str) else type(value).__name__


def _state_hash(controller: object) -> str:
    """Of what an object holds, such as the weights that it has learned."""
    state = {name: value for name, value in getattr(controller, "__dict__", {}).items() if name != "network"}
    parts = []
    for name, value in sorted(state.items()):
        with suppress(Exception):  # an open file, say, which is no part of what it has learned
            parts += [name.encode(), cloudpickle.dumps(value)]
    return _hash(parts)


def _named_files(options: Mapping[str, Any], folders: Sequence[str]) -> dict[str, str]:
    """By the name as it was written. A folder counts with all that it holds."""
    found = {}
    for name in _texts(options):
        places = (os.path.join(folder, os.path.expanduser(name)) for folder in ("", *folders))  # noqa: PTH111, PTH118
        path = next((Path(place) for place in places if name and os.path.exists(place)), None)  # noqa: PTH110
        with suppress(InputError, OSError):  # an option that only looks like a file's name must not stop a run
            if path and path.is_file():
                found[name] = _hash([_content(path)])
            elif path and path.is_dir() and not Path.cwd().is_relative_to(path.resolve()):
                inside = list(islice(path.rglob("*"), _MOST_FILES + 1))
                if len(inside) <= _MOST_FILES:
                    found[name] = _hash(_content(file) for file in sorted(inside) if file.is_file())
    return found


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str | Path):
        yield str(value)
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(each)
