"""What a user can set on `fpga` and `fpga-model`. The config's `fpga` section converts to it."""

from dataclasses import dataclass, field

from ranloop.hw.fpga.design import Design

MOST_STEPS = 10_000_000


@dataclass(frozen=True, slots=True)
class FpgaSettings:
    port: str | None = None  # a device, or a pyserial URL
    baud: int = Design().baud
    timeout_s: float = 0.05  # for a reply, beyond its time on the line; it doubles with each retry
    retries: int = 4
    reads: int | None = None  # here and below, None leaves it to the algorithm
    steps: int | None = None
    model: Design = field(default_factory=Design)  # the gateware that `fpga-model` plays
