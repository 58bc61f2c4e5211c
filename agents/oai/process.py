"""The OAI programs that ranloop starts. Each has a session and a log of its own."""

import ctypes
import logging
import os
import re
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ranloop.agents.oai.scheduler import HOOK, stock_scheduler
from ranloop.agents.oai.setup import OaiLaunch
from ranloop.base.errors import InputError, RunError
from ranloop.hw.oai.compiler import MODEMS, find_build
from ranloop.hw.oai.ring import Ring, remove_ring

log = logging.getLogger(__name__)

_EXIT_GRACE_S = 2.0
_WRAPPER_TIMEOUT_S = 20.0
_QUOTED_LINES, _QUOTED_BYTES = 8, 2**14
_PR_SET_PDEATHSIG = 1


class Modem:
    def __init__(self, what: str, command: list[str], folder: Path, log: Path, wrapper: Sequence[str] = ()) -> None:
        """`what` names it in messages."""
        self.log_path = log
        self._what, self._command, self._folder, self._wrapper = what, command, folder, wrapper
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        """Whether the one that was started last still is."""
        return self._process is not None and self._process.poll() is None

    def start(self, tied: bool = False) -> None:
        """One that is `tied` is killed when this thread ends, however it ends. Any other outlives it."""
        prctl = ctypes.CDLL(None).prctl
        try:
            with self.log_path.open("ab") as output:
                self._process = subprocess.Popen(
                    [*self._wrapper, *self._command],
                    cwd=self._folder,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                    preexec_fn=(lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))) if tied else None,
                )
        except OSError as error:
            raise InputError(f"cannot start {self._what}: {error.filename}: {error.strerror}") from None
        log.info("started %s; its log is %s", self._what, self.log_path)

    def ending(self) -> str | None:
        """How it ended, or None if it has not within a moment."""
        assert self._process
        try:
            code = self._process.wait(_EXIT_GRACE_S)
        except subprocess.TimeoutExpired:
            return None
        return f"has ended with {f'signal {-code}' if code < 0 else f'exit code {code}'}"

    def failure(self, what: str) -> RunError:
        lines = []
        with suppress(OSError), self.log_path.open("rb") as file:
            file.seek(max(0, self.log_path.stat().st_size - _QUOTED_BYTES))
            lines = file.read().decode(errors="replace").splitlines()
        last = [line for line in lines if line.strip()][-_QUOTED_LINES:]
        return RunError("\n".join([f"{self._what} {what}. The end of {self.log_path}:", *last]))

    def drop_priority(self) -> None:
        """Takes real-time priority from its threads."""
        if self._process and self.running:
            for thread in Path(f"/proc/{self._process.pid}/task").glob("*"):
                with suppress(OSError):
                    os.sched_setscheduler(int(thread.name), os.SCHED_OTHER, os.sched_param(0))

    def kill(self) -> None:
        """With all that it has started."""
        if self._process and self.running:
            _signal(-self._process.pid, signal.SIGKILL, self._wrapper)
            self._process.wait()


class EnbProcess(Modem):
    """A base station with the plug-in."""

    def __init__(self, launch: OaiLaunch, name: str, ring: Path, log: str | Path, standard: str = "lte") -> None:
        """A `log` that is no whole path is in its work_dir."""
        kind, build, config = MODEMS[standard], find_build(_path(launch.build_dir), standard), _path(launch.config)
        plugin = _path(launch.plugin) if launch.plugin else build / kind.plugin
        if not plugin.is_file() or plugin.stat().st_mtime_ns < (build / kind.program).stat().st_mtime_ns:
            raise InputError(f"{plugin} is missing, or older than the {kind.name}; run: ranloop oai build {build}")
        if re.search(r"[\s:]", str(plugin)):
            raise InputError(f"{plugin}: LD_PRELOAD takes no space or colon; put the plug-in elsewhere with --out")
        folder = _path(launch.work_dir or f"~/.local/state/ranloop/{name}")
        self._own_command = [str(build / kind.program), "-O", str(config), *launch.arguments]
        # Through env, so that the wrapper neither loads the plug-in nor drops these.
        settings = [f"LD_PRELOAD={plugin}", f"RANLOOP_RING={ring}"]
        try:
            if standard == "lte":
                self._own_command += HOOK
                settings.append(f"RANLOOP_SCHEDULER={launch.scheduler or stock_scheduler(config, launch.arguments)}")
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}; fix the config or work_dir of {name}") from None
        super().__init__(name, ["env", *settings, *self._own_command], folder, folder / log, launch.wrapper)

    def adopt(self, ring: Ring) -> None:
        """One that an earlier agent left running will do, if it was started as this one would be."""
        with suppress(OSError):
            command = os.fsdecode(Path(f"/proc/{ring.pid}/cmdline").read_bytes()).split("\0")[:-1]
            if command[-len(self._own_command) :] != self._own_command:
                raise InputError(
                    f"a base station (process {ring.pid}) already runs as this cell, with other arguments; "
                    f"end it with: ranloop oai stop {ring.path}"
                )
        log.info("took over the running base station, process %d", ring.pid)

    def stop(self, ring: Ring | None) -> None:
        if ring:
            stop_enb(ring, self._wrapper)
        self.kill()


def stop_enb(ring: Ring, wrapper: Sequence[str] = ()) -> None:
    """Asks first, so that it can switch its radio off. `wrapper` is the one that it was started under."""
    for number in (signal.SIGTERM, signal.SIGKILL):
        if ring.alive:
            _signal(ring.pid, number, wrapper)
        limit_s = time.monotonic() + _EXIT_GRACE_S
        while ring.alive and time.monotonic() < limit_s:
            time.sleep(0.01)
    remove_ring(ring.path)


def _signal(target: int, number: signal.Signals, wrapper: Sequence[str]) -> None:
    """A negative `target` is a process group. What a wrapper such as sudo has started, only that wrapper may end."""
    if wrapper and os.geteuid():
        # Through env, as it was started, so that the same rule of sudo allows it.
        command = [*wrapper, "env", "sh", "-c", f"kill -s {number.name.removeprefix('SIG')} -- {target}"]
        with suppress(OSError, subprocess.TimeoutExpired):
            done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_WRAPPER_TIMEOUT_S)
            if not done.returncode:
                return
    try:
        os.kill(target, number)
    except PermissionError:
        raise RunError(f"the base station, process {abs(target)}, is another user's; end it as that user") from None
    except ProcessLookupError:
        pass


def _path(text: str) -> Path:
    return Path(text).expanduser().absolute()
