from contextlib import suppress

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from ranloop.agents.protocol.arrays import pack, unpack
from ranloop.agents.protocol.codec import MALFORMED, decode_from_agent, decode_from_orchestrator, encode, hello_version
from ranloop.agents.protocol.messages import Ack, Acks, Heartbeat, Hello, Plan, Report, Reports, Sample

MESSAGES = [
    Hello(1, "emu-0", "ab", "ranloop", ("emulated",)),
    Report(7, 9, b"\1\0\2\0", {"gains": pack(np.ones((1, 2)))}),
    Reports([Report(7, 9, b"\1\0\2\0"), Report(8, 10, b"\1\0\2\0")]),
    Plan(0, 1, 199, {"masks": pack(np.eye(3, dtype=bool))}),
    Acks([Ack(0, 1, "applied", 1000, 2000, 200)]),
    Sample(100, 100, {"used_rbs": pack(np.ones(3))}, pack(np.ones(4, "f4"))),
    Heartbeat(5, {"overruns": 1}),
]


def test_a_report_has_the_bytes_that_the_manual_shows():
    assert encode(Report(7, 1000, b"\x0c\0\x05\0")).hex(" ") == "95 06 07 cd 03 e8 c4 04 0c 00 05 00 c0"


@given(arrays.arrays(st.sampled_from(["?", "u1", "<i2", "<i8", "<f4", "<f8", "<c8"]), arrays.array_shapes(min_side=0)))
def test_arrays_survive_the_wire(array):
    plan = decode_from_orchestrator(encode(Plan(0, 0, 0, {"x": pack(array.T)})))
    assert unpack(plan.arrays["x"]).dtype == array.dtype
    np.testing.assert_array_equal(unpack(plan.arrays["x"]), array.T)


@pytest.mark.parametrize("array", [["<f8", [2], b"short"], ["O", [1], b"12345678"], ["|u1", [-1, -1], b"1"]])
def test_an_array_that_lies_about_itself_is_malformed(array):
    with pytest.raises(MALFORMED):
        decode_from_orchestrator(msgspec.msgpack.encode([7, 0, 0, 0, {"masks": array}]))


def test_fields_from_a_later_release_are_ignored():
    assert decode_from_agent(msgspec.msgpack.encode([10, 5, {}, "new"])) == Heartbeat(5, {})


def test_the_version_can_be_read_from_any_hello():
    assert hello_version(msgspec.msgpack.encode([1, 9, {"all": "different"}])) == 9
    assert hello_version(b"\xff\xff") is None


@settings(max_examples=1500)
@given(st.sampled_from(MESSAGES), st.integers(0, 200), st.integers(0, 4), st.binary(max_size=6))
def test_a_damaged_message_is_refused_or_is_a_whole_message(message, at, cut, noise):
    frame = encode(message)
    at %= len(frame)
    for decode in (decode_from_agent, decode_from_orchestrator):
        with suppress(*MALFORMED):
            again = encode(decode(frame[:at] + noise + frame[at + cut :]))
            assert encode(decode(again)) == again
