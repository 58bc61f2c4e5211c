"""All the checks that a config calls for, machine by machine."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from importlib.metadata import version

import msgspec

from ranloop.agents.protocol.keys import KeyFolder
from ranloop.agents.protocol.messages import MeterSetup
from ranloop.base.errors import InputError, RunError
from ranloop.base.message_text import listed
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.doctor.finding import Finding, failure
from ranloop.orchestrator.doctor.probe import Probe, run_probe
from ranloop.orchestrator.doctor.services import check_dwave, check_influx
from ranloop.orchestrator.launch.inventory import Inventory
from ranloop.orchestrator.launch.meters import meter_setups
from ranloop.orchestrator.launch.ssh import ask_host
from ranloop.orchestrator.testbed import Testbed
from ranloop.orchestrator.transport.router import Router

_CLOUD_SAMPLERS = ("qpu", "hybrid")


def examine(config: Config) -> Iterator[tuple[str | None, Iterator[Finding]]]:
    """Each machine, this one first as None, with its findings. Read those before asking for the next machine."""
    with ExitStack() as stack:
        checks = _Checks(config, stack)
        yield None, checks.here()
        for name in config.lab.hosts:
            yield name, checks.on_host(name)


class _Checks:
    def __init__(self, config: Config, stack: ExitStack) -> None:
        testbed = Testbed(config)
        self._config, self._stack = config, stack
        self._inventory = Inventory(config, testbed.specs)
        self._meters = meter_setups(config, self._inventory.specs, testbed.stations)
        self._listening: list[str] = []
        self._public_key: str | None = None

    def here(self) -> Iterator[Finding]:
        config = self._config
        yield from self._listen()
        port = config.fpga.port if "fpga" in config.sampler_names else None
        devices = [port] if port and port.startswith("/") else []
        yield from run_probe(Probe(meters=self._meters_on(None), serial_ports=devices))
        yield check_influx(config.influx)
        yield check_dwave(config.samplers.leap, needed=not config.sampler_names.isdisjoint(_CLOUD_SAMPLERS))

    def on_host(self, name: str) -> Iterator[Finding]:
        lab = self._config.lab
        if not lab.hosts[name].over_ssh:
            yield Finding("note", "SSH", "not contacted, since it has no `ssh`", "run `ranloop doctor` there")
            return
        urls = [self._inventory.url_from(name, url) for url in self._listening]
        try:
            theirs, ours = ask_host(lab, name, ["--version"], with_keys=False), f"ranloop {version('ranloop')}"
            yield Finding("ok", "SSH", f"{lab.hosts[name].ssh or name} lets this user in")
            if theirs != ours:
                yield Finding("fail", "versions", f"it has {theirs[:60]}, not {ours}", "install one release on both")
                return
            request = msgspec.json.encode(Probe(urls, self._public_key, self._meters_on(name)))
            yield from msgspec.json.decode(ask_host(lab, name, ["doctor", "--probe"], request), type=list[Finding])
        except (InputError, RunError) as error:
            yield failure("SSH", error)
        except msgspec.DecodeError:
            yield Finding("fail", "SSH", "its answer cannot be read", "see that its shell prints nothing at logout")

    def _listen(self) -> Iterator[Finding]:
        """Opens the ports as a run would, for the hosts to call."""
        control = self._config.control
        try:
            admission = self._inventory.admission
        except InputError as error:
            yield failure("keys", error)
            return
        self._public_key = self._inventory.public_key
        if admission:
            allowed = listed(list(KeyFolder(control.key_folder).allowed())) or "no other"
            yield Finding("ok", "keys", f"CURVE is on, and admits this machine; on the allow-list: {allowed}")
        elif not control.on_loopback:
            fix = "remove control.encryption, and run `ranloop keys enrol CONFIG`"
            yield Finding("warn", "keys", "whoever reaches the port can join as an agent", fix)
        binds = {"control.bind": control.bind}
        for group in self._config.radio_groups:
            binds |= group.ports(self._inventory.placement(group))
        for place, bind in binds.items():
            try:
                self._listening.append(self._stack.enter_context(closing(Router(bind, admission, place))).url)
            except InputError as error:
                yield failure("ports", error)
            else:
                yield Finding("ok", "ports", f"{place}: {bind} is free")

    def _meters_on(self, host: str | None) -> list[MeterSetup]:
        specs = [spec for spec in self._inventory.specs if spec.host == host]
        return list({setup.place: setup for spec in specs for setup in self._meters[spec.name]}.values())
