"""CURVE keys, and the folder in which a machine keeps its own and its allow-list.

Keys are written in hex, since ZeroMQ's own Z85 has characters that shells, YAML and systemd would interpret. The
prefix tells a secret key from a public one. No message here repeats what it was given, which may be a secret.
"""

import os
import re
import secrets
import stat
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from ranloop.base.errors import InputError

NAME = r"[A-Za-z0-9][A-Za-z0-9_.@-]{0,62}"


@dataclass(frozen=True, slots=True)
class KeyPair:
    secret: bytes = field(repr=False)

    @classmethod
    def generate(cls) -> "KeyPair":
        return cls(secrets.token_bytes(32))

    @property
    def public(self) -> bytes:
        return bytes(z85.decode(zmq.curve_public(z85.encode(self.secret))))


@dataclass(frozen=True, slots=True)
class Credentials:
    """What the side that connects needs."""

    own: KeyPair
    server: bytes


def public_text(key: bytes) -> str:
    return f"public-{key.hex()}"


def parse_public(text: str, place: str) -> bytes:
    if text.startswith("secret-"):
        raise InputError(f"{place}: that is a secret key; give the public one, which `ranloop keys show` prints")
    if not re.fullmatch(r"public-[0-9a-f]{64}", text):
        raise InputError(f"{place}: is not a public key; give the whole line that `ranloop keys show` prints")
    return bytes.fromhex(text.removeprefix("public-"))


class KeyFolder:
    def __init__(self, path: Path | None = None) -> None:
        self.path = path or Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "ranloop" / "keys"
        self.secret_file, self.allowed_file = self.path / "secret", self.path / "allowed"

    def create(self) -> bool:
        """Makes this machine's key. False if there is one, which is kept."""
        if os.path.lexists(self.secret_file):
            return False
        self._write(self.secret_file, f"secret-{KeyPair.generate().secret.hex()}\n")
        return True

    def own(self) -> KeyPair:
        file, fix = self.secret_file, f"`ranloop keys new --keys {self.path}`"
        try:
            mode, text = file.stat().st_mode, file.read_text(errors="replace").strip()
        except FileNotFoundError:
            raise InputError(f"{file}: this machine has no key; make one with {fix}") from None
        except OSError as error:
            raise InputError(f"{file}: cannot be read: {error.strerror}; run as the user who owns it") from None
        if mode & (stat.S_IRWXG | stat.S_IRWXO):
            raise InputError(f"{file}: other users can get at this secret key; run `chmod 600 {file}`")
        if not re.fullmatch(r"secret-[0-9a-f]{64}", text):
            raise InputError(f"{file}: is not a secret key; remove it, and make another with {fix}")
        return KeyPair(bytes.fromhex(text.removeprefix("secret-")))

    def credentials(self, orchestrator_key: str | None) -> Credentials | None:
        """None, which is plain text, where no orchestrator's key is given."""
        if orchestrator_key is None:
            return None
        server = parse_public(orchestrator_key, "--orchestrator-key")
        return Credentials(self.own(), server)

    def allowed(self) -> dict[str, bytes]:
        """The allow-list, by name."""
        keys: dict[str, bytes] = {}
        for number, line in enumerate(self._allowed_lines(), 1):
            if words := _words(line):
                place = f"{self.allowed_file}:{number}"
                if len(words) != 2 or words[0] in keys:
                    raise InputError(f"{place}: write a name of its own, then a public key")
                keys[words[0]] = parse_public(words[1], place)
        return keys

    def allow(self, name: str, key: bytes) -> None:
        """Replaces the key that `name` had."""
        if not re.fullmatch(NAME, name):
            raise InputError("a key's name is up to 63 letters, digits and . _ @ -; use its host's name")
        self._rewrite(name, [f"{name} {public_text(key)}"])

    def revoke(self, name: str) -> None:
        if name not in (names := self.allowed()):
            raise InputError(f"{self.allowed_file}: no key has that name; it lists {', '.join(names) or 'none'}")
        self._rewrite(name, [])

    def _rewrite(self, name: str, added: list[str]) -> None:
        kept = [line for line in self._allowed_lines() if _words(line)[:1] != [name]]
        self._write(self.allowed_file, "".join(f"{line}\n" for line in kept + added))

    def _allowed_lines(self) -> list[str]:
        try:
            return self.allowed_file.read_text(errors="replace").splitlines()
        except FileNotFoundError:
            return []
        except OSError as error:
            raise InputError(f"{self.allowed_file}: cannot be read: {error.strerror}; check its owner") from None

    def _write(self, file: Path, text: str) -> None:
        """The draft is private from its first byte, and a reader never sees half a file."""
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile("w", dir=self.path, delete=False) as draft:
                draft.write(text)
            Path(draft.name).replace(file)
        except OSError as error:
            raise InputError(f"{self.path}: cannot write there: {error.strerror}; choose another folder") from None


def _words(line: str) -> list[str]:
    return line.partition("#")[0].split()
