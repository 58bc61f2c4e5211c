"""The floor under the loop's latency: a bare pyzmq round trip between two processes, with nothing of ranloop's."""

import subprocess
import sys
import time

import numpy as np
import zmq

from ranloop.base.arrays import FloatArray
from ranloop.hw.host import die_with_parent


def echo_us(request_bytes: int, reply_bytes: int, count: int, curve: bool) -> FloatArray:
    """One round trip every millisecond, from a DEALER to a ROUTER."""
    command = [sys.executable, "-P", "-m", __name__, str(reply_bytes), str(int(curve))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, zmq.Context() as context:
        try:
            assert server.stdout
            url, public = server.stdout.readline().split()
            with context.socket(zmq.DEALER) as socket:
                socket.linger, socket.rcvtimeo = 0, 10_000
                if curve:
                    socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
                    socket.curve_serverkey = public.encode()
                socket.connect(url)
                request, times_us = bytes(request_bytes), np.empty(count)
                socket.send(request)
                socket.recv()
                start_ns = time.monotonic_ns()
                for index in range(count):
                    time.sleep(max(0, start_ns + 1_000_000 * index - time.monotonic_ns()) / 1e9)
                    sent_ns = time.monotonic_ns()
                    socket.send(request)
                    socket.recv()
                    times_us[index] = (time.monotonic_ns() - sent_ns) / 1000
                return times_us
        finally:
            server.kill()


def _serve(reply: bytes, curve: bool) -> None:
    die_with_parent()
    socket = zmq.Context().socket(zmq.ROUTER)
    public, secret = zmq.curve_keypair()
    if curve:
        socket.curve_server, socket.curve_secretkey = True, secret
    socket.bind("tcp://127.0.0.1:*")
    print(socket.get_string(zmq.LAST_ENDPOINT), public.decode(), flush=True)
    while True:
        peer, _ = socket.recv_multipart()
        socket.send_multipart([peer, reply])


if __name__ == "__main__":
    _serve(bytes(int(sys.argv[1])), sys.argv[2] == "1")
