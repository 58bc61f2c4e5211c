"""The channel emulator's clocks: it passes samples on as soon as every sender has given its own, and no faster than
real time.

Downlink and uplink have a clock each. A modem writes ahead of what it has read, and each direction lives on the
other's lead: with one clock, a UE that skips a write while it finds the frame would wait for itself.
"""

import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from time import monotonic

import numpy as np

from ranloop.hw.channel.blocks import HEADER, SAMPLE_BYTES
from ranloop.hw.channel.fading import Fading
from ranloop.hw.channel.mixer import Links, Mixer
from ranloop.hw.channel.port import Poller, Port

_FRAMES_PER_S = 100
_CATCH_UP_S = 0.01  # after a delay, it runs faster than real time for no more than this
_IDLE_LEAD_SLOTS = 2  # how far a direction with no sender may run ahead of the other
_LONGEST_WAIT_S = 0.05


@dataclass(frozen=True, slots=True)
class ChannelSettings:
    rate_hz: int
    slot_samples: int
    fading: Fading | None = None
    seed: int = 0
    stall_timeout_s: float = 10.0
    paced: bool = True
    frame_offsets: Sequence[int] = ()  # [cell]: its frames begin so many slots late


class Direction:
    def __init__(self, mixer: Mixer, time: int) -> None:
        self.mixer, self.time = mixer, time  # the next sample to go out
        self.senders: list[Port] = []
        self.receivers: list[Port] = []
        self._blocks = [each.data.cast("B") for each in mixer.blocks]

    def reachable(self, idle_limit: int) -> int:
        for port in self.receivers:
            if port.unsent and not port.stalled:
                return self.time
        horizons = [port.reader.horizon for port in self.senders if port.awaited]
        return min(horizons) if horizons else idle_limit

    def send_until(self, limit: int) -> None:
        """Sends one block."""
        mixer, start = self.mixer, self.time
        end = self.time = min(limit, start + mixer.longest_block)
        for index, port in enumerate(self.senders):
            mixer.horizons[index], port.latest = port.reader.horizon, end + mixer.lead
        listening = [port.connection is not None and port.start <= start and not port.unsent for port in self.receivers]
        mixer.listening[:] = listening
        mixer.mix(start, end)
        size = HEADER.size + SAMPLE_BYTES * (end - start)
        for port, block, listens in zip(self.receivers, self._blocks, listening, strict=True):
            if listens:
                HEADER.pack_into(block, 0, end - start, 1, start)
                port.send(block[:size])


class ChannelEmulator:
    """Joins base stations and UEs, each of which connects to its own listening socket. Call `turn` in a loop."""

    def __init__(
        self, settings: ChannelSettings, cells: Mapping[str, socket.socket], ues: Mapping[str, socket.socket],
        downlink: Links, uplink: Links,
    ) -> None:  # fmt: skip
        self.poller = Poller()
        self._settings, self._listeners = settings, [*cells.values(), *ues.values()]
        self._frame_samples = settings.rate_hz // _FRAMES_PER_S
        rng = np.random.default_rng(settings.seed)
        self.downlink, self.uplink = (
            Direction(Mixer(links, settings.rate_hz, settings.fading, rng), self._frame_samples)
            for links in (downlink, uplink)
        )
        self.cells = self.downlink.senders = self.uplink.receivers = self._ports(cells, self.downlink)
        self.ues = self.uplink.senders = self.downlink.receivers = self._ports(ues, self.uplink)
        self._all = self.cells + self.ues
        self.downlink.mixer.mix(0, 0)  # compiles
        self._origin_s = self._moved_s = monotonic()  # when the downlink's time was 0, had it kept real time
        self._mark = self.downlink.time
        self._wait_s = 0.0

    @property
    def time_s(self) -> float:
        """Radio time."""
        return self.downlink.time / self._settings.rate_hz

    def set_links(self, downlink: Links, uplink: Links) -> None:
        self.downlink.mixer.set_links(downlink)
        self.uplink.mixer.set_links(uplink)

    def turn(self) -> None:
        self.receive()
        self.advance()

    def receive(self) -> None:
        """Waits until there is something to do, and for at most 50 ms."""
        for port in self._all:
            port.acknowledge()
        self.poller.poll(self._wait_s)

    def pause(self, duration_s: float) -> None:
        """In place of a turn. Radio time stands still, and every modem waits."""
        self.poller.poll(duration_s)
        self._moved_s = monotonic()

    def advance(self) -> None:
        downlink, uplink, settings, now_s = self.downlink, self.uplink, self._settings, monotonic()
        idle_lead = _IDLE_LEAD_SLOTS * settings.slot_samples
        self._wait_s = _LONGEST_WAIT_S
        limit = downlink.reachable(uplink.time + idle_lead)
        if limit > downlink.time and settings.paced:
            self._origin_s = max(self._origin_s, now_s - self.time_s - _CATCH_UP_S)
            due = int((now_s - self._origin_s) * settings.rate_hz)
            limit, self._wait_s = min(limit, due - due % settings.slot_samples), 0.001
        if limit > downlink.time:
            downlink.send_until(limit)
            self._wait_s = 0 if downlink.time < limit or not self._has_senders(downlink) else self._wait_s
        limit = uplink.reachable(downlink.time + idle_lead)
        if limit > uplink.time:
            uplink.send_until(limit)
            self._wait_s = 0 if uplink.time < limit or not self._has_senders(downlink) else self._wait_s
        if downlink.time - self._mark >= settings.slot_samples:
            self._mark, self._moved_s = downlink.time, now_s
        elif now_s - self._moved_s > settings.stall_timeout_s:
            self._give_up_on_slowest(now_s)

    def close(self) -> None:
        for port in self._all:
            port.close()
        for listener in self._listeners:
            listener.close()
        self.poller.close()

    @staticmethod
    def _has_senders(direction: Direction) -> bool:
        return any(port.awaited for port in direction.senders)

    def _give_up_on_slowest(self, now_s: float) -> None:
        """All others wait for it, directly or through the other direction, and so have written further ahead."""
        full = [port for port in self._all if port.unsent and not port.stalled]
        holding = full or [port for port in self._all if port.awaited]
        slowest = min(holding, key=lambda port: port.reader.horizon, default=None)
        if slowest and now_s - slowest.moved_s > self._settings.stall_timeout_s:
            slowest.give_up()
            self._moved_s, self._wait_s = now_s, 0

    def _ports(self, listeners: Mapping[str, socket.socket], sending: Direction) -> list[Port]:
        ports = []
        for (name, listener), ring in zip(listeners.items(), sending.mixer.rings, strict=True):
            port = Port(name, ring.data.cast("B"), self._settings.slot_samples, self.poller)
            port.latest = sending.time + sending.mixer.lead
            self.poller.watch(listener.fileno(), partial(self._accept, listener, port))
            ports.append(port)
        return ports

    def _accept(self, listener: socket.socket, port: Port) -> None:
        with suppress(OSError):
            connection, _ = listener.accept()
            if port.connection:
                connection.close()
            elif port in self.ues:
                port.connect(connection, self.downlink.time)
            else:
                # A base station counts its frames from its first sample. Masks keep cells apart only if their
                # OFDM symbols line up.
                offsets, cell = self._settings.frame_offsets, self.cells.index(port)
                offset = self._settings.slot_samples * offsets[cell] if offsets else 0
                port.connect(connection, self.uplink.time + (offset - self.uplink.time) % self._frame_samples)
