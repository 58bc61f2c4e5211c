"""Problems with known answers, for the benchmarks."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import msgspec

from ranloop.base.errors import InputError

Case = TypeVar("Case")
Problem = TypeVar("Problem")


def read_cases(
    folder: Path | None, kind: str, shape: type[Case], problem_of: Callable[[Case], Problem]
) -> list[tuple[Problem, Case]]:
    """Those of `folder`/`kind`.jsonl, or none if it is absent."""
    if folder is None or not (path := folder / f"{kind}.jsonl").is_file():
        return []
    try:
        return [(problem_of(case), case) for case in msgspec.json.Decoder(shape).decode_lines(path.read_bytes())]
    except (OSError, ValueError, msgspec.DecodeError) as error:
        raise InputError(f"{path}: {error}; give problems with their answers under `expected`") from None
