"""A software model of the board: the same replies to the same requests, down to the cycle count."""

import numpy as np

from ranloop.base.arrays import AnyArray
from ranloop.hw.annealers.fpga import protocol
from ranloop.hw.annealers.fpga.arithmetic import anneal_once, seeded_lanes
from ranloop.hw.annealers.fpga.framing import Decoder, frame
from ranloop.hw.annealers.fpga.protocol import Command, Kind, Run, Status
from ranloop.hw.fpga.design import MOST_PAYLOAD_BYTES, Design

_TRIALS_PER_POLL = 2_000_000  # it then answers BUSY, so that a long run can be given up between reads


class Model:
    busy = False  # it works only when it is asked for a result

    def __init__(self, design: Design) -> None:
        self._design, self._decoder = design, Decoder()
        self._weights = np.zeros((design.variables,) * 2, np.int64)
        self._size = 0
        self._run: Run | None = None
        anneal_once(self._weights, seeded_lanes(0, design.lanes), 1, 1, 0, 0, 0)  # compiles it

    def advance(self, received: bytes, baud: int) -> bytes:
        """What it sends back. It has no UART, so any baud rate will do."""
        head, replies = protocol.REQUEST_HEAD, b""
        for message in self._decoder.feed(received):
            if 0 <= len(message) - head.size <= MOST_PAYLOAD_BYTES and not message[0] & protocol.REPLY_BIT:
                command, sequence = head.unpack_from(message)
                status, payload = self._obey(command, message[head.size :])
                replies += frame(protocol.REPLY_HEAD.pack(command | protocol.REPLY_BIT, sequence, status) + payload)
        return replies

    def _obey(self, command: int, payload: bytes) -> tuple[Status, bytes]:
        changes = {
            Command.LOAD: self._load,
            Command.UPDATE: self._update,
            Command.RUN: self._start,
            Command.RESET: self._reset,
        }
        if command in changes:
            self._run = None
            return changes[Command(command)](payload), b""
        if command not in (Command.IDENTIFY, Command.RESULT):
            return Status.UNKNOWN_COMMAND, b""
        if payload:
            return Status.BAD_REQUEST, b""
        if command == Command.RESULT:
            return self._result()
        return Status.OK, protocol.IDENTITY.pack(*self._design.identity(Kind.MODEL))

    def _reset(self, payload: bytes) -> Status:
        self._size = 0
        return Status.BAD_REQUEST if payload else Status.OK

    def _load(self, payload: bytes) -> Status:
        if len(payload) < protocol.LOAD_HEAD.size:
            return Status.BAD_REQUEST
        size, row, column = protocol.LOAD_HEAD.unpack_from(payload)
        if size > self._design.variables:
            return Status.TOO_LARGE
        if size != self._size and (row or column):
            return Status.NO_PROBLEM
        self._size = size
        count, spare = divmod(len(payload) - protocol.LOAD_HEAD.size, protocol.WEIGHT.itemsize)
        weights = np.frombuffer(payload, protocol.WEIGHT, count, protocol.LOAD_HEAD.size)
        places = row * (row + 1) // 2 + column + np.arange(count)
        rows = (np.sqrt(8 * places + 1).astype(np.int64) - 1) // 2 if column <= row else np.full(count, row)
        return self._write(rows, places - rows * (rows + 1) // 2, weights, spare)

    def _update(self, payload: bytes) -> Status:
        count, spare = divmod(len(payload), protocol.ENTRY.itemsize)
        entries = np.frombuffer(payload, protocol.ENTRY, count)
        return self._write(entries["row"], entries["column"], entries["weight"], spare)

    def _write(self, rows: AnyArray, columns: AnyArray, weights: AnyArray, spare_bytes: int) -> Status:
        if not self._size:
            return Status.NO_PROBLEM
        good = np.logical_and.accumulate((rows < self._size) & (columns <= rows))
        unused_bits = 16 - self._design.weight_bits
        rows, columns, weights = rows[good], columns[good], weights[good] << unused_bits >> unused_bits
        self._weights[rows, columns] = self._weights[columns, rows] = weights
        return Status.OK if good.all() and not spare_bytes else Status.BAD_REQUEST

    def _start(self, payload: bytes) -> Status:
        if len(payload) != protocol.RUN.size:
            return Status.BAD_REQUEST
        run = Run(*protocol.RUN.unpack(payload))
        if not (run.reads and run.steps and run.hold_steps):
            return Status.BAD_REQUEST
        if run.reads > self._design.most_reads:
            return Status.TOO_LARGE
        if not self._size:
            return Status.NO_PROBLEM
        self._run, self._randoms = run, seeded_lanes(run.seed, self._design.lanes)
        self._records, self._reads_done = np.zeros(run.reads, protocol.read_record(self._size)), 0
        return Status.OK

    def _result(self) -> tuple[Status, bytes]:
        run, size = self._run, self._size
        if run is None:
            return Status.NO_RESULT, b""
        if self._reads_done == run.reads:
            return Status.OK, protocol.CYCLES.pack(self._design.cycles(size, run)) + self._records.tobytes()
        weights = self._weights[:size, :size].copy()
        end = min(run.reads, self._reads_done + 1 + _TRIALS_PER_POLL // (run.steps * size))
        for read in range(self._reads_done, end):
            energy, state = anneal_once(
                weights, self._randoms, run.steps, run.hold_steps, run.temperature, run.cooling, run.offset_step
            )
            self._records[read] = energy, np.packbits(state, bitorder="little")
        self._reads_done = end
        return Status.BUSY, b""  # even after the last read, or a driver would time this work as readback
