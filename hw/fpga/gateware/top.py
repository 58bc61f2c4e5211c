"""The whole annealer behind two wires: it takes requests apart, and answers them."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib.wiring import Component, In, Out

from ranloop.hw.annealers.fpga.protocol import IDENTITY, REPLY_BIT, RUN, Command, Kind, Status
from ranloop.hw.fpga.design import Design
from ranloop.hw.fpga.gateware.core import Core
from ranloop.hw.fpga.gateware.framing import Deframer, Framer
from ranloop.hw.fpga.gateware.uart import UartReceiver, UartTransmitter


class SerialAnnealer(Component):  # type: ignore[misc]
    """`simulated` is a strap: tied low on a board, and high by the simulator. `busy` is low when only a byte on `rx`
    could make anything happen."""

    def __init__(self, design: Design) -> None:
        self._design = design
        super().__init__({"rx": In(1, init=1), "tx": Out(1, init=1), "simulated": In(1), "busy": Out(1)})

    def elaborate(self, platform: Any) -> Any:
        m, design = Module(), self._design
        m.submodules.receiver = receiver = UartReceiver(design.baud)
        m.submodules.deframer = request = Deframer()
        m.submodules.core = core = Core(design)
        m.submodules.framer = reply = Framer()
        m.submodules.transmitter = transmitter = UartTransmitter(design.baud)
        m.d.comb += [
            receiver.line.eq(self.rx),
            request.byte.eq(receiver.byte),
            request.valid.eq(receiver.valid),
            transmitter.byte.eq(reply.byte),
            transmitter.valid.eq(reply.valid),
            reply.accepted.eq(transmitter.ready),
            self.tx.eq(transmitter.line),
        ]
        command, sequence, status = Signal(8), Signal(16), Signal(8)
        size, row, column, weight = Signal(16), Signal(16), Signal(16), Signal(16)
        count = Signal(range(RUN.size))
        m.d.comb += core.weight.eq(weight)

        def counted(value: Any, then: str) -> None:
            m.d.sync += count.eq(count + 1)
            with m.If(count == len(value) // 8 - 1):
                m.d.sync += count.eq(0)
                m.next = then

        def take(target: Any, then: str) -> None:
            with m.If(request.left == 0):
                m.d.sync += count.eq(0)
                answer(Status.BAD_REQUEST)
            with m.Else():
                m.d.comb += request.take.eq(1)
                m.d.sync += target.eq(Cat(target[8:], request.head))
                counted(target, then)

        def give(value: Any, then: str) -> None:
            m.d.comb += [reply.data.eq(value.word_select(count, 8)), reply.put.eq(1)]
            with m.If(reply.ready):
                counted(value, then)

        def answer(outcome: Any) -> None:
            m.d.sync += status.eq(outcome)
            m.next = "answer"

        with m.FSM() as fsm:
            with m.State("idle"), m.If(request.held):
                m.next = "head"
            with m.State("head"):
                take(Cat(command, sequence), "dispatch")
            with m.State("dispatch"):
                bare = request.left == 0
                with m.Switch(command):
                    with m.Case(Command.IDENTIFY):
                        answer(Mux(bare, Status.OK, Status.BAD_REQUEST))
                    with m.Case(Command.LOAD):
                        m.d.comb += core.stop.eq(1)
                        m.next = "load"
                    with m.Case(Command.UPDATE):
                        m.d.comb += core.stop.eq(1)
                        m.next = "more"
                    with m.Case(Command.RUN):
                        m.d.comb += core.stop.eq(1)
                        m.next = "run"
                    with m.Case(Command.RESULT):
                        progress = Mux(core.running, Status.BUSY, Mux(core.done, Status.OK, Status.NO_RESULT))
                        answer(Mux(bare, progress, Status.BAD_REQUEST))
                    with m.Case(Command.RESET):
                        m.d.comb += core.stop.eq(1)
                        m.d.sync += core.size.eq(0)
                        answer(Mux(bare, Status.OK, Status.BAD_REQUEST))
                    with m.Case("1-------"):  # a reply, which a looped line would otherwise pass round for ever
                        m.d.comb += request.release.eq(1)
                        m.next = "idle"
                    with m.Default():
                        answer(Status.UNKNOWN_COMMAND)

            with m.State("load"):
                take(Cat(size, row, column), "resize")
            with m.State("resize"):
                with m.If(size > design.variables):
                    answer(Status.TOO_LARGE)
                with m.Elif((size != core.size) & Cat(row, column).any()):
                    answer(Status.NO_PROBLEM)
                with m.Else():
                    m.d.sync += core.size.eq(size)
                    m.next = "more"
            with m.State("more"):
                with m.If(core.size == 0):
                    answer(Status.NO_PROBLEM)
                with m.Elif(request.left == 0):
                    answer(Status.OK)
                with m.Elif(command == Command.UPDATE):
                    m.next = "place"
                with m.Else():
                    m.next = "weight"
            with m.State("place"):
                take(Cat(row, column), "weight")
            with m.State("weight"):
                take(weight, "check")
            with m.State("check"):
                m.next = "write"
                with m.If((row >= core.size) | (column > row)):
                    answer(Status.BAD_REQUEST)
            with m.State("write"):
                m.d.comb += [core.row.eq(row), core.column.eq(column), core.write.eq(1)]
                m.next = "mirror"
            with m.State("mirror"):
                m.d.comb += [core.row.eq(column), core.column.eq(row), core.write.eq(1)]
                m.d.sync += [row.eq(row + (column == row)), column.eq(Mux(column == row, 0, column + 1))]
                m.next = "more"

            with m.State("run"):
                take(core.run.as_value(), "start")
            with m.State("start"):
                run = core.run
                with m.If((request.left != 0) | (run.reads == 0) | (run.steps == 0) | (run.hold_steps == 0)):
                    answer(Status.BAD_REQUEST)
                with m.Elif(run.reads > design.most_reads):
                    answer(Status.TOO_LARGE)
                with m.Elif(core.size == 0):
                    answer(Status.NO_PROBLEM)
                with m.Else():
                    m.d.comb += core.start.eq(1)
                    answer(Status.OK)

            with m.State("answer"):
                give(Cat(command | REPLY_BIT, sequence, status), "payload")
            with m.State("payload"):
                m.d.comb += request.release.eq(1)
                m.d.sync += core.result_place.eq(0)
                m.next = "finish"
                with m.If((status == Status.OK) & (command == Command.IDENTIFY)):
                    m.next = "identity"
                with m.If((status == Status.OK) & (command == Command.RESULT)):
                    m.next = "cycles"
            with m.State("identity"):
                give(Mux(self.simulated, self._identity(Kind.SIMULATED), self._identity(Kind.BOARD)), "finish")
            with m.State("cycles"):
                give(core.cycles, "fetch")
            with m.State("fetch"):
                m.next = "result"
                with m.If(core.result_place == core.result_bytes):
                    m.next = "finish"
            with m.State("result"):
                give(core.result_byte, "fetch")
                m.d.sync += core.result_place.eq(core.result_place + reply.ready)
            with m.State("finish"):
                m.d.comb += reply.finish.eq(1)
                m.next = "idle"
        m.d.sync += self.busy.eq(~fsm.ongoing("idle") | request.held | core.running | ~reply.ready | ~transmitter.ready)
        return m

    def _identity(self, kind: Kind) -> Any:
        return Const(int.from_bytes(IDENTITY.pack(*self._design.identity(kind)), "little"), 8 * IDENTITY.size)
