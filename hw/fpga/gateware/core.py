"""The annealer: every step tries all flips, a group in each cycle, and makes one of those that pass."""

from itertools import pairwise
from struct import calcsize
from typing import Any

from amaranth import Cat, Const, Module, Mux, ResetInserter, Signal, signed
from amaranth.lib.data import StructLayout
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import Component, In, Out

from ranloop.hw.annealers.fpga.protocol import COOLING_FRACTION_BITS, RUN, TEMPERATURE_FRACTION_BITS, Run
from ranloop.hw.fpga.design import RESULT_BYTES, Design
from ranloop.hw.fpga.gateware.lane import TICKET_BITS, Lane, negated_if

RUN_LAYOUT = StructLayout({name: 8 * calcsize(code) for name, code in zip(Run._fields, RUN.format[1:], strict=True)})
_SEED_STRIDE = 0x9E3779B9
_ENERGY_BYTES = 4


class Core(Component):  # type: ignore[misc]
    """`stop` clears all but the weights, and comes before each `start`. `size` and `run` then hold still.

    A write sets one side of the matrix.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        variable, place = range(design.variables), range(RESULT_BYTES + 1)
        super().__init__({
            "size": In(range(design.variables + 1)),
            "row": In(variable), "column": In(variable), "weight": In(signed(design.weight_bits)), "write": In(1),
            "run": In(RUN_LAYOUT), "start": In(1), "stop": In(1), "running": Out(1), "done": Out(1),
            "cycles": Out(64), "result_bytes": Out(place), "result_place": In(place), "result_byte": Out(8),
        })  # fmt: skip

    def elaborate(self, platform: Any) -> Any:
        m, design, run = Module(), self._design, self.run
        lanes = [Lane(design) for _ in range(design.lanes)]
        lane_bits = (design.lanes - 1).bit_length()
        m.submodules.results = results = Memory(shape=8, depth=RESULT_BYTES, init=[])
        store, fetch = results.write_port(), results.read_port()
        m.d.comb += [fetch.addr.eq(self.result_place), fetch.en.eq(~store.en), self.result_byte.eq(fetch.data)]

        state, best_state = Signal(design.variables), Signal(design.variables)
        energy, best_energy = Signal(signed(8 * _ENERGY_BYTES)), Signal(signed(8 * _ENERGY_BYTES))
        with m.If(energy < best_energy):
            m.d.sync += [best_energy.eq(energy), best_state.eq(state)]

        seed, temperature, offset = Signal(32), Signal(32), Signal.like(lanes[0].offset)
        reads_left, steps_left, hold_left = Signal.like(run.reads), Signal.like(run.steps), Signal.like(run.hold_steps)
        count = Signal(range(max(design.lanes, _ENERGY_BYTES + design.variables // 8)))
        last, flipped = Signal(range(design.variables)), Signal(range(design.variables))
        fresh, moved, fell, seeding, scanning = Signal(), Signal(), Signal(), Signal(), Signal()
        groups = [Signal(range(design.groups), name=f"group_{stage}") for stage in range(4)]
        active = Signal()
        m.d.sync += [last.eq(self.size - 1), active.eq(scanning)]
        m.d.sync += [later.eq(earlier) for earlier, later in pairwise(groups)]

        winner, winning_ticket = Signal(range(design.variables)), Signal(TICKET_BITS)
        ticket, lane_number = _tournament(m, [lane.ticket for lane in lanes])
        with m.If(ticket > winning_ticket):
            m.d.sync += [winning_ticket.eq(ticket), winner.eq(Cat(lane_number, groups[3]))]

        # Between scans the lanes show the winner's group, from which its flip is priced.
        group, values = Signal.like(groups[1]), Signal(design.lanes)
        m.d.comb += [
            group.eq(Mux(active, groups[1], winner[lane_bits:])),
            values.eq(state.word_select(group, design.lanes)),
        ]
        for number, lane in enumerate(lanes):
            m.submodules[f"lane_{number}"] = lane
            written = self.write & (self.column[:lane_bits] == number)
            m.d.comb += [
                lane.write_row.eq(self.row),
                lane.write_group.eq(self.column[lane_bits:]),
                lane.weight.eq(self.weight),
                lane.write_coupling.eq(written & (self.row != self.column)),
                lane.write_bias.eq(written & (self.row == self.column)),
                lane.seed.eq(lanes[number + 1].random if number + 1 < len(lanes) else seed | (seed == 0)),
                lane.seeding.eq(seeding),
                lane.row.eq(flipped),
                lane.fetch_group.eq(groups[0]),
                lane.active.eq(active),
                lane.group.eq(group),
                lane.fresh.eq(fresh),
                lane.moved.eq(moved),
                lane.fell.eq(fell),
                lane.used.eq((group != last[lane_bits:]) | (last[:lane_bits] >= number)),
                lane.value.eq(values[number]),
                lane.temperature.eq(temperature[TEMPERATURE_FRACTION_BITS:]),
                lane.offset.eq(offset),
            ]

        def after(cycles_less_one: Any) -> Any:
            ended = count == cycles_less_one
            m.d.sync += count.eq(Mux(ended, 0, count + 1))
            return m.If(ended)

        def flip() -> None:
            field, value = Signal.like(lanes[0].field), values.bit_select(winner[:lane_bits], 1)
            with m.Switch(winner[:lane_bits]):
                for number, lane in enumerate(lanes):
                    with m.Case(number):
                        m.d.comb += field.eq(lane.field)
            m.d.sync += [
                state.eq(state ^ (Const(1) << winner)),
                energy.eq(energy + negated_if(value, field)),
                flipped.eq(winner),
                fell.eq(value),
                offset.eq(0),
            ]

        with m.If(self.running):
            m.d.sync += self.cycles.eq(self.cycles + 1)
        with m.FSM() as fsm:
            with m.State("idle"), m.If(self.start):
                m.d.sync += [seed.eq(run.seed), reads_left.eq(run.reads)]
                m.next = "seed"
            with m.State("seed"):
                m.d.comb += seeding.eq(1)
                m.d.sync += seed.eq(seed + _SEED_STRIDE)
                with after(design.lanes - 1):
                    m.next = "begin"
            with m.State("begin"):
                m.d.sync += [each.eq(0) for each in (state, best_state, energy, best_energy, offset, winning_ticket)]
                m.d.sync += [temperature.eq(run.temperature), steps_left.eq(run.steps), hold_left.eq(run.hold_steps)]
                m.d.sync += [fresh.eq(1), reads_left.eq(reads_left - 1)]
                m.next = "scan"
            with m.State("scan"):
                m.d.comb += scanning.eq(1)
                m.d.sync += groups[0].eq(groups[0] + 1)
                with m.If(groups[0] == last[lane_bits:]):
                    m.d.sync += groups[0].eq(0)
                    m.next = "drain"
            with m.State("drain"), after(2):
                m.next = "flip"
            with m.State("flip"):
                m.d.sync += [fresh.eq(0), moved.eq(winning_ticket[-1]), winning_ticket.eq(0)]
                with m.If(winning_ticket[-1]):
                    flip()
                with m.Else():
                    m.d.sync += offset.eq(offset + run.offset_step)
                m.d.sync += [steps_left.eq(steps_left - 1), hold_left.eq(hold_left - 1)]
                with m.If(hold_left == 1):
                    cooled = (temperature * run.cooling)[COOLING_FRACTION_BITS:]
                    m.d.sync += [temperature.eq(cooled), hold_left.eq(run.hold_steps)]
                m.next = "scan"
                with m.If(steps_left == 1):
                    m.next = "settle"
            with m.State("settle"):  # the last flip may be the best
                m.next = "store"
            with m.State("store"):
                record = Cat(best_energy, best_state)
                m.d.comb += [store.addr.eq(self.result_bytes), store.data.eq(record.word_select(count, 8))]
                m.d.comb += store.en.eq(1)
                m.d.sync += self.result_bytes.eq(self.result_bytes + 1)
                with after(_ENERGY_BYTES + last[3:]):
                    m.next = "begin"
                    with m.If(reads_left == 0):
                        m.d.sync += self.done.eq(1)
                        m.next = "idle"
        m.d.comb += self.running.eq(~fsm.ongoing("idle"))
        return ResetInserter(self.stop)(m)


def _tournament(m: Any, tickets: list[Any]) -> tuple[Any, Any]:
    """The highest ticket and its lane, a cycle later. Of equal tickets the lowest lane wins."""
    rounds = (len(tickets) - 1).bit_length()
    entrants = [(ticket, Const(number, rounds)) for number, ticket in enumerate(tickets)]
    for played in range(rounds):
        domain = m.d.sync if played == (rounds - 1) // 2 else m.d.comb
        winners = []
        for low, high in zip(entrants[::2], entrants[1::2], strict=True):
            ticket, number = Signal(TICKET_BITS), Signal(rounds)
            domain += Cat(ticket, number).eq(Mux(high[0] > low[0], Cat(*high), Cat(*low)))
            winners.append((ticket, number))
        entrants = winners
    return entrants[0]
