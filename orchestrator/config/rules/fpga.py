"""The FPGA annealer's keys beside each other."""

from collections.abc import Iterator

from ranloop.base.errors import InputError
from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config


def conflicts(config: Config) -> Iterator[Conflict]:
    fpga = config.fpga
    try:
        fpga.model.design()
    except InputError as error:
        yield "fpga.model.variables fpga.model.lanes", f"fpga.model: {error}"


def overview(config: Config) -> Iterator[Line]:
    fpga = config.fpga
    if fpga.port:
        yield "FPGA", f"{fpga.port} at {fpga.baud} baud"
