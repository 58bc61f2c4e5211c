"""The checks that run on each machine of a lab. Another host gets its Probe as JSON, over SSH."""

import platform
import sys
from collections.abc import Iterator
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from time import monotonic, sleep

import zmq
from msgspec import Struct

from ranloop.agents.connection import Connection
from ranloop.agents.metering import open_meter
from ranloop.agents.protocol.keys import KeyFolder
from ranloop.agents.protocol.messages import VERSION, MeterSetup
from ranloop.base.errors import InputError
from ranloop.hw.meters.meter import MeterError
from ranloop.hw.meters.poller import first_reading_w
from ranloop.orchestrator.doctor import devices, timing
from ranloop.orchestrator.doctor.finding import Finding, failure

_REACH_TIMEOUT_S = 5.0


class Probe(Struct):
    urls: list[str] = []  # where the doctor listens, as the orchestrator will
    orchestrator_key: str | None = None
    meters: list[MeterSetup] = []
    serial_ports: list[str] = []


def run_probe(probe: Probe, keys: Path | None = None) -> Iterator[Finding]:
    yield _check_versions()
    for url in probe.urls:
        yield _check_reach(url, probe.orchestrator_key, keys)
    yield timing.check_jitter(timing.wake_up_lateness_us())
    yield timing.check_governor()
    if sys.platform == "linux":
        yield timing.check_realtime_rights()
    yield from devices.check_uhd()
    yield from devices.check_serial_ports(probe.serial_ports)
    yield from map(_check_meter, probe.meters)


def _check_versions() -> Finding:
    text = (
        f"ranloop {version('ranloop')} (protocol {VERSION}), Python {platform.python_version()}, "
        f"libzmq {zmq.zmq_version()}, NumPy {version('numpy')}, Numba {version('numba')}"
    )
    if zmq.has("curve"):
        return Finding("ok", "versions", text)
    return Finding("warn", "versions", f"{text}; this libzmq has no CURVE", "install pyzmq from its wheel")


def _check_reach(url: str, orchestrator_key: str | None, keys: Path | None) -> Finding:
    limit_s = monotonic() + _REACH_TIMEOUT_S
    try:
        with closing(Connection(url, credentials=KeyFolder(keys).credentials(orchestrator_key))) as connection:
            while monotonic() < limit_s:
                if connection.check_admission():
                    how = "and its key is admitted" if orchestrator_key else "in plain text"
                    return Finding("ok", "reachability", f"it reaches {url}, {how}")
                sleep(0.02)
    except InputError as error:
        return failure("reachability", error)
    fix = "see that control.advertise is this machine's address from there, and that no firewall closes the port"
    return Finding("fail", "reachability", f"it does not reach {url} in {_REACH_TIMEOUT_S:g} s", fix)


def _check_meter(setup: MeterSetup) -> Finding:
    try:
        with closing(open_meter(setup)) as meter:
            return Finding("ok", setup.place, f"{setup.source} reads {first_reading_w(meter):.4g} W")
    except (MeterError, InputError) as error:
        return failure(setup.place, error)
