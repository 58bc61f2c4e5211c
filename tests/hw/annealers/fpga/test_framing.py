from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from ranloop.hw.annealers.fpga.framing import Decoder, frame

# Long runs without a zero are where COBS has its edge.
messages = st.binary(min_size=1, max_size=40) | st.integers(245, 520).map(lambda length: b"\x07" * length)


def test_a_frame_ends_in_the_published_check_value_of_crc32():
    assert frame(b"123456789") == b"\x00\x0e123456789\x26\x39\xf4\xcb\x00"


@given(st.lists(st.tuples(st.binary(max_size=30), messages), max_size=6), st.lists(st.integers(0, 2000)))
def test_messages_come_through_any_noise_between_frames_and_any_cutting_up(parts, cuts):
    line = b"".join(noise + frame(message) for noise, message in parts)
    decoder = Decoder()
    pieces = [line[start:end] for start, end in pairwise([0, *sorted(cuts), None])]
    assert [message for piece in pieces for message in decoder.feed(piece)] == [message for _, message in parts]


@given(messages, st.data())
def test_a_damaged_frame_is_counted_and_never_gives_another_message(message, data):
    sent = frame(message)
    start = data.draw(st.integers(1, len(sent) - 2))
    end = data.draw(st.integers(start, len(sent) - 1))
    decoder = Decoder()
    got = decoder.feed(sent[:start] + data.draw(st.binary(max_size=8)) + sent[end:] + frame(b"next"))
    assert got in ([b"next"], [message, b"next"])
    assert len(got) == 2 or decoder.bad_frames or (start, end) == (1, len(sent) - 1)


def test_a_line_that_never_sends_a_zero_is_one_bad_frame():
    decoder = Decoder()
    for _ in range(50):
        assert decoder.feed(b"\x55" * 50_000) == []
    assert (decoder.feed(frame(b"at last")), decoder.bad_frames) == ([b"at last"], 1)
