"""Stand-ins for OAI's eNB and UE in the lab. Each has a tunnel, and sends one of its packets a slot, as QPSK.

They know their cell and their place in it from the folder that the lab gives them. A cell has at most two UEs.
"""

import fcntl
import os
import select
import socket
import struct
import subprocess
import sys
from collections import deque
from contextlib import suppress
from pathlib import Path

import numpy as np

from ranloop.hw.channel.synthetic import SyntheticModem

SLOT, AMPLITUDE, FIRST_RNTI = 7680, 362, 700
FRAME = struct.Struct("<8sBH")  # the cell's name, the UE's place, and the length of the packet


def open_tunnel(name, address):
    tunnel = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tunnel, 0x400454CA, struct.pack("16sH22x", name.encode(), 0x1001))
    steps = f"address add {address}/24 dev {name}\nlink set {name} up\n"
    subprocess.run(["ip", "-batch", "-"], input=steps, text=True, check=True)
    return tunnel


class StandIn:
    def __init__(self):
        name, _, place = Path.cwd().name.partition("-ue-")
        self.name, self.place = name.encode().ljust(8, b"\0"), int(place) if place else None
        self.queue, self.heard, self.ues = deque(), bytearray(), {}
        if self.place is None:
            from tests.enb import Cell

            self.cell = Cell(os.environ["LD_PRELOAD"], os.environ["RANLOOP_RING"], 25)
        self.tunnel = open_tunnel(*(("oaitun_ue1", "10.0.1.2") if place else ("oaitun_enb1", "10.0.1.1")))
        self.modem = SyntheticModem(("127.0.0.1", 4043), SLOT, 2 if place else 4, self.slot)

    def slot(self, time, samples):
        self.receive()
        with suppress(BlockingIOError):
            while True:
                self.queue.append(os.read(self.tunnel, 2000))
        if self.place is None:
            self.cell.serve({FIRST_RNTI + place: len(self.queue) for place in self.ues})
        elif time // SLOT % 2 != self.place:
            return bytes(4 * samples)
        packet = self.queue.popleft() if self.queue else b""
        frame = (FRAME.pack(self.name, self.place or 0, len(packet)) + packet).ljust(samples // 4, b"\0")
        bits = np.unpackbits(np.frombuffer(frame, np.uint8)).astype(np.int16)
        return (AMPLITUDE * (2 * bits - 1)).tobytes()

    def receive(self):
        # The samples before the first block are silence.
        for timestamp, samples in self.modem.heard:
            self.heard += bytes(4 * (timestamp - self.modem.time) - len(self.heard)) + samples
        self.modem.heard.clear()
        frame = np.packbits(np.frombuffer(self.heard[: 4 * SLOT].ljust(4 * SLOT, b"\0"), np.int16) > 0).tobytes()
        del self.heard[: 4 * SLOT]
        name, place, length = FRAME.unpack_from(frame)
        packet = frame[FRAME.size :][:length]
        if name == self.name and self.place is None:
            self.ues[place] = True
        if name == self.name and packet and (self.place is None or packet[19] == 2 + self.place):
            with suppress(OSError):
                os.write(self.tunnel, packet)


def install(build):
    """Makes a folder look like a build of OAI in its sources, and returns the plug-in."""
    from tests import enb
    from tests.needs import ROOT

    plugin, configs = enb.install(build), build.parent / "ci-scripts/conf_files"
    configs.mkdir(parents=True)
    (configs / "enb.band7.25prb.rfsim.nos1.conf").write_text("N_RB_DL = 25;\ndownlink_frequency = 1;\n")
    (configs / "lteue.usim-ci.conf").touch()
    start = f'#!/bin/sh\nPYTHONPATH={ROOT} exec {sys.executable} -m tests.modems "$@"\n'
    for name, text in (("lte-softmodem", start), ("lte-uesoftmodem", start), ("conf2uedata", "#!/bin/sh\n")):
        (build / name).write_text(text)
        (build / name).chmod(0o755)
    plugin.touch()
    return plugin


def main():
    if "--crash" in sys.argv:
        sys.exit("no cell found")
    if "--hang" in sys.argv:
        select.select([], [], [], 300)
    modem = StandIn().modem
    while select.select([modem.connection], [], [], 300)[0] and modem.connection.recv(1, socket.MSG_PEEK):
        modem.turn()


if __name__ == "__main__":
    main()
