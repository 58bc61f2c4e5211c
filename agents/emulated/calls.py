"""A quicker way to call the kernels that run in every TTI."""

from collections.abc import Callable
from typing import Any, cast

from ranloop.base.compiled import Function


def fixed_types(compiled: Function) -> Function:
    """For a caller whose arguments keep their types and layouts: later calls go where the first one went.

    numba otherwise works out every argument's type on every call, which takes longer than a TTI of a few cells.
    """
    dispatcher: Any = compiled
    entry: Callable[..., Any] | None = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = dispatcher.compile(tuple(map(dispatcher.typeof_pyval, arguments)))
        return entry(*arguments)

    return cast(Function, call) if hasattr(dispatcher, "compile") else compiled
