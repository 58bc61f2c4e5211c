"""The networked air's address and frames. They travel apart from the control messages, through a relay."""

import struct
from dataclasses import dataclass

from ranloop.agents.protocol.keys import Credentials, KeyPair

# The sender's share and a TTI, then its cells' rows of each lane as float32. The header alone asks to join.
HEADER = struct.Struct("<qq")


@dataclass(frozen=True, slots=True)
class AirAddress:
    """Under CURVE it carries keys made for this run alone, so that only its own agents can join."""

    url: str
    credentials: Credentials | None

    def encode(self) -> str:
        """For EmulatedSetup.air_path, and for nowhere else: it holds a secret."""
        keys = self.credentials
        return f"{self.url}#{keys.server.hex()}{keys.own.secret.hex()}" if keys else self.url

    @classmethod
    def decode(cls, air_path: str) -> "AirAddress | None":
        """None for the path of a file."""
        if not air_path.startswith("tcp://"):
            return None
        url, _, fragment = air_path.partition("#")
        keys = bytes.fromhex(fragment)
        return cls(url, Credentials(KeyPair(keys[32:]), keys[:32]) if keys else None)
