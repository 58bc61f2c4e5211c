"""The link's keys beside each other."""

from collections.abc import Iterator

from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config


def conflicts(config: Config) -> Iterator[Conflict]:
    control = config.control
    if control.bind.endswith(f":{control.air_port}"):
        yield "control.air_port control.bind", "control.air_port is the port of control.bind; give it another"
    if control.interface == "localhost":
        yield "control.bind", "control.bind takes an address or an interface, not a name; write 127.0.0.1"


def overview(config: Config) -> Iterator[Line]:
    control = config.control
    if delay_ttis := control.plan_delay_ttis:
        yield (
            "Plan delay",
            f"every plan takes effect {delay_ttis:,} TTIs ({1000 * delay_ttis * config.slot_s:g} ms) later",
        )
    if control.curve:
        yield "Encryption", "CURVE, with an allow-list"
    elif not control.on_loopback:
        yield "Encryption", "none: whoever reaches the port can join as an agent"
