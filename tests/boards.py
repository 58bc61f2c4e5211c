"""Annealers on serial lines that the tests make: sound ones, and ones with a fault."""

import select
import socket
import threading
from contextlib import contextmanager, suppress

from ranloop.hw.annealers.fpga.framing import Decoder, frame
from ranloop.hw.annealers.fpga.model import Model
from ranloop.hw.annealers.fpga.protocol import REQUEST_HEAD
from ranloop.hw.fpga.design import Design
from tests.needs import program

SMALL = Design(variables=32, lanes=4, weight_bits=9, baud=1_000_000)


def need_verilator():
    program("verilator", "verilator")
    program("g++", "g++")


def exchange(device, sent, baud):
    """The messages that come back, once the device has no more to do."""
    heard = device.advance(sent, baud)
    while device.busy:
        heard += device.advance(b"", baud)
    return Decoder().feed(heard)


def request(command, payload=b"", sequence=0x1234):
    return frame(REQUEST_HEAD.pack(command, sequence) + payload)


class Line:
    """The model on a loopback socket. A test replaces `inward`, `outward` or `model` to make a fault."""

    def __init__(self):
        self.model = Model(Design())
        self.inward = self.outward = lambda data: data
        self.server = socket.create_server(("127.0.0.1", 0))
        self.url = f"socket://127.0.0.1:{self.server.getsockname()[1]}"
        self.ended = threading.Event()

    def rewrite_replies(self, change):
        self.outward = lambda data: b"".join(frame(change(message)) for message in Decoder().feed(data))

    def serve(self):
        while self._readable(self.server):
            with self.server.accept()[0] as connection, suppress(ConnectionError):
                while self._readable(connection) and (received := connection.recv(65536)):
                    received = self.inward(received)
                    connection.sendall(self.outward(self.model.advance(received, 0)))

    def _readable(self, end):
        while not self.ended.is_set():
            if select.select([end], [], [], 0.02)[0]:
                return True
        return False


@contextmanager
def served_line():
    line = Line()
    thread = threading.Thread(target=line.serve)
    thread.start()
    try:
        yield line
    finally:
        line.ended.set()
        thread.join()
        line.server.close()
