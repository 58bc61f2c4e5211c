"""COBS and CRC-32, with a buffer in each direction."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import Component, In, Out

from ranloop.hw.annealers.fpga.protocol import REQUEST_HEAD
from ranloop.hw.fpga.design import BUFFER_BYTES, MOST_PAYLOAD_BYTES

_CRC_BYTES = 4
_LONGEST_CODE = 0xFF  # a block of this code ends without a zero


class Deframer(Component):  # type: ignore[misc]
    """Holds a frame only once its CRC is right, so a damaged one changes nothing.

    While `held`, `head` is the next byte of the message and `left` counts those not yet taken. Frames that arrive
    before `release` are dropped.
    """

    def __init__(self) -> None:
        super().__init__({
            "byte": In(8), "valid": In(1),
            "held": Out(1), "head": Out(8), "left": Out(range(BUFFER_BYTES)), "take": In(1), "release": In(1),
        })  # fmt: skip

    def elaborate(self, platform: Any) -> Any:
        m = Module()
        m.submodules.buffer = buffer = Memory(shape=8, depth=BUFFER_BYTES, init=[])
        m.submodules.crc = crc = CRC32_ISO_HDLC(8).create()
        write, read = buffer.write_port(), buffer.read_port()
        length, place = Signal(range(BUFFER_BYTES)), Signal(range(BUFFER_BYTES))
        block_left, zero_due, spoilt = Signal(8), Signal(), Signal()
        shortest = REQUEST_HEAD.size + _CRC_BYTES

        m.d.comb += [
            write.addr.eq(length),
            write.data.eq(Mux(block_left == 0, 0, self.byte)),
            crc.data.eq(write.data),
            crc.valid.eq(write.en),
            crc.start.eq(write.en & (length == 0)),
            read.addr.eq(place + self.take),
            self.head.eq(read.data),
        ]
        with m.If(self.release):
            m.d.sync += [self.held.eq(0), place.eq(0)]
        with m.Elif(self.take):
            m.d.sync += [place.eq(place + 1), self.left.eq(self.left - 1)]

        with m.If(self.valid & (self.byte == 0)):
            m.d.sync += [length.eq(0), block_left.eq(0), zero_due.eq(0), spoilt.eq(0)]
            with m.If(~spoilt & (block_left == 0) & (length >= shortest) & crc.match_detected):
                m.d.sync += [self.held.eq(1), self.left.eq(length - _CRC_BYTES)]
        with m.Elif(self.valid):
            with m.If(block_left == 0):
                m.d.sync += [block_left.eq(self.byte - 1), zero_due.eq(self.byte != _LONGEST_CODE)]
            with m.Else():
                m.d.sync += block_left.eq(block_left - 1)
            with m.If((block_left != 0) | zero_due):
                with m.If(self.held | (length == shortest + MOST_PAYLOAD_BYTES)):
                    m.d.sync += spoilt.eq(1)
                with m.Else():
                    m.d.comb += write.en.eq(1)
                    m.d.sync += length.eq(length + 1)
        return m


class Framer(Component):  # type: ignore[misc]
    """Takes a message byte by byte, each with `put` while `ready`, and on `finish` sends it as a frame.

    A block's code comes before its bytes, so its place in the buffer is skipped, and filled when the block ends.
    """

    def __init__(self) -> None:
        super().__init__({
            "data": In(8), "put": In(1), "finish": In(1), "ready": Out(1),
            "byte": Out(8), "valid": Out(1), "accepted": In(1),
        })  # fmt: skip

    def elaborate(self, platform: Any) -> Any:
        m = Module()
        m.submodules.buffer = buffer = Memory(shape=8, depth=BUFFER_BYTES, init=[])
        m.submodules.crc = crc = CRC32_ISO_HDLC(8).create()
        write, read = buffer.write_port(), buffer.read_port()
        end, code_place, place = (Signal(range(BUFFER_BYTES), init=init) for init in (1, 0, 0))
        code, crc_bytes = Signal(8, init=1), Signal(range(_CRC_BYTES))
        plain, encode, close_block = Signal(8), Signal(), Signal()
        full = code == _LONGEST_CODE

        with m.If(close_block | full | (encode & (plain == 0))):
            m.d.comb += [write.addr.eq(code_place), write.data.eq(code), write.en.eq(1)]
            m.d.sync += [code_place.eq(end), end.eq(end + 1), code.eq(1)]
        with m.Elif(encode):
            m.d.comb += [write.addr.eq(end), write.data.eq(plain), write.en.eq(1)]
            m.d.sync += [end.eq(end + 1), code.eq(code + 1)]

        m.d.comb += [crc.data.eq(self.data), read.addr.eq(place)]
        with m.FSM():
            with m.State("message"):
                m.d.comb += [self.ready.eq(~full), plain.eq(self.data), encode.eq(self.put & ~full)]
                m.d.comb += crc.valid.eq(encode)
                with m.If(self.finish):
                    m.next = "crc"
            with m.State("crc"), m.If(~full):
                m.d.comb += [plain.eq(crc.crc.word_select(crc_bytes, 8)), encode.eq(1)]
                m.d.sync += crc_bytes.eq(crc_bytes + 1)
                with m.If(crc_bytes == _CRC_BYTES - 1):
                    m.next = "close"
            with m.State("close"):
                m.d.comb += [close_block.eq(1), crc.start.eq(1)]
                m.next = "open"
            # A zero goes first too, so that noise on an idle line does not become part of the frame.
            with m.State("open"):
                m.d.comb += self.valid.eq(1)
                with m.If(self.accepted):
                    m.next = "send"
            with m.State("send"):
                last = place == code_place
                m.d.comb += [self.byte.eq(Mux(last, 0, read.data)), self.valid.eq(1)]
                with m.If(self.accepted & last):
                    m.d.sync += [place.eq(0), code_place.eq(0), end.eq(1)]
                    m.next = "message"
                with m.Elif(self.accepted):
                    m.d.sync += place.eq(place + 1)
        return m
