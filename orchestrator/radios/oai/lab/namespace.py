"""A network namespace with no name and no way out. The kernel removes it with its last process and socket."""

import ctypes
import fcntl
import os
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ranloop.base.errors import InputError

_CLONE_NEWNET = 0x40000000
_GET_FLAGS, _SET_FLAGS, _SET_ADDRESS, _SET_NETMASK = 0x8913, 0x8914, 0x8916, 0x891C
_FLAGS, _ADDRESS = struct.Struct("16sH22x"), struct.Struct("16sH2x4s16x")
_UP = 1
_OWN = "/proc/thread-self/ns/net"
_libc = ctypes.CDLL(None, use_errno=True)


class Namespace:
    def __init__(self) -> None:
        with _returning():
            if _libc.unshare(_CLONE_NEWNET):
                cause = os.strerror(ctypes.get_errno())
                raise InputError(f"oai_lab: cannot make a network namespace: {cause}; run ranloop as root")
            self._descriptor = os.open(_OWN, os.O_RDONLY)
            self._control = socket.socket(type=socket.SOCK_DGRAM)
            with suppress(OSError):  # or router solicitations would go on the air
                Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
        fcntl.ioctl(self._control, _SET_FLAGS, _FLAGS.pack(b"lo", _UP))
        self._addresses: set[str] = set()

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets and processes that this thread makes meanwhile are inside, and stay there."""
        with _returning():
            _enter(self._descriptor)
            yield

    def add_address(self, address: str) -> None:
        if address in self._addresses:
            return
        self._addresses.add(address)
        label = f"lo:{len(self._addresses)}".encode()
        for request, value in ((_SET_ADDRESS, address), (_SET_NETMASK, "255.255.255.255")):
            fcntl.ioctl(self._control, request, _ADDRESS.pack(label, socket.AF_INET, socket.inet_aton(value)))

    def is_up(self, interface: str) -> bool:
        try:
            answer = fcntl.ioctl(self._control, _GET_FLAGS, _FLAGS.pack(interface.encode(), 0))
        except OSError:
            return False
        return bool(_FLAGS.unpack(answer)[1] & _UP)

    def close(self) -> None:
        self._control.close()
        os.close(self._descriptor)


@contextmanager
def _returning() -> Iterator[None]:
    home = os.open(_OWN, os.O_RDONLY)
    try:
        yield
    finally:
        if not os.path.samestat(os.fstat(home), Path(_OWN).stat()):
            _enter(home)
        os.close(home)


def _enter(descriptor: int) -> None:
    if _libc.setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
