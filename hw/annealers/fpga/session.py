"""The protocol's commands, and what the host knows of the board's state."""

import math
from collections.abc import Iterator
from time import monotonic, sleep
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import AnyArray, IntArray
from ranloop.hw.annealers.errors import SamplerError
from ranloop.hw.annealers.fpga import protocol
from ranloop.hw.annealers.fpga.link import Link, LostStateError
from ranloop.hw.annealers.fpga.protocol import Command, Identity, Kind, Run, Status

_SIMULATION_SLOWNESS = 10.0
_RUN_TIMEOUT_S, _RUN_TIMEOUT_FACTOR = 1.0, 100  # a run has hung after this long, and so many times what it should take
_POLLING_SHARE = 1 / 16  # of the time waited so far, between two polls
_LONGEST_POLL_S = 0.02


class Result(NamedTuple):
    states: AnyArray  # [read, variable], 0 or 1
    energies: IntArray  # [read], by the board
    cycles: int
    readback_s: float


class Session:
    """Every method may raise SamplerError. Deadlines are on the monotonic clock."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.identity: Identity | None = None  # kept across reconnections, since results are labelled by it
        self._connected = False
        self._held: IntArray | None = None

    def connect(self, deadline_s: float = math.inf) -> Identity:
        if self._connected and self.identity:
            return self.identity
        place, reply = self.link.place, self._order(Command.IDENTIFY, b"", deadline_s)
        if reply and reply[0] != protocol.VERSION:
            raise SamplerError(
                f"{place}: the annealer speaks version {reply[0]} of the protocol, and not {protocol.VERSION}; "
                "load a bitstream from `ranloop fpga bitstream`"
            )
        identity = Identity(*protocol.IDENTITY.unpack(reply)) if len(reply) == protocol.IDENTITY.size else None
        if identity is None or not _plausible(identity):
            raise SamplerError(f"{place}: the identity {reply.hex()} is not one that docs/serial-protocol.md allows")
        if self.identity not in (None, identity):
            raise SamplerError(f"{place}: this is not the annealer that the run began with; put that one back")
        self.link.slowness = 1.0 if identity.kind == Kind.BOARD else _SIMULATION_SLOWNESS
        self._order(Command.RESET, b"", deadline_s)
        self.identity, self._connected = identity, True
        return identity

    def disconnect(self) -> None:
        self._connected, self._held = False, None
        self.link.close()

    def upload(self, weights: IntArray, deadline_s: float) -> None:
        """`weights` is a lower triangle. Only its changes are sent, where that is shorter."""
        room_bytes = self.connect(deadline_s).most_payload_bytes
        held, self._held = self._held, None
        command, payloads = Command.LOAD, list(load_payloads(weights, room_bytes))
        if held is not None and held.shape == weights.shape:
            updates = list(_update_payloads(held, weights, room_bytes))
            if sum(map(len, updates)) < sum(map(len, payloads)):
                command, payloads = Command.UPDATE, updates
        for payload in payloads:
            self._order(command, payload, deadline_s)
        self._held = weights

    def anneal(self, size: int, run: Run, deadline_s: float) -> Result:
        identity, record = self.connect(deadline_s), protocol.read_record(size)
        reply_bytes = protocol.CYCLES.size + run.reads * record.itemsize
        likely_s = run.reads * run.steps * (size / identity.lanes + 4) / identity.clock_hz
        timeout_s = self.link.slowness * (_RUN_TIMEOUT_S + _RUN_TIMEOUT_FACTOR * likely_s)
        self._order(Command.RUN, protocol.RUN.pack(*run), deadline_s)
        began_s = monotonic()
        while True:
            asked_s = monotonic()
            status, reply = self.link.ask(Command.RESULT, b"", deadline_s, reply_bytes)
            if status != Status.BUSY:
                break
            if asked_s - began_s > timeout_s:
                raise SamplerError(f"{self.link.place}: the annealer is still busy after {timeout_s:.1f} s; reset it")
            sleep(min((asked_s - began_s) * _POLLING_SHARE, _LONGEST_POLL_S))
        readback_s = monotonic() - asked_s
        self._need_ok(Command.RESULT, status)
        if len(reply) != reply_bytes:
            raise LostStateError(f"{self.link.place}: the result has {len(reply)} bytes, and not {reply_bytes}")
        reads = np.frombuffer(reply, record, offset=protocol.CYCLES.size)
        states = np.unpackbits(reads["state"], axis=1, count=size, bitorder="little").astype(np.int8)
        return Result(states, reads["energy"].astype(np.int64), protocol.CYCLES.unpack_from(reply)[0], readback_s)

    def _order(self, command: Command, payload: bytes, deadline_s: float) -> bytes:
        status, reply = self.link.ask(command, payload, deadline_s)
        self._need_ok(command, status)
        return reply

    def _need_ok(self, command: Command, status: int) -> None:
        if status in (Status.NO_PROBLEM, Status.NO_RESULT):
            raise LostStateError(f"{self.link.place}: the annealer forgot its problem; check its power supply")
        if status != Status.OK:
            name = Status(status).name if status in list(Status) else f"status {status}"
            raise SamplerError(f"{self.link.place}: the annealer refused {command.name} with {name}")


def _plausible(identity: Identity) -> bool:
    counts = (identity.variables, identity.lanes, identity.most_reads, identity.clock_hz)
    roomy = identity.most_payload_bytes >= protocol.RUN.size
    return identity.kind in list(Kind) and 2 <= identity.weight_bits <= 16 and roomy and all(counts)


def load_payloads(weights: IntArray, room_bytes: int) -> Iterator[bytes]:
    rows, columns = np.tril_indices(len(weights))
    values = weights[rows, columns].astype(protocol.WEIGHT)
    count = (room_bytes - protocol.LOAD_HEAD.size) // values.itemsize
    for first in range(0, len(values), count):
        yield protocol.LOAD_HEAD.pack(len(weights), rows[first], columns[first]) + values[first:][:count].tobytes()


def _update_payloads(held: IntArray, weights: IntArray, room_bytes: int) -> Iterator[bytes]:
    rows, columns = np.nonzero(held != weights)
    entries = np.empty(len(rows), protocol.ENTRY)
    entries["row"], entries["column"], entries["weight"] = rows, columns, weights[rows, columns]
    count = room_bytes // entries.itemsize
    for first in range(0, len(entries), count):
        yield entries[first:][:count].tobytes()
