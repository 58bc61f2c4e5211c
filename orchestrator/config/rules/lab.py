"""The lab's hosts and meters beside the agents and cells that they name."""

import re
from collections.abc import Iterator

from ranloop.agents.protocol.keys import NAME
from ranloop.base.message_text import listed, quoted
from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config


def conflicts(config: Config) -> Iterator[Conflict]:
    lab = config.lab
    agents = [spec.name for spec in config.agent_specs]
    yield from _host_conflicts(config, agents)
    if lab.meters and config.clock == "lockstep":
        yield (
            "lab.meters clock",
            "lab.meters: in lockstep a host runs flat out, so its power says nothing of the cells; "
            "use clock: realtime, or --set lab.meters=[]",
        )
    known = [*lab.hosts, *agents, *config.cell_names]
    for index, meter in enumerate(lab.meters):
        for name in set(meter.covers or ()).difference(known):
            yield (
                "lab.meters lab.hosts emulated oai",
                f"lab.meters[{index}].covers: {quoted(name)} is no host, agent or cell; "
                f"name any of {listed(known, 'or', 12)}",
            )


def _host_conflicts(config: Config, agents: list[str]) -> Iterator[Conflict]:
    lab = config.lab
    control, host_of = config.control, dict[str, str]()
    for name, host in lab.hosts.items():
        key = f"lab.hosts.{name}"
        if not re.fullmatch(NAME, name):
            yield "lab.hosts", f"lab.hosts: {quoted(name)} is not a name; use letters, digits, - and ."
        for agent in host.agents:
            if agent not in agents:
                fix = f"this testbed has {listed(agents)}"
                yield f"{key}.agents lab.hosts emulated oai", f"{key}.agents: there is no {quoted(agent)}; {fix}"
            elif host_of.setdefault(agent, name) != name:
                yield f"{key}.agents lab.hosts", f"{key}.agents: {agent} is on {host_of[agent]} too; keep one"
    lost = [name for name, host in lab.hosts.items() if not (host.advertise or control.address_for_hosts)]
    if lost:
        fix = (
            "bind this machine's address on the lab's network, as in tcp://192.0.2.1:5555"
            if control.on_loopback
            else "set control.advertise to this machine's name or address on the lab's network"
        )
        yield (
            "control.bind control.advertise lab.hosts",
            f"control.bind is {control.bind}, which gives {listed(lost)} no address to connect to; {fix}",
        )


def overview(config: Config) -> Iterator[Line]:
    lab = config.lab
    for name, host in lab.hosts.items():
        how = f"started over ssh to {host.ssh or name}" if host.launch == "ssh" else "started by you"
        yield "Host", f"{name}: {listed(host.agents) + ', ' if host.agents else ''}{how} (not contacted)"
    for meter in lab.meters:
        what = meter.resource or "each host's RAPL"
        yield "Meter", f"{what}, shared equally by the cells{f' of {listed(meter.covers)}' if meter.covers else ''}"
