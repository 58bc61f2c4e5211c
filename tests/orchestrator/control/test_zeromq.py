"""What libzmq does that its manual leaves out."""

import subprocess
import sys
import time
from contextlib import closing

import pytest
import zmq

from ranloop.agents.connection import Connection
from ranloop.agents.protocol.codec import MAX_MESSAGE_BYTES, encode
from ranloop.agents.protocol.messages import VERSION, Heartbeat, Hello, Refusal
from ranloop.orchestrator.transport.router import Router
from tests.runs import until

# Neither end under test reads, as when its one thread is busy. Each is left by a peer that has filled its queue.
LEFT_WITH_A_FULL_QUEUE = """
import time, zmq
from ranloop.agents.connection import Connection
from ranloop.agents.protocol.messages import Heartbeat
from ranloop.orchestrator.transport.router import Router

context = zmq.Context()
agent, orchestrator = context.socket(zmq.DEALER), context.socket(zmq.DEALER)
router = Router("tcp://127.0.0.1:*")
agent.connect(router.url)
orchestrator.bind("tcp://127.0.0.1:*")
connection = Connection(orchestrator.last_endpoint.decode())
for _ in range(10_500):
    agent.send(b"x")
    orchestrator.send(b"x")
context.destroy(linger=10_000)
time.sleep(2.5)  # a first ping would meet the closed connection, and a second abort the process
connection.close()
router.close()
"""


def heard(connection):
    return list(connection.receive(time.monotonic_ns() + 10**7))


@pytest.mark.slow
def test_a_peer_that_leaves_a_full_queue_behind_aborts_neither_end():
    done = subprocess.run([sys.executable, "-c", LEFT_WITH_A_FULL_QUEUE], capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr


def test_a_message_of_any_size_reaches_an_agent():
    with closing(Router("tcp://127.0.0.1:*")) as router, closing(Connection(router.url)) as connection:
        until(lambda: connection.send(Heartbeat()))
        peer, _ = until(router.receive)
        router.send(peer, encode(Refusal("x" * 2 * MAX_MESSAGE_BYTES)))
        assert len(until(lambda: heard(connection))[0].reason) == 2 * MAX_MESSAGE_BYTES


def test_an_agent_that_hears_its_own_hello_connects_anew():
    with zmq.Context() as context, context.socket(zmq.DEALER) as echo:
        echo.rcvtimeo, echo.linger = 60_000, 0
        echo.bind("tcp://127.0.0.1:*")
        with closing(Connection(echo.last_endpoint.decode())) as connection:
            until(connection.check_admission)
            until(lambda: connection.send(Hello(VERSION, "emu-0", connection.instance, "test", ())))
            echo.send(echo.recv())
            until(lambda: not heard(connection) and connection.check_admission())
            assert connection.malformed == 0
