"""UDP by radio time between a cell and its UEs, from the emulator's traffic models.

Each modem's clock is how far it has written. A packet is stamped with the first slot that its sender has yet to
make, and its delay ends with the last slot that its receiver has read.
"""

import socket
import struct
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.agents.emulated.state import TOTALS
from ranloop.agents.emulated.traffic import Arrivals
from ranloop.agents.oai.traffic_log import Event, TrafficLog

UDP_PORT = 5201
_PAYLOAD = struct.Struct("<Iq")  # the packet's number and slot
_HEADER_BYTES = 28  # IP and UDP
_RECEIVE_BUFFER_BYTES, _SO_RCVBUFFORCE = 2**24, 33


def udp_socket() -> socket.socket:
    """Only for a namespace of the lab, in which there is no interface but loopback and the modem's."""
    made = socket.socket(type=socket.SOCK_DGRAM)
    with suppress(OSError):
        made.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _RECEIVE_BUFFER_BYTES)
    made.bind(("", UDP_PORT))
    made.setblocking(False)
    return made


class Flows:
    """One direction of one cell: a flow for each UE."""

    def __init__(self, setup: EmulatedSetup, cell: int, log: TrafficLog, uplink: bool) -> None:
        self._cell, self._slot_ns, self._log, self._uplink = cell, setup.numerology.slot_ns, log, uplink
        ues, self._bytes = setup.ues_per_cell, setup.traffic.packet_bits // 8
        self._padding = bytes(self._bytes - _HEADER_BYTES - _PAYLOAD.size)
        self._waiting_bits = np.zeros((1, ues), np.int64)
        self._sent, self._expected = [0] * ues, [0] * ues
        self._tti = 0
        own, totals = replace(setup, share=cell), np.zeros(1, TOTALS)
        Arrivals(own, self._waiting_bits.copy(), totals).arrive(0)  # compiles
        self._arrivals = Arrivals(own, self._waiting_bits, totals)
        self._offered, self._admitted = [0] * ues, [0] * ues

    def change(self, setup: EmulatedSetup) -> None:
        self._arrivals.change(replace(setup, share=self._cell))

    def offer(self, tti: int, send: Callable[[int, bytes], object], slot_of: Callable[[int], int]) -> None:
        """Sends what falls due up to `tti`. `slot_of(ue)` is the first slot that could carry it."""
        if self._tti > tti:
            return
        arrivals = self._arrivals
        while self._tti <= tti:
            arrivals.arrive(self._tti)
            self._tti += 1
        offered, admitted = arrivals.offered_bits[0].tolist(), arrivals.admitted_bits[0].tolist()
        for ue, bits in enumerate(offered):
            if bits > self._offered[ue]:
                new_bytes, taken_bytes = (bits - self._offered[ue]) // 8, (admitted[ue] - self._admitted[ue]) // 8
                self._log.add(Event.OFFERED, self._uplink, ue, new_bytes)
                if taken_bytes < new_bytes:
                    self._log.add(Event.DROPPED, self._uplink, ue, new_bytes - taken_bytes)
                for _ in range(taken_bytes // self._bytes):
                    with suppress(OSError):  # then its number is missed, and it counts as dropped
                        send(ue, _PAYLOAD.pack(self._sent[ue] % 2**32, slot_of(ue)) + self._padding)
                    self._sent[ue] += 1
        self._offered, self._admitted = offered, admitted

    def drop_waiting(self, ue: int) -> int:
        """For a UE that has gone: all that is on its way is lost. Returns the number of packets."""
        lost, self._expected[ue] = self._sent[ue] - self._expected[ue], self._sent[ue]
        if lost:
            self._waiting_bits[0, ue] -= 8 * self._bytes * lost
            self._log.add(Event.DROPPED, self._uplink, ue, self._bytes * lost)
        return lost

    def receive(self, ue: int, payload: bytes, slot: int) -> None:
        """`slot` is the first that the receiver has yet to read."""
        if len(payload) != self._bytes - _HEADER_BYTES:
            return
        number, sent_slot = _PAYLOAD.unpack_from(payload)
        # RLC delivers in order, so a packet that was passed over is lost.
        lost = (number - self._expected[ue]) % 2**32
        if self._expected[ue] + lost >= self._sent[ue]:
            return
        self._expected[ue] += lost + 1
        self._waiting_bits[0, ue] -= 8 * self._bytes * (lost + 1)
        if lost:
            self._log.add(Event.DROPPED, self._uplink, ue, self._bytes * lost)
        self._log.add(Event.DELIVERED, self._uplink, ue, self._bytes, max(1, slot - sent_slot) * self._slot_ns // 1000)
