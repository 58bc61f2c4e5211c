"""In plain text on loopback, an agent takes a set-up that can run a command only from users whom it trusts."""

import os
import socket
from contextlib import closing, contextmanager
from time import monotonic_ns

import pytest
from msgspec.structs import replace

from ranloop.agents.connection import Connection
from ranloop.agents.local_users import socket_owner
from ranloop.agents.protocol.codec import decode_from_agent, encode
from ranloop.agents.protocol.keys import Credentials, KeyPair
from ranloop.agents.protocol.messages import VERSION, Goodbye, Hello, MeterSetup, Setup
from ranloop.agents.protocol.sockets import has_message
from ranloop.base.errors import InputError
from ranloop.orchestrator.transport.auth import Admission
from ranloop.orchestrator.transport.router import Router
from tests.needs import missing
from tests.runs import until
from tests.servers import free_port

OTHER = 54321
HELLO = Hello(VERSION, "enb-0", "instance", "a test", ("oai",))
REAL_CELL = Setup("run", False, 1000, 10, 30, 0, (), {"kind": "oai"})
EMULATED = replace(REAL_CELL, radio={"kind": "emulated", "air_path": "tcp://127.0.0.1:1"})


@contextmanager
def as_other_user():
    """A socket belongs to the user who opens or accepts it."""
    if os.geteuid():
        missing("needs root, to become another user")
    os.seteuid(OTHER)
    try:
        yield
    finally:
        os.seteuid(0)


@contextmanager
def other_users_orchestrator(admission=None, **options):
    """It, an agent of root's that was waiting and has said Hello, and that agent's routing id."""
    url = f"tcp://127.0.0.1:{free_port()}"
    with closing(Connection(url, **options)) as agent, as_other_user(), closing(Router(url, admission)) as router:
        yield router, agent, greet(router, agent)


def greet(router, agent):
    until(lambda: agent.send(HELLO), 20)
    return until(router.receive, 20)[0]


def received(agent):
    until(lambda: has_message(agent._socket), 20)
    return list(agent.receive(monotonic_ns()))


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.1.1"])
def test_its_own_users_orchestrator_is_obeyed(host):
    with closing(Router(f"tcp://{host}:*")) as router, closing(Connection(router.url)) as agent:
        router.send(greet(router, agent), encode(REAL_CELL))
        assert received(agent) == [REAL_CELL]


@pytest.mark.parametrize(
    "setup",
    [
        REAL_CELL,
        replace(REAL_CELL, radio={"kind": "external", "air_path": "tcp://127.0.0.1:1"}),
        replace(EMULATED, radio={"kind": "emulated", "air_path": "/a/file"}),
        replace(EMULATED, meters=(MeterSetup("lab.meters[0]", 0.1, (1.0,), "powercap", None),)),
    ],
)
def test_another_users_set_up_is_refused_and_both_ends_are_told(setup):
    with other_users_orchestrator() as (router, agent, peer):
        router.send(peer, encode(setup))
        with pytest.raises(InputError, match=f"held by user {OTHER}.*--trust-user {OTHER}") as refusal:
            received(agent)
        assert decode_from_agent(until(router.receive, 20)[1]) == Goodbye("failed", str(refusal.value))


@pytest.mark.parametrize("way", ["--trust-user", "sudo", "CURVE", "emulated cells"])
def test_the_owner_can_still_use_two_accounts(way, monkeypatch):
    key, setup, options = KeyPair.generate(), EMULATED if way == "emulated cells" else REAL_CELL, {}
    if way == "--trust-user":
        options = {"users": ["root", str(OTHER)]}
    elif way == "sudo":
        monkeypatch.setenv("SUDO_UID", str(OTHER))
    elif way == "CURVE":
        options = {"admission": Admission(key, lambda: {key.public}), "credentials": Credentials(key, key.public)}
    with other_users_orchestrator(**options) as (router, agent, peer):
        router.send(peer, encode(setup))
        assert received(agent) == [setup]


def test_a_set_up_left_by_an_earlier_listener_is_not_taken_for_the_owners():
    url = f"tcp://127.0.0.1:{free_port()}"
    with closing(Connection(url)) as agent:
        with closing(Router(url)) as first:
            first.send(greet(first, agent), encode(REAL_CELL))
            until(lambda: has_message(agent._socket), 20)
            earlier = agent._monitor.connection()
        with closing(Router(url)) as second:
            until(lambda: agent._monitor.connection() not in (None, earlier), 20)
            assert list(agent.receive(monotonic_ns())) == []
            second.send(greet(second, agent), encode(REAL_CELL))
            assert received(agent) == [REAL_CELL]


@pytest.mark.parametrize(
    ("bind", "host"), [("127.0.0.1", "127.0.0.1"), ("::1", "::1"), ("::ffff:127.0.0.1", "127.0.0.1")]
)
def test_a_socket_is_its_users_until_it_is_closed(bind, host):
    with as_other_user():
        try:
            listener = socket.socket(socket.AF_INET6 if ":" in bind else socket.AF_INET)
            listener.bind((bind, 0))
        except OSError:
            pytest.skip("this host has no IPv6")
        listener.listen()
    with listener, socket.create_connection((host, listener.getsockname()[1])) as near:
        with as_other_user():
            far = listener.accept()[0]
        ends = near.getpeername()[:2], near.getsockname()[:2]
        assert (socket_owner(*ends), socket_owner(*ends[::-1])) == (OTHER, 0)
        far.close()
        assert socket_owner(*ends) is None


def test_a_mistyped_user_is_an_error():
    with pytest.raises(InputError, match="--trust-user no-such-user: this host has no such user"):
        Connection("tcp://127.0.0.1:1", users=["no-such-user"])
