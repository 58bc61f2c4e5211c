"""An eNB that ranloop starts. It has a session and a log of its own, so it outlives whatever becomes of its agent."""

import logging
import os
import re
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from ranloop.agents.oai.scheduler import HOOK, stock_scheduler
from ranloop.agents.oai.setup import OaiLaunch
from ranloop.base.errors import InputError, RunError
from ranloop.hw.oai.compiler import ENB, PLUGIN, find_build
from ranloop.hw.oai.ring import Ring

log = logging.getLogger(__name__)

_EXIT_GRACE_S = 2.0
_QUOTED_LINES = 8


class EnbProcess:
    def __init__(self, launch: OaiLaunch, name: str, ring: Path, run: str) -> None:
        build, config = find_build(_path(launch.build_dir)), _path(launch.config)
        plugin = _path(launch.plugin) if launch.plugin else build / PLUGIN
        if not plugin.is_file() or plugin.stat().st_mtime_ns < (build / ENB).stat().st_mtime_ns:
            raise InputError(f"{plugin} is missing, or older than the eNB; run: ranloop oai build {build}")
        if re.search(r"[\s:]", str(plugin)):
            raise InputError(f"{plugin}: LD_PRELOAD takes no space or colon; put the plug-in elsewhere with --out")
        self._folder = _path(launch.work_dir or f"~/.local/state/ranloop/{name}")
        self.log_path = self._folder / f"enb-{run}.log"
        try:
            scheduler = launch.scheduler or stock_scheduler(config, launch.arguments)
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}; fix the config or work_dir of {name}") from None
        self._own_command = [str(build / ENB), "-O", str(config), *launch.arguments, *HOOK]
        # Through env, so that the wrapper neither loads the plug-in nor drops these.
        settings = [f"LD_PRELOAD={plugin}", f"RANLOOP_RING={ring}", f"RANLOOP_SCHEDULER={scheduler}"]
        self._command = [*launch.wrapper, "env", *settings, *self._own_command]
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        """Whether the one that this agent started last still is."""
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        try:
            with self.log_path.open("ab") as output:
                self._process = subprocess.Popen(
                    self._command,
                    cwd=self._folder,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                )
        except OSError as error:
            raise InputError(f"cannot start the eNB: {error.filename}: {error.strerror}") from None
        log.info("started the eNB; its log is %s", self.log_path)

    def adopt(self, ring: Ring) -> None:
        """One that an earlier agent left running will do, if it was started as this one would be."""
        with suppress(OSError):
            command = os.fsdecode(Path(f"/proc/{ring.pid}/cmdline").read_bytes()).split("\0")[:-1]
            if command[-len(self._own_command) :] != self._own_command:
                raise InputError(
                    f"an eNB (process {ring.pid}) already runs as this cell, with other arguments; "
                    f"end it with: ranloop oai stop {ring.path}"
                )
        log.info("took over the running eNB, process %d", ring.pid)

    def failure(self, what: str) -> RunError:
        lines = self.log_path.read_text(errors="replace").splitlines() if self.log_path.exists() else []
        last = [line for line in lines if line.strip()][-_QUOTED_LINES:]
        return RunError("\n".join([f"the eNB {what}. The end of {self.log_path}:", *last]))

    def stop(self, ring: Ring | None) -> None:
        if ring:
            stop_enb(ring)
        if self._process and self.running:
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
                self._process.wait()


def stop_enb(ring: Ring) -> None:
    """Asks first, so that it can switch its radio off."""
    for number in (signal.SIGTERM, signal.SIGKILL):
        try:
            if ring.alive:
                os.kill(ring.pid, number)
        except PermissionError:
            raise RunError(f"the eNB, process {ring.pid}, is another user's; end it as that user") from None
        except ProcessLookupError:
            pass
        limit_s = time.monotonic() + _EXIT_GRACE_S
        while ring.alive and time.monotonic() < limit_s:
            time.sleep(0.01)
    ring.path.unlink(missing_ok=True)


def _path(text: str) -> Path:
    return Path(text).expanduser().absolute()
