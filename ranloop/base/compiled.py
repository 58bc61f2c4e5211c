"""The one way that code is compiled.

numba renews a cached kernel when the kernel's own file changes, and not when a function that it calls from
another file does. So a kernel calls compiled functions, and reads constants, of its own file only.
"""

import fcntl
import logging
import pickle
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compiles `function` on its first call and caches it on disk. It runs without the GIL."""
    return _cached(function)


def summing(function: Function) -> Function:
    """A kernel that is free to reorder a sum, without which none uses vector instructions."""
    return _cached(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: Function) -> Function:
    """A small piece of a kernel. Inlining spares the reference counting of its array arguments."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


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


class _QuickCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import its whole compiler, which takes longer than loading all of an agent's kernels.
        # Machine code needs only the runtime, and a kernel that is not in the cache still gets all of it.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # a file that a crash or a full disk cut short can fail to unpickle in any way
            with suppress(OSError):
                self.flush()  # or saving would trip over the same index
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._save_overload(signature, compiled)
        except (OSError, EOFError, pickle.UnpicklingError):  # the disk is full, or a damaged index cannot be replaced
            _warn_of_no_cache()


def _cached(function: Function, **options: object) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT
        return function
    try:
        dispatcher._cache = _QuickCache(function)
    except RuntimeError:
        _warn_of_no_cache()
    else:
        lock = Path(dispatcher._cache.cache_path, f"{function.__module__}.{function.__name__}.lock")
        dispatcher.compile = _in_turn(dispatcher.compile, lock)
    return cast(Function, dispatcher)


def _in_turn(load_or_compile: Callable[[Any], Any], lock: Path) -> Callable[[Any], Any]:
    """One process compiles a kernel, and the others load it. Two that saved at once could mix up its signatures."""

    def locked(signature: Any) -> Any:
        with ExitStack() as stack:
            with suppress(OSError):  # not every file system has locks
                fcntl.lockf(stack.enter_context(lock.open("a")), fcntl.LOCK_EX)
            return load_or_compile(signature)

    return locked


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "no folder can hold compiled kernels, so every start compiles them; set NUMBA_CACHE_DIR to a writable one"
    )
