"""How a soak has a lab kill its modems and start them again: messages over a socket in the lab's private folder."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

FOLDER_FACT = "lab_folder"


class Kill(NamedTuple):
    """The next may follow only after Recovered."""

    cells: list[str]
    station: bool  # the base station with all its UEs, or else UEs alone
    ue: int | None  # its place in the cell; all if None


class Restart(NamedTuple):
    """Of all that the last Kill named."""


class Clock(NamedTuple):
    """The lab sends one about every 20 ms, from the run's first TTI on."""

    at_ns: int  # monotonic
    radio_s: float


class Recovered(NamedTuple):
    """Every UE that was killed has attached again."""

    clock: Clock
    ues: list[tuple[str, int]]  # each one's cell and new RNTI
    lost_packets: int
    ttis_off_air: int  # summed over the base stations


def listen_for_soak(folder: Path) -> socket.socket:
    with _address(folder) as address:
        return socket.create_server(address, family=socket.AF_UNIX)


def connect_to_lab(folder: Path) -> socket.socket:
    end = socket.socket(socket.AF_UNIX)
    try:
        with _address(folder) as address:
            end.connect(address)
    except OSError:
        end.close()
        raise
    end.setblocking(False)
    return end


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """Through a descriptor, since a socket's path has room for only 107 bytes."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/.soak"
    finally:
        os.close(descriptor)
