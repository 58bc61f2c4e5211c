"""A TCP relay on loopback that can be made slow, lossy or dead. It sees bytes alone, so CURVE passes too."""

import queue
import random
import socket
import threading
import time
from contextlib import suppress

RETRANSMISSION_S = 0.2  # Linux's shortest time-out: to the ends of a TCP connection, this is what a loss looks like


class TcpProxy:
    def __init__(self, host: str, port: int, seed: int = 0) -> None:
        self.delay_s = 0.0  # each way
        self.loss = 0.0
        self.dropped = 0  # pieces of data, while it was cut
        self.connected_s: list[float] = []  # when each connection was made, on the monotonic clock
        self._target = host, port
        self._random = random.Random(seed)
        self._cut = False
        self._sockets: set[socket.socket] = set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self) -> None:
        """Nothing gets through, and neither end is told."""
        self._cut = True

    def restore(self) -> None:
        """The connections have lost bytes, so they are closed, and the ends make new ones."""
        _hang_up(*self._sockets)
        self._cut = False

    def close(self) -> None:
        _hang_up(self._listener, *self._sockets)
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, near: socket.socket) -> None:
        with near, suppress(OSError), socket.create_connection(self._target) as far:
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sockets |= {near, far}
            if not self._cut:
                self.connected_s.append(time.monotonic())
            back = threading.Thread(target=self._carry, args=[far, near], daemon=True)
            back.start()
            self._carry(near, far)
            back.join()
            self._sockets -= {near, far}

    def _carry(self, source: socket.socket, sink: socket.socket) -> None:
        held: queue.Queue[tuple[float, bytes]] = queue.Queue()
        sender = threading.Thread(target=_deliver, args=[held, sink], daemon=True)
        sender.start()
        with suppress(OSError):
            while data := source.recv(2**16):
                if self._cut:
                    self.dropped += 1
                    continue
                wait_s = self.delay_s + RETRANSMISSION_S * (self._random.random() < self.loss)
                if wait_s or held.unfinished_tasks:
                    held.put((time.monotonic() + wait_s, data))
                else:
                    sink.sendall(data)
        held.put((0, b""))
        sender.join()
        _hang_up(source, sink)


def _deliver(held: "queue.Queue[tuple[float, bytes]]", sink: socket.socket) -> None:
    while (item := held.get())[1]:
        if (left_s := item[0] - time.monotonic()) > 0:
            time.sleep(left_s)
        with suppress(OSError):
            sink.sendall(item[1])
        held.task_done()


def _hang_up(*ends: socket.socket) -> None:
    for end in ends:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
