"""Running a testbed from a program."""

import os
import sqlite3
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Self

from ranloop.base.errors import InputError, RunError
from ranloop.orchestrator.config.checks import warn_of_unused_keys
from ranloop.orchestrator.controllers.user import Given
from ranloop.orchestrator.detached import Detached
from ranloop.orchestrator.telemetry.folder import check_free, new_run_name
from ranloop.orchestrator.telemetry.store import open_store, read_facts
from ranloop.results import Run
from ranloop.settings import as_yaml, configure

_LOOK_EVERY_S = 0.05


class RunningTestbed:
    """A run that is under way, from `start`. Leaving its `with` block stops it."""

    def __init__(self, detached: Detached, folder: Path, classes: dict[str, Given]) -> None:
        self._detached, self._stopped, self._classes = detached, False, classes
        self.folder = folder
        """The run folder, which `load` reads while it grows."""

    @property
    def url(self) -> str:
        """Where agents connect."""
        return str(self._facts()["url"])

    def wait_for_tti(self, tti: int, timeout_s: float | None = None) -> Run:
        """Returns the run so far, once every cell's samples up to `tti` are stored."""
        if not self._await(lambda: self._sampled_tti() >= tti, timeout_s):
            raise RunError(f"{self.folder}: the run ended at TTI {self._sampled_tti()}, before {tti}")
        return Run(self.folder)

    def change(self, settings: Mapping[str, object]) -> int:
        """Changes keys as a step of `scenario` does, as soon as it can, and returns the first TTI under them.

        Raises InputError for a change that does not fit, and RunError for one that failed. The run goes on without it.
        """
        if not settings:
            raise InputError('change takes keys and values, like {"emulated.load_mbps": 9}')
        if self._detached.ended:
            raise RunError(f"{self.folder}: the run has ended, and cannot be changed")
        classes = dict(self._classes)
        values = as_yaml(dict(settings), classes)
        tti = self._detached.change(values, {name: classes[name] for name in classes.keys() - self._classes.keys()})
        self._classes = classes
        return tti

    def wait(self, timeout_s: float | None = None) -> Run:
        """Returns the run once it has ended. Raises RunError if it failed, or broke a mask."""
        self._await(lambda: False, timeout_s)
        ended = Run(self.folder)
        if error := ended.summary["error"]:
            raise RunError(f"{self.folder}: {error}")
        if ended.summary["mask_violations"]:
            raise RunError(f"{self.folder}: RBs were used outside the masks in force")
        return ended

    def stop(self) -> Run:
        """Ends the run early, with everything saved, and returns it as `wait` does."""
        self._interrupt()
        return self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, raised: type[BaseException] | None, *_: object) -> None:
        # The block's own exception says more than what the run makes of being stopped.
        with suppress(*((InputError, RunError) if raised else ())):
            self.stop()

    def _interrupt(self) -> None:
        if not self._stopped:
            self._stopped = True
            self._detached.interrupt()

    def _await(self, condition: Callable[[], bool], timeout_s: float | None = None) -> bool:
        """False if the run ended without it. Ctrl-C here stops the run."""
        started_s = time.monotonic()
        try:
            while not self._detached.ended:
                if condition():
                    return True
                if timeout_s is not None and time.monotonic() - started_s > timeout_s:
                    raise TimeoutError(f"{self.folder}: at TTI {self._sampled_tti()} after {timeout_s:g} s")
                time.sleep(_LOOK_EVERY_S)
        except KeyboardInterrupt:
            self._interrupt()
            with suppress(InputError, RunError):
                self._detached.join()
            raise
        self._detached.join()
        return condition()

    def _facts(self) -> dict[str, Any]:
        with suppress(InputError, sqlite3.Error), closing(open_store(self.folder)) as store:
            return read_facts(store)
        return {}

    def _sampled_tti(self) -> int:
        # From the newest row backwards, so that a look costs the same however long the run has been.
        newest = "SELECT tti FROM samples WHERE samples.cell = first ORDER BY id DESC LIMIT 1"
        query = f"SELECT min(coalesce(({newest}), 0)) FROM (SELECT min(cell) AS first FROM cells GROUP BY agent)"
        with suppress(InputError, sqlite3.Error), closing(open_store(self.folder)) as store:
            return int(store.execute(query).fetchone()[0] or 0)
        return 0


def start(
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, object] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> RunningTestbed:
    """Starts a testbed in processes of its own, and returns once it listens for agents. The arguments are `run`'s."""
    checked, classes = configure(config, settings)
    warn_of_unused_keys(checked, "run")
    folder = Path(Path("runs", new_run_name()) if out is None else out).absolute()
    check_free(folder)
    testbed = RunningTestbed(Detached(checked, folder, classes, progress), folder, classes)
    testbed._await(lambda: "url" in testbed._facts())
    return testbed


def run(
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, object] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Run:
    """Runs a testbed to its end, as `ranloop run` does.

    `config` is a YAML file, or None for the demo. `settings` change its keys, like {"emulated.sites": 7}, and a
    controller's class may stand for its name. `out` is the run folder, a new one in runs/ by default.
    Raises InputError for a bad config, and RunError for a run that failed.
    """
    return start(config, settings, out=out, progress=progress).wait()
