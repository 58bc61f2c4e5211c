"""Messages to bytes and back."""

from collections.abc import Callable
from typing import Any

import msgspec

from ranloop.agents.protocol.messages import FromAgent, FromOrchestrator, Hello

MAX_MESSAGE_BYTES = 32 * 2**20
# What a decoder raises for bytes that are no message.
MALFORMED = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)

encode: Callable[[FromAgent | FromOrchestrator], bytes] = msgspec.msgpack.Encoder().encode
decode_from_agent: Callable[[bytes], FromAgent] = msgspec.msgpack.Decoder(FromAgent).decode
decode_from_orchestrator: Callable[[bytes], FromOrchestrator] = msgspec.msgpack.Decoder(FromOrchestrator).decode


class _AnyHello(msgspec.Struct, array_like=True, tag=Hello.__struct_config__.tag):
    version: int


def hello_version(frame: bytes) -> int | None:
    """The version of a Hello, even one whose other fields this version cannot read."""
    try:
        return msgspec.msgpack.decode(frame, type=_AnyHello).version
    except MALFORMED:
        return None


def as_map(radio_setup: msgspec.Struct) -> dict[str, Any]:
    """A kind of radio's own message, as Setup.radio holds it."""
    fields: dict[str, Any] = msgspec.msgpack.decode(msgspec.msgpack.encode(radio_setup))
    return fields
