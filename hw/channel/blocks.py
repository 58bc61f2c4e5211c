"""The RF simulator's wire format. A block is a header, then int16 I and Q. The gaps between blocks are silence."""

import struct

HEADER = struct.Struct("<IIQ8x")  # samples, antennas, and the time of the first sample
SAMPLE_BYTES = 4


class ProtocolError(Exception):
    """What a modem sent is no stream of blocks."""


def block(timestamp: int, samples: bytes) -> bytes:
    return HEADER.pack(len(samples) // SAMPLE_BYTES, 1, timestamp) + samples


class BlockReader:
    """Puts one modem's blocks into its ring, however they are cut up. The ring holds the samples before `horizon`."""

    def __init__(self, ring: memoryview) -> None:
        self.horizon = 0  # the time up to which the modem has said what it sends
        self._ring, self._silence = ring, memoryview(bytes(len(ring)))
        self.reset()

    def reset(self) -> None:
        """For a new connection."""
        self._header = b""
        self._position = self._end = 0  # of the block being read, in bytes since time 0
        self._filled = SAMPLE_BYTES * self.horizon

    def feed(self, data: memoryview, latest: int) -> None:
        """A block may not end after the time `latest`, or it would overwrite samples that are still needed."""
        while data:
            if self._position < self._end:
                count = min(len(data), self._end - self._position)
                # Where blocks overlap, the first stands: it may be on the air already.
                repeated = min(count, self._filled - self._position)
                self._append(data[repeated:count])
                self._position += count
            else:
                count = HEADER.size - len(self._header)
                self._header += data[:count]
                if len(self._header) == HEADER.size:
                    self._begin(latest)
            data = data[count:]

    def _begin(self, latest: int) -> None:
        (samples, antennas, timestamp), self._header = HEADER.unpack(self._header), b""
        if antennas != 1:
            raise ProtocolError(f"sent a block for {antennas} antennas, and the channel emulator has one")
        if not 0 < SAMPLE_BYTES * samples <= len(self._ring):
            raise ProtocolError(f"sent a block of {samples} samples")
        if timestamp + samples > latest:
            raise ProtocolError(f"sent samples for the time {timestamp}, which is too far ahead")
        self._position, self._end = SAMPLE_BYTES * timestamp, SAMPLE_BYTES * (timestamp + samples)
        if self._position > self._filled:
            self._filled = max(self._filled, self._position - len(self._ring))
            self._append(self._silence[: self._position - self._filled])

    def _append(self, data: memoryview) -> None:
        start = self._filled % len(self._ring)
        room = len(self._ring) - start
        if len(data) <= room:
            self._ring[start : start + len(data)] = data
        else:
            self._ring[start:], self._ring[: len(data) - room] = data[:room], data[room:]
        self._filled += len(data)
        self.horizon = self._filled // SAMPLE_BYTES
