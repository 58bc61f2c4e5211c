"""Running the programs that build the simulator and the bitstream."""

import subprocess
from collections.abc import Sequence
from pathlib import Path

from ranloop.base.errors import RunError

_LINES_SHOWN = 12


def run_tool(name: str, command: Sequence[str | Path], folder: Path) -> None:
    """Runs it in `folder`, and keeps its output there in NAME.log."""
    log = folder / f"{name}.log"
    with log.open("wb") as output:
        done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=output, check=False)
    if done.returncode:
        last = "\n".join(log.read_text(errors="replace").splitlines()[-_LINES_SHOWN:])
        raise RunError(f"{name} failed with code {done.returncode}:\n{last}")
