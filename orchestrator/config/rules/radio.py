"""What the config asks of its radios, beside what they can do."""

from collections.abc import Iterator

from ranloop.base.message_text import listed
from ranloop.base.section import Conflict, Line
from ranloop.hw.radio import nr
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.controllers import OPTIONAL_CONTROLLERS


def conflicts(config: Config) -> Iterator[Conflict]:
    if not config.cells:
        yield "emulated.sites", "emulated.sites is 0, and there is no real cell; make it at least 1"
    yield from _standard(config)
    owners: dict[str, str] = {}
    for group in config.radio_groups:
        yield from group.conflicts()
        for name in dict.fromkeys(group.cell_names):
            if (other := owners.setdefault(name, group.key)) != group.key:
                yield f"{group.key} {other}", f"{group.key}: {name} is in {other} too; remove one, or rename it"
    yield from _capabilities(config)


def overview(config: Config) -> Iterator[Line]:
    radio = config.radio
    if radio.standard == "nr":
        numerology, duplex = radio.numerology, f"TDD {radio.tdd}" if radio.tdd else "FDD"
        band = f"{radio.rbs * numerology.rb_hz / 1e6:g} MHz at {radio.carrier_ghz:g} GHz"
        yield "Radio", f"NR at {radio.scs_khz} kHz, with slots of {numerology.slot_ns / 1e6:g} ms; {duplex}; {band}"


def _standard(config: Config) -> Iterator[Conflict]:
    radio = config.radio
    if radio.standard == "lte":
        if radio.scs_khz != 15:
            yield "radio.scs_khz radio.standard", "radio.scs_khz: LTE has only 15 kHz; set radio.standard to nr"
        return
    if radio.rbs > (most := nr.MOST_RBS[radio.scs_khz]):
        yield "radio.rbs radio.scs_khz", f"radio.rbs is {radio.rbs}, and NR has at most {most} at {radio.scs_khz} kHz"
    if radio.tdd and "D" not in radio.tdd:
        yield "radio.tdd", f"radio.tdd: {radio.tdd} has no downlink slot; add a D"
    if config.uplink.enabled and not radio.numerology.uplink_share:
        yield "radio.tdd uplink.enabled", f"radio.tdd: {radio.tdd} has no uplink slot; add a U, or turn uplink off"


def _capabilities(config: Config) -> Iterator[Conflict]:
    specs = config.agent_specs
    if config.clock == "lockstep" and (spec := next((spec for spec in specs if not spec.paced), None)):
        yield (
            f"clock {spec.key}",
            f"clock: {spec.described} keeps its own time, and cannot run in lockstep; use realtime",
        )
    if spec := next((spec for spec in specs if spec.capabilities.slot_ns != config.slot_ns), None):
        yield (
            f"{spec.key} {specs[0].key}",
            f"{spec.key}: {spec.described} has slots of {spec.capabilities.slot_ns / 1e6:g} ms, and "
            f"{specs[0].described} of {config.slot_ns / 1e6:g} ms; a testbed has one slot length, so leave one out",
        )
    for section in config.enabled_sections:
        for spec in specs:
            if not any(name.startswith(f"{section}_") for name in spec.capabilities.obeys):
                yield (
                    f"{section}.enabled {spec.key}",
                    f"{section}.enabled: {spec.described} obeys only {listed(spec.capabilities.obeys)}, and cannot "
                    f"{OPTIONAL_CONTROLLERS[section]}; turn {section} off, or leave such cells out",
                )
                break
