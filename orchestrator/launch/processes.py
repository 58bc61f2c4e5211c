"""The agent processes that ranloop starts itself."""

import subprocess
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from ranloop.base.errors import RunError
from ranloop.orchestrator.child import child_environment
from ranloop.orchestrator.telemetry.journal import Journal

_RESTART_PAUSE_S = 1.0
_EXIT_GRACE_S = 3.0


class AgentProcesses:
    """Each agent's standard input is its lifeline: it ends when we close that, or when we are killed."""

    def __init__(self, logs: Path, journal: Journal) -> None:
        self._logs, self._journal = logs, journal
        self._commands: dict[str, list[str]] = {}
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._started_s: dict[str, float] = {}

    def start(self, name: str, command: list[str]) -> None:
        self._logs.mkdir(exist_ok=True)
        self._commands[name], self._started_s[name] = command, time.monotonic()
        with self._log(name).open("ab") as log:
            self._processes[name] = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=child_environment(),
                process_group=0,
            )

    def supervise(self, restart: bool) -> None:
        """Starts again an agent that has ended, or fails the run."""
        for name, process in self._processes.items():
            if process.poll() is None:
                continue
            cause = f"ended with {_ending(process.returncode)}"
            if not restart:
                last = self._log(name).read_text(errors="replace").strip().rpartition("\n")[2]
                raise RunError(f"agent {name} {cause}. The last line of {self._log(name)}:\n{last}")
            if time.monotonic() - self._started_s[name] > _RESTART_PAUSE_S:
                self._journal.event("agent_restarted", name, f"{cause}; starting it again")
                _cut_lifeline(process)
                self.start(name, self._commands[name])

    def close(self) -> None:
        for process in self._processes.values():
            _cut_lifeline(process)
        limit_s = time.monotonic() + _EXIT_GRACE_S
        for process in self._processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(0, limit_s - time.monotonic()))
            process.kill()
            process.wait()

    def _log(self, name: str) -> Path:
        return self._logs / f"{quote(name, safe='')}.log"


def _cut_lifeline(process: subprocess.Popen[bytes]) -> None:
    if process.stdin:
        process.stdin.close()


def _ending(code: int) -> str:
    return f"signal {-code}" if code < 0 else f"exit code {code}"
