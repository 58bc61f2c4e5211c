"""Provides a run's air: a file in memory where one machine has all emulated agents, or else a relay."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from ranloop.agents.protocol.air import AirAddress
from ranloop.agents.protocol.keys import Credentials, KeyPair
from ranloop.base.errors import InputError, RunError
from ranloop.base.shared_memory import shared_file
from ranloop.orchestrator.child import Child
from ranloop.orchestrator.radios.emulated.relay import RelaySetup
from ranloop.orchestrator.radios.group import Medium, Placement


def is_networked(placement: Placement) -> bool:
    return bool(placement.specs) and (placement.networked or any(spec.host for spec in placement.specs))


def provide_air(placement: Placement, earlier_file: str | None = None) -> AbstractContextManager[Medium]:
    """`earlier_file` is the air of a run that is resumed, whose agents may still be on it."""
    return _relay(placement) if is_networked(placement) else _file(placement, earlier_file)


@contextmanager
def _file(placement: Placement, earlier: str | None) -> Iterator[Medium]:
    with shared_file("air", earlier) as path:
        # Agents that ranloop did not start outlive a killed orchestrator, and keep their air for a resumed run.
        temporary = (path,) if all(spec.launch for spec in placement.specs) else ()
        yield Medium(lambda _: path, facts={"air_file": path}, temporary_files=temporary)


@contextmanager
def _relay(placement: Placement) -> Iterator[Medium]:
    relay_key, agents_key = KeyPair.generate(), KeyPair.generate()
    credentials = Credentials(agents_key, relay_key.public) if placement.curve else None
    agents = len(placement.specs)
    relay = Child("ranloop.orchestrator.radios.emulated.relay")

    def supervise() -> None:
        if relay.process.poll() is not None:
            raise RunError("the air's relay has ended, so emulated cells no longer hear each other")

    try:
        relay.channel.block()
        relay.channel.send(RelaySetup(placement.bind, agents, relay_key if credentials else None, agents_key.public))
        url = next(iter(relay.channel), RunError("the air's relay did not start"))
        if isinstance(url, InputError | RunError):
            raise url
        yield Medium(lambda host: AirAddress(placement.url_from(host, url), credentials).encode(), supervise)
    finally:
        relay.end()
