"""Which agent reads which meter, and the share of it that each cell gets."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from ranloop.agents.protocol.messages import MeterSetup
from ranloop.base.errors import InputError
from ranloop.base.message_text import listed
from ranloop.hw.meters.scpi import Instrument
from ranloop.hw.radio.layout import Station
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.lab import Meter
from ranloop.orchestrator.radios.group import AgentSpec


def meter_setups(
    config: Config, specs: Sequence[AgentSpec], stations: Sequence[Station]
) -> dict[str, list[MeterSetup]]:
    """By agent. The cells that one meter covers get equal shares; each host's RAPL is a meter of its own."""
    named: dict[str, set[int]] = defaultdict(set)
    host_of: dict[int, str | None] = {}
    for spec in specs:
        for cell in range(spec.cells.start, spec.cells.stop):
            host_of[cell] = spec.host
            for name in filter(None, (spec.host, spec.name, stations[cell].name)):
                named[name].add(cell)

    setups: dict[str, list[MeterSetup]] = {spec.name: [] for spec in specs}
    read_by: dict[tuple[str, str | None], str] = {}
    for index, meter in enumerate(config.lab.meters):
        place = f"lab.meters[{index}]"
        cells = set(host_of) if meter.covers is None else {cell for name in meter.covers for cell in named[name]}
        if not cells:
            raise InputError(f"{place}.covers: no agent runs there; give that host one, or remove the meter")
        # An instrument on the network is one and the same from every host. Any other is the host's own.
        on_network = (meter.resource or "").upper().startswith("TCPIP")
        device = {cell: (meter.resource or "RAPL", None if on_network else host_of[cell]) for cell in cells}
        for each in set(device.values()):
            if meter.kind == "rapl" and read_by.setdefault(each, place) != place:
                raise InputError(f"{place}: {read_by[each]} counts that host's RAPL already; make them one entry")
        readers = [spec for spec in specs if not cells.isdisjoint(range(spec.cells.start, spec.cells.stop))]
        if meter.kind == "scpi" and not on_network and len(readers) > 1:
            raise InputError(
                f"{place}: only one agent can open {meter.resource}, but it covers cells of "
                f"{listed([spec.name for spec in readers])}; name one of them in `covers`"
            )
        sharers = Counter(device.values())
        for spec in readers:
            own = range(spec.cells.start, spec.cells.stop)
            shares = tuple(1 / sharers[device[cell]] if cell in cells else 0.0 for cell in own)
            setups[spec.name].append(MeterSetup(place, meter.interval, shares, meter.powercap, _instrument(meter)))
    return setups


def _instrument(meter: Meter) -> Instrument | None:
    if meter.resource is None:
        return None
    return Instrument(
        resource=meter.resource,
        queries=(meter.query,) if isinstance(meter.query, str) else tuple(meter.query),
        scale=meter.scale,
        setup=tuple(meter.setup),
        timeout_s=meter.timeout,
        termination={"lf": "\n", "cr": "\r", "crlf": "\r\n"}[meter.termination],
        baud=meter.baud,
        backend=meter.backend,
    )
