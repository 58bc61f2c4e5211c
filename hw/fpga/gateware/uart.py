"""8N1 serial. Bits are timed by a phase accumulator, as 3 Mbaud does not divide the clock."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import Component, In, Out

from ranloop.hw.fpga.design import CLOCK_HZ

_PHASE_BITS = 20
_FRAME_BITS = 10


def _phase_step(baud: int) -> int:
    return round((baud << _PHASE_BITS) / CLOCK_HZ)


class UartReceiver(Component):  # type: ignore[misc]
    def __init__(self, baud: int) -> None:
        self._step = _phase_step(baud)
        super().__init__({"line": In(1, init=1), "byte": Out(8), "valid": Out(1)})

    def elaborate(self, platform: Any) -> Any:
        m = Module()
        level, before = Signal(init=1), Signal(init=1)
        m.submodules.synchronizer = FFSynchronizer(self.line, level, init=1)
        phase, bits_left = Signal(_PHASE_BITS), Signal(range(_FRAME_BITS + 1))
        advanced = phase + self._step
        m.d.sync += [phase.eq(advanced), before.eq(level), self.valid.eq(0)]
        with m.If(bits_left == 0):
            # Half a bit to the first sample, less the half cycle by which both the edge and the sample are late.
            m.d.sync += phase.eq(2 ** (_PHASE_BITS - 1) + self._step)
            with m.If(before & ~level):
                m.d.sync += bits_left.eq(_FRAME_BITS)
        with m.Elif(advanced[_PHASE_BITS]):
            m.d.sync += bits_left.eq(bits_left - 1)
            with m.If((bits_left == _FRAME_BITS) & level):  # a glitch, and no start bit
                m.d.sync += bits_left.eq(0)
            with m.Elif(bits_left == 1):
                m.d.sync += self.valid.eq(level)
            with m.Else():
                m.d.sync += self.byte.eq(Cat(self.byte[1:], level))
        return m


class UartTransmitter(Component):  # type: ignore[misc]
    def __init__(self, baud: int) -> None:
        self._step = _phase_step(baud)
        super().__init__({"line": Out(1, init=1), "byte": In(8), "valid": In(1), "ready": Out(1)})

    def elaborate(self, platform: Any) -> Any:
        m = Module()
        phase, bits_left, bits = Signal(_PHASE_BITS), Signal(range(_FRAME_BITS + 1)), Signal(8)
        advanced = phase + self._step
        m.d.comb += self.ready.eq(bits_left == 0)
        with m.If(self.ready), m.If(self.valid):
            m.d.sync += [self.line.eq(0), bits.eq(self.byte), bits_left.eq(_FRAME_BITS), phase.eq(self._step // 2)]
        with m.Else():
            m.d.sync += phase.eq(advanced)
            with m.If(advanced[_PHASE_BITS]):
                m.d.sync += [Cat(self.line, bits).eq(Cat(bits, 1)), bits_left.eq(bits_left - 1)]
        return m
