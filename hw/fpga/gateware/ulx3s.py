"""The annealer on a ULX3S, of version 2 or 3.0."""

from typing import Any

from amaranth import ClockDomain, ClockSignal, Module
from amaranth.lib.cdc import ResetSynchronizer
from amaranth.lib.wiring import Component, In, Out

from ranloop.hw.fpga.design import CLOCK_HZ, Design
from ranloop.hw.fpga.gateware.top import SerialAnnealer

# Each port's ball and pull, as in the board's own ulx3s_v20.lpf.
_PINS = {
    "oscillator": ("G2", "NONE"),
    "rx": ("M1", "UP"),  # from the FT231X
    "tx": ("L4", "UP"),
    "button": ("R1", "DOWN"),  # FIRE1
    "led": ("B2", "NONE"),  # LED 0
    "wifi_gpio0": ("L2", "UP"),  # held high, or the ESP32 may restart the board
}


class Ulx3s(Component):  # type: ignore[misc]
    def __init__(self, design: Design) -> None:
        self._design = design
        super().__init__(
            {"oscillator": In(1), "rx": In(1), "tx": Out(1), "button": In(1), "led": Out(1), "wifi_gpio0": Out(1)}
        )

    def elaborate(self, platform: Any) -> Any:
        m = Module()
        m.domains.sync = ClockDomain()
        m.submodules.reset = ResetSynchronizer(self.button)
        m.submodules.annealer = annealer = SerialAnnealer(self._design)
        m.d.comb += [
            ClockSignal().eq(self.oscillator),
            annealer.rx.eq(self.rx),
            annealer.simulated.eq(0),
            self.tx.eq(annealer.tx),
            self.led.eq(annealer.busy),
            self.wifi_gpio0.eq(1),
        ]
        return m


def constraints() -> str:
    """The text of an LPF file."""
    lines = [f'FREQUENCY PORT "oscillator" {CLOCK_HZ / 1e6:g} MHZ;']
    for port, (ball, pull) in _PINS.items():
        lines += [f'LOCATE COMP "{port}" SITE "{ball}";', f'IOBUF PORT "{port}" PULLMODE={pull} IO_TYPE=LVCMOS33;']
    return "\n".join(lines) + "\n"
