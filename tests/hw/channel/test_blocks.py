from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from ranloop.hw.channel.blocks import HEADER, BlockReader, ProtocolError, block

CAPACITY = 64
quick = settings(max_examples=300, derandomize=True, deadline=None, database=None)


def feed_in_pieces(reader, stream, sizes, latest):
    for size in [*sizes, len(stream)]:
        reader.feed(memoryview(stream[:size]), latest)
        stream = stream[size:]


@quick
@given(
    st.lists(st.tuples(st.integers(-30, 150), st.binary(min_size=4, max_size=4 * CAPACITY)), max_size=8),
    st.lists(st.integers(0, 90), max_size=30),
)
def test_the_ring_holds_the_newest_samples_however_the_stream_is_cut(blocks, sizes):
    timeline, stream = b"", b""
    for gap, data in blocks:
        timestamp, samples = max(0, len(timeline) // 4 + gap), data[: len(data) // 4 * 4]
        stream += block(timestamp, samples)
        timeline = timeline.ljust(4 * timestamp, b"\0")
        timeline += samples[len(timeline) - 4 * timestamp :]
    ring = bytearray(4 * CAPACITY)
    reader = BlockReader(memoryview(ring))
    feed_in_pieces(reader, stream, sizes, 10_000)
    assert reader.horizon == len(timeline) // 4
    for place in range(max(0, len(timeline) - len(ring)), len(timeline)):
        assert ring[place % len(ring)] == timeline[place]


def numbers(bits):
    return st.one_of(st.integers(0, 80), st.integers(0, 2**bits - 1))


headers = st.builds(HEADER.pack, numbers(32), st.one_of(st.just(1), numbers(32)), numbers(64))


@quick
@given(st.lists(st.one_of(headers, st.binary(max_size=100)), max_size=10), st.lists(st.integers(0, 50), max_size=9))
def test_any_bytes_are_taken_or_refused_and_the_next_connection_is_served(parts, sizes):
    ring = bytearray(4 * CAPACITY)
    reader = BlockReader(memoryview(ring))
    with suppress(ProtocolError):
        feed_in_pieces(reader, b"".join(parts), sizes, 100)
    assert reader.horizon <= 100
    reader.reset()
    reader.feed(memoryview(block(2 * CAPACITY, b"abcd")), 200)
    assert (reader.horizon, ring[:4]) == (2 * CAPACITY + 1, b"abcd")
