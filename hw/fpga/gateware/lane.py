"""One trial in each clock cycle, for the variables that share a block RAM."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import Component, In, Out

from ranloop.hw.fpga.design import Design

TEMPERATURE_BITS = 18  # as wide as a multiplier of the ECP5
TICKET_BITS = 11


class Lane(Component):  # type: ignore[misc]
    """A pipeline of three cycles: fetch a weight; add it to a field, and draw a threshold; compare.

    A variable's field is what the energy gains if it goes from 0 to 1. Its `ticket` is 0 if its flip fails the trial,
    and otherwise random, so that the highest ticket is a fair choice among those that pass.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        rows, groups = range(design.variables), range(design.groups)
        super().__init__({
            "write_row": In(rows), "write_group": In(groups), "weight": In(signed(design.weight_bits)),
            "write_coupling": In(1), "write_bias": In(1),
            "seed": In(32), "seeding": In(1), "random": Out(32),
            # The first cycle.
            "row": In(rows), "fetch_group": In(groups),
            # The second.
            "active": In(1), "group": In(groups), "fresh": In(1), "moved": In(1), "fell": In(1),
            "used": In(1), "value": In(1), "temperature": In(TEMPERATURE_BITS), "field": Out(signed(design.field_bits)),
            # The third.
            "offset": In(max(design.field_bits, 16) + 1), "ticket": Out(TICKET_BITS),
        })  # fmt: skip

    def elaborate(self, platform: Any) -> Any:
        m, design = Module(), self._design
        depth = design.variables * design.groups
        # The diagonal is never written, and stays 0: a flip leaves its own field alone.
        m.submodules.couplings = couplings = Memory(shape=self.weight.shape(), depth=depth, init=[])
        m.submodules.biases = biases = Memory(shape=self.weight.shape(), depth=design.groups, init=[])
        m.submodules.fields = fields = Memory(shape=self.field.shape(), depth=design.groups, init=[])
        coupling, bias, field = couplings.read_port(), biases.read_port(domain="comb"), fields.read_port(domain="comb")

        change, updated = Signal.like(self.weight), Signal.like(self.field)
        m.d.comb += [
            coupling.addr.eq(Cat(self.fetch_group, self.row)),
            # Never reading during a write spares the logic that would define what such a read gives.
            coupling.en.eq(~self.write_coupling),
            bias.addr.eq(self.group),
            field.addr.eq(self.group),
            self.field.eq(field.data),
            change.eq(Mux(self.moved, coupling.data, 0)),
            updated.eq(Mux(self.fresh, bias.data, field.data + negated_if(self.fell, change))),
        ]
        for memory, address, data, enable in (
            (couplings, Cat(self.write_group, self.write_row), self.weight, self.write_coupling),
            (biases, self.write_group, self.weight, self.write_bias),
            (fields, self.group, updated, self.active),
        ):
            port = memory.write_port()
            m.d.comb += [port.addr.eq(address), port.data.eq(data), port.en.eq(enable)]

        with m.If(self.seeding):
            m.d.sync += self.random.eq(self.seed)
        with m.Elif(self.active):
            m.d.sync += self.random.eq(_xorshift(self.random))

        # The zeros before the first one halve in chance with each more: -log2 of a uniform number, without a table.
        halvings = Signal(4, init=15)
        for bit in reversed(range(15)):
            with m.If(self.random[bit]):
                m.d.comb += halvings.eq(bit)
        threshold, priority = Signal(TEMPERATURE_BITS + 4), Signal(TICKET_BITS - 1)
        tried, value, used = Signal.like(updated), Signal(), Signal()
        m.d.sync += [
            threshold.eq((self.temperature * Cat(self.random[15:19], halvings))[4:]),
            priority.eq(self.random[-len(priority) :]),
            tried.eq(updated),
            value.eq(self.value),
            used.eq(self.active & self.used),
        ]
        with m.If(used & (negated_if(value, tried) <= threshold + self.offset)):
            m.d.comb += self.ticket.eq(Cat(priority, 1))
        return m


def negated_if(condition: Any, number: Any) -> Any:
    """One adder, where choosing between the number and its negation would take a multiplexer too."""
    return (number ^ condition.as_signed()) + condition


def _xorshift(state: Any) -> Any:
    state = (state ^ state.shift_left(13))[:32]
    state ^= state.shift_right(17)
    return (state ^ state.shift_left(5))[:32]
