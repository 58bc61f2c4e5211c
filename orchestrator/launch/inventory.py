"""A testbed's agents on the lab's hosts: where each runs, what it connects to, and how it is started."""

import os
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from ranloop.agents.protocol.keys import KeyFolder, public_text
from ranloop.base.errors import InputError
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.lab import Lab
from ranloop.orchestrator.launch.ssh import remote_command
from ranloop.orchestrator.radios.group import AgentSpec, Placement, RadioGroup
from ranloop.orchestrator.transport.auth import Admission, admission_from


class Inventory:
    def __init__(self, config: Config, specs: Sequence[AgentSpec]) -> None:
        self.config = config
        self.specs = [_placed(spec, config.lab) for spec in specs]

    @cached_property
    def admission(self) -> Admission | None:
        """None for plain text. Raises InputError where CURVE is called for and the keys are not in order."""
        control = self.config.control
        if not control.curve:
            return None
        folder = KeyFolder(control.key_folder)
        if control.encryption == "auto" and not os.path.lexists(folder.secret_file):
            raise InputError(
                f"control.bind: {control.bind} is beyond loopback, which needs CURVE, and {folder.path} has no key; "
                "run `ranloop keys enrol CONFIG`, or set control.encryption to insecure_plaintext"
            )
        return admission_from(folder)

    @property
    def public_key(self) -> str | None:
        return public_text(self.admission.own.public) if self.admission else None

    def url_from(self, host: str | None, bound_url: str) -> str:
        """How `host` reaches a socket that is bound at `bound_url`."""
        bound, _, port = bound_url.removeprefix("tcp://").rpartition(":")
        here = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}.get(bound, bound)
        return f"tcp://{here if host is None else self._address(host)}:{port}"

    def placement(self, group: RadioGroup, logs: Path | None = None) -> Placement:
        control, own = self.config.control, [spec for spec in self.specs if spec.key == group.key]
        return Placement(own, self.url_from, control.air_bind, control.curve, self.config.lab.air == "network", logs)

    def command(self, spec: AgentSpec, bound_url: str) -> list[str]:
        """Starts the agent, which ends when the command's standard input closes."""
        arguments = [*self._arguments(spec, bound_url), "--lifeline"]
        if spec.host is not None:
            return remote_command(self.config.lab, spec.host, arguments)
        # -P keeps a user's own random.py in the working directory from shadowing Python's.
        return [sys.executable, "-P", "-m", "ranloop", *arguments, *self._key_option(None)]

    def invitation(self, spec: AgentSpec, bound_url: str) -> str:
        """What to type, for an agent that ranloop does not start."""
        command = shlex.join(["ranloop", *self._arguments(spec, bound_url), *self._key_option(spec.host)])
        return f"waiting for{f', on {spec.host}' if spec.host else ''}: {command}"

    def _arguments(self, spec: AgentSpec, bound_url: str) -> list[str]:
        key = [f"--orchestrator-key={self.public_key}"] if self.public_key else []
        return ["agent", f"--connect={self.url_from(spec.host, bound_url)}", f"--name={spec.name}", *key]

    def _key_option(self, host: str | None) -> list[str]:
        folder = self.config.control.key_folder if host is None else self.config.lab.hosts[host].keys
        return [f"--keys={folder}"] if folder and self.admission else []

    def _address(self, host: str) -> str:
        address = self.config.lab.hosts[host].advertise or self.config.control.address_for_hosts
        assert address is not None  # the config's rules see to it
        return f"[{address}]" if ":" in address else address


def _placed(spec: AgentSpec, lab: Lab) -> AgentSpec:
    host = next((name for name, host in lab.hosts.items() if spec.name in host.agents), spec.host)
    if host is None:
        return spec
    if spec.host not in (None, host):
        raise InputError(f"lab.hosts.{host}.agents: {spec.name} has the host {spec.host} already; keep one")
    if host not in lab.hosts:
        raise InputError(f"{spec.name} is to run on {host}, which is not in lab.hosts; add it there")
    return replace(spec, host=host, launch=spec.launch and lab.hosts[host].launch == "ssh")
