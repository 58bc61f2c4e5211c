"""Keeps hold of an eNB's ring: finds it, starts the eNB if that is ours to do, and does so again after a crash."""

import logging
import time
from pathlib import Path

from ranloop.agents.oai.process import EnbProcess
from ranloop.agents.oai.setup import OaiSetup, check_cell
from ranloop.base.errors import InputError, RunError
from ranloop.hw.oai.ring import Ring, find_ring

log = logging.getLogger(__name__)

_RESTART_PAUSE_S = 1.0


class Enb:
    def __init__(self, setup: OaiSetup, run: str) -> None:
        self.ring: Ring | None = None  # only once its eNB is scheduling
        self.losses = 0
        self.adopted = False  # it was running before this agent came
        self._setup, self._path = setup, Path(setup.ring).expanduser()
        launch, log_name = setup.launch, f"enb-{run}.log"
        self._process = EnbProcess(launch, setup.name, self._path, log_name, setup.standard) if launch else None
        self._starting: Ring | None = None
        self._started_s = -_RESTART_PAUSE_S

    def wait(self) -> None:
        """Returns at the eNB's first TTI."""
        process, timeout_s = self._process, self._setup.start_timeout_s
        self._starting = find_ring(self._path)
        self.adopted = self._starting is not None
        if process and self._starting:
            process.adopt(self._starting)
        elif process:
            process.start()
        limit_s = time.monotonic() + timeout_s
        try:
            while not self._look():
                if process and not (self.adopted or process.running):
                    raise process.failure("ended before its first TTI")
                if time.monotonic() > limit_s:
                    if process:
                        raise process.failure(f"scheduled no TTI within start_timeout, {timeout_s:g} s")
                    raise RunError(
                        f"no eNB scheduled a TTI into {self._path} within {timeout_s:g} s; start it with "
                        "the plug-in, as `ranloop oai build` shows, or give this cell a build_dir and a config"
                    )
                time.sleep(0.02)
        except (InputError, RunError):
            self.close(stop=not self.adopted)
            raise

    def supervise(self) -> bool:
        """Never waits. True when `ring` has just become that of a new eNB."""
        if self.ring:
            if self.ring.alive:
                return False
            log.warning("the eNB has ended")
            self.ring.close()
            self.ring = None
            self.losses += 1
        if self._look():
            log.info("the eNB is back")
            return True
        rested = time.monotonic() > self._started_s + _RESTART_PAUSE_S
        if self._process and rested and not (self._process.running or self._starting):
            self._started_s = time.monotonic()
            self._process.start()
        return False

    def close(self, stop: bool) -> None:
        """An eNB that the user started is never stopped."""
        ring, self.ring, self._starting = self.ring or self._starting, None, None
        if self._process and stop:
            try:
                self._process.stop(ring)
            except (RunError, OSError) as error:
                log.warning("%s", error)
        elif self._process:
            log.warning("the eNB stays on the air; to end it: ranloop oai stop %s", self._path)
        if ring:
            ring.close()

    def _look(self) -> bool:
        if self._starting and not self._starting.alive:
            self._starting.close()
            self._starting = None
        ring = self._starting = self._starting or find_ring(self._path)
        if ring is None or not ring.written:
            return False
        check_cell(ring, self._setup)
        ring.claim()
        self.ring, self._starting = ring, None
        return True
