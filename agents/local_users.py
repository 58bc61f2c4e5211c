"""Which users of this host may set an agent up in plain text.

Any of them can listen on a free loopback port, and a Setup can name a command to run, a class to import or a file to
write. Linux tells who owns each TCP socket, so this needs no secret, and works with any orchestrator's release.
"""

import os
import pwd
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path

from ranloop.agents.protocol.messages import Setup
from ranloop.agents.protocol.monitor import Address
from ranloop.base.errors import InputError

_TABLES = Path("/proc/net/tcp"), Path("/proc/net/tcp6")
_ESTABLISHED = "01"


def trusted_users(names: Iterable[str] = ()) -> set[int]:
    """Those named, and those who can run commands as this process anyway: root, its user, and whoever became that."""
    users = {0, os.geteuid(), *map(_user_id, names)}
    with suppress(KeyError, ValueError):
        users.add(int(os.environ["SUDO_UID"]))
    with suppress(OSError, ValueError):
        users.add(int(Path("/proc/self/loginuid").read_text()))
    return users


def is_harmless(setup: Setup) -> bool:
    """Emulated cells whose air is on the network run no command and write no file. A meter may load a library."""
    on_network = str(setup.radio.get("air_path")).startswith("tcp://")
    return setup.radio.get("kind") == "emulated" and on_network and not setup.meters


def is_local(address: Address) -> bool:
    """Whether it is on loopback, and the system tells who is there. WSL 1, for one, lists no sockets at all."""
    return _ip(address[0]).is_loopback and any(_sockets())


def socket_owner(address: Address, connected_to: Address) -> int | None:
    """The user whose process has that socket open. None if there is none: the kernel lists a closed one as root's."""
    wanted = [(_ip(host), port) for host, port in (address, connected_to)]
    for _, local, remote, state, _, _, _, user, _, inode, *_ in _sockets():
        if state == _ESTABLISHED and inode != "0" and [_listed(local), _listed(remote)] == wanted:
            return int(user)
    return None


def user_name(user: int) -> str:
    try:
        return pwd.getpwuid(user).pw_name
    except KeyError:
        return str(user)


def _user_id(name: str) -> int:
    try:
        return int(name) if name.isdecimal() else pwd.getpwnam(name).pw_uid
    except KeyError:
        raise InputError(f"--trust-user {name}: this host has no such user; give a login name or a user id") from None


def _sockets() -> Iterator[list[str]]:
    for table in filter(Path.exists, _TABLES):
        yield from map(str.split, table.read_text().splitlines()[1:])


def _listed(text: str) -> tuple[IPv4Address | IPv6Address, int]:
    """The kernel prints an address as 32-bit words, in this machine's byte order."""
    host, _, port = text.partition(":")
    words = (int(host[start : start + 8], 16).to_bytes(4, sys.byteorder) for start in range(0, len(host), 8))
    return _ip(b"".join(words)), int(port, 16)


def _ip(host: str | bytes) -> IPv4Address | IPv6Address:
    address = ip_address(host)
    return (isinstance(address, IPv6Address) and address.ipv4_mapped) or address
