"""Classes that a config names as module:Class, or by the name of an entry point."""

import sys
import traceback
from collections.abc import Sequence
from importlib import import_module, invalidate_caches
from importlib.machinery import PathFinder
from operator import attrgetter

from ranloop.base.errors import InputError
from ranloop.base.message_text import closest

CLASS_PATTERN = r"^[\w.-]+:[\w.]+$"


def find_class(reference: str, folders: Sequence[str] | None, key: str) -> type:
    """Imports it, from `folders` or else from wherever Python finds it."""
    module_name, _, class_name = reference.partition(":")
    module_name, start = module_name.removesuffix(".py"), f"{key}: {reference}"
    top = module_name.partition(".")[0]
    invalidate_caches()
    # At the end, so that a user's random.py cannot stand in for a module that ranloop has yet to import.
    sys.path += [folder for folder in folders or () if folder not in sys.path]
    own = PathFinder.find_spec(top, list(folders or ()))
    try:
        module = import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            looked = " or ".join([*(folders or ()), "the installed packages"])
            raise InputError(
                f"{start}: there is no module {error.name} in {looked}; put it there, or its folder in python_path"
            ) from None
        raise InputError(f"{start}: importing it raised {fault_in(error, own.origin if own else None)}") from None
    found_at = getattr(sys.modules[top], "__file__", None)
    if own and own.origin and found_at != own.origin:
        raise InputError(f"{start}: Python takes {top} from {found_at or 'itself'}, not {own.origin}; rename yours")
    try:
        found = attrgetter(class_name)(module)
    except AttributeError:
        near = closest(class_name, [name for name, value in vars(module).items() if isinstance(value, type)])
        fix = f"did you mean {near}?" if near else "name one of its classes"
        raise InputError(f"{start}: {module_name} has no {class_name}; {fix}") from None
    if not isinstance(found, type):
        raise InputError(f"{start}: is a {type(found).__name__}; name a class")
    return found


def fault_in(error: BaseException, file: str | None) -> str:
    """In one line, with the last place in `file` that it came through."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return f"{type(error).__name__}: {error}" + (f" ({file}:{frames[-1].lineno})" if frames else "")


def registered(group: str) -> dict[str, str]:
    """The module:Class of each name that an installed package offers under the entry point `group`."""
    from importlib.metadata import entry_points

    return {entry.name: entry.value for entry in entry_points(group=group)}
