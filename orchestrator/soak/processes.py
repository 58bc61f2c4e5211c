"""A testbed taken apart, so that each part can have its own faults: the orchestrator, each agent and each link."""

import os
import socket
import sqlite3
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import psutil

from ranloop.base.errors import InputError, RunError
from ranloop.orchestrator.child import Channel, Child, child_environment
from ranloop.orchestrator.config.loader import dump_config
from ranloop.orchestrator.config.rules.soak import lab_agents
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.launch.inventory import Inventory
from ranloop.orchestrator.radios.modem_faults import FOLDER_FACT
from ranloop.orchestrator.soak.lab_link import LabLink
from ranloop.orchestrator.soak.tcp_proxy import TcpProxy
from ranloop.orchestrator.telemetry.store import open_store, read_facts
from ranloop.orchestrator.testbed import Testbed

_EXIT_GRACE_S = 30
# libfaketime 0.9.10 fails every sleep until a time on the monotonic clock, which is how Python sleeps.
_SITECUSTOMIZE = """
import select, time

def sleep(seconds):
    select.select([], [], [], seconds)

time.sleep = sleep
"""


def find_faketime() -> Path | None:
    """Steps one process's wall clock. The host's is never touched."""
    return next(
        (path for top in ("lib*", "lib/*") for path in Path("/usr").glob(f"{top}/faketime/libfaketimeMT.so.1")), None
    )


class SoakProcesses:
    def __init__(
        self, config: Config, folder: Path, stack: ExitStack, faketime: Path | None, pause_ttis: list[int]
    ) -> None:
        """At each of `pause_ttis` the orchestrator says so on `channel`, and waits for an answer."""
        self.folder, self._pause_ttis = folder, pause_ttis
        self.channel: Channel
        self.lab: LabLink | None = None  # once a run with a lab has begun
        self.lab_agents = lab_agents(config)
        self._scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ranloop-soak-")))
        inventory = Inventory(config, Testbed(config).specs)
        if config.lab.air == "network" or any(spec.host for spec in inventory.specs):
            raise InputError("a soak runs only what it starts on this host; leave out lab.hosts and lab.air")
        self.names = [spec.name for spec in inventory.specs]
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.proxies = [stack.enter_context(closing(TcpProxy("127.0.0.1", port, config.seed))) for _ in inventory.specs]
        self._commands = [
            inventory.command(spec, f"tcp://127.0.0.1:{proxy.port}")
            for spec, proxy in zip(inventory.specs, self.proxies, strict=True)
        ]
        self.influx_proxy: TcpProxy | None = None
        self.inner = self._through_proxies(config, port, stack)
        (self._scratch / "config.yaml").write_text(dump_config(self.inner), encoding="utf-8")

        self._environment = child_environment()
        if faketime:
            self.step_clock(0)
            (self._scratch / "sitecustomize.py").write_text(_SITECUSTOMIZE)
            self._environment |= {
                "PYTHONPATH": os.pathsep.join(filter(None, [str(self._scratch), os.environ.get("PYTHONPATH")])),
                "LD_PRELOAD": str(faketime),
                "FAKETIME_TIMESTAMP_FILE": str(self._scratch / "clock"),
                "FAKETIME_CACHE_DURATION": "1",
                "FAKETIME_DONT_FAKE_MONOTONIC": "1",
                "FAKETIME_DISABLE_SHM": "1",
                "NO_FAKE_STAT": "1",
            }
        self.agents: dict[int, subprocess.Popen[bytes]] = {}
        self.start_orchestrator()
        stack.callback(self._end)

    def start_orchestrator(self, resume: bool = False) -> None:
        if resume:
            self.channel.close()
        child = Child("ranloop.orchestrator.soak.orchestrator_process", environment=self._environment)
        self.orchestrator, self.channel = child.process, child.channel
        self.channel.send((self.folder, None if resume else self._scratch / "config.yaml", self._pause_ttis))

    def start_agent(self, index: int) -> None:
        (self.folder / "logs").mkdir(exist_ok=True)
        with (self.folder / "logs" / f"{self.names[index]}.log").open("ab") as log:
            self.agents[index] = subprocess.Popen(
                self._commands[index],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=self._environment,
                process_group=0,
            )

    def await_start(self) -> int:
        """Starts the agents once the folder is there, and returns the monotonic time of TTI 0."""
        while self.orchestrator.poll() is None:
            facts = self.facts()
            if "epoch_ns" in facts:
                if FOLDER_FACT in facts:
                    self.lab = LabLink(Path(facts[FOLDER_FACT]), facts["epoch_ns"])
                return int(facts["epoch_ns"])
            for index in range(len(self.proxies) if facts else 0):
                if index not in self.agents:
                    self.start_agent(index)
            time.sleep(0.05)
        raise (InputError if self.orchestrator.returncode == 2 else RunError)("the soak's run did not start")

    def helpers(self, module: str) -> list[psutil.Process]:
        """The orchestrator's children that run `module`."""
        found = []
        with suppress(psutil.Error):
            for child in psutil.Process(self.orchestrator.pid).children():
                with suppress(psutil.Error):
                    found += [child] * any(word.endswith(module) for word in child.cmdline())
        return found

    def step_clock(self, offset_s: float) -> None:
        draft = self._scratch / "clock.draft"
        draft.write_text(f"{offset_s:+.0f}\n")
        draft.replace(self._scratch / "clock")

    def facts(self) -> dict[str, Any]:
        with suppress(InputError, sqlite3.Error), self.store() as store:
            return read_facts(store)
        return {}

    @contextmanager
    def store(self) -> Iterator[sqlite3.Connection]:
        with closing(open_store(self.folder)) as store, store:
            yield store

    def _through_proxies(self, config: Config, port: int, stack: ExitStack) -> Config:
        # Loopback would turn CURVE off, where the config's own address has it on.
        encryption = "curve" if config.control.curve else config.control.encryption
        control = config.control.model_copy(update={"bind": f"tcp://127.0.0.1:{port}", "encryption": encryption})
        changes: dict[str, Any] = {
            "control": control,
        }
        if config.influx and (url := urlsplit(config.influx.url)).scheme == "http":
            self.influx_proxy = stack.enter_context(closing(TcpProxy(url.hostname or "", url.port or 80)))
            near = url._replace(netloc=f"127.0.0.1:{self.influx_proxy.port}").geturl()
            changes["influx"] = config.influx.model_copy(update={"url": near})
        return config.with_manual_agents().model_copy(update=changes)

    def _end(self) -> None:
        self.orchestrator.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.orchestrator.wait(_EXIT_GRACE_S)
        for process in (self.orchestrator, *self.agents.values()):
            with process:
                process.kill()
        self.channel.close()
        if self.lab:
            self.lab.close()
