"""CURVE and the allow-list, between a real Router and a real Connection."""

import socket
from contextlib import ExitStack, closing

import pytest

from ranloop.agents.connection import Connection
from ranloop.agents.protocol.keys import Credentials, KeyFolder, KeyPair, public_text
from ranloop.agents.protocol.messages import Goodbye
from ranloop.base.errors import InputError
from ranloop.orchestrator.transport.auth import admission_from
from ranloop.orchestrator.transport.router import Router
from tests.runs import until

AGENT = KeyPair(bytes(range(32)))


@pytest.fixture
def folder(tmp_path):
    folder = KeyFolder(tmp_path)
    folder.create()
    return folder


@pytest.fixture
def router(folder):
    with closing(Router("tcp://127.0.0.1:*", admission_from(folder))) as router:
        yield router


def call(url, credentials):
    with closing(Connection(url, credentials=credentials)) as connection:
        until(connection.check_admission, 20)
        until(lambda: connection.send(Goodbye("stopped", "private words")))


def test_a_key_is_refused_and_logged_until_it_is_allowed_and_again_once_revoked(folder, router):
    credentials = Credentials(AGENT, folder.own().public)
    with pytest.raises(InputError, match=f"keys allow NAME {public_text(AGENT.public)}"):
        call(router.url, credentials)
    [(who, reason)] = router.authenticator.refusals()
    assert who == "127.0.0.1" and public_text(AGENT.public) in reason
    assert router.receive() is None

    folder.allow("rack1", AGENT.public)
    call(router.url, credentials)
    assert b"private words" in until(router.receive)[1]

    folder.revoke("rack1")
    with pytest.raises(InputError, match="allow-list"):
        call(router.url, credentials)
    assert list(router.authenticator.refusals()) == []  # it has just been told


@pytest.mark.parametrize(
    ("credentials", "fix"), [(None, "add --orchestrator-key"), (Credentials(AGENT, AGENT.public), "see that")]
)
def test_no_key_or_the_wrong_one_for_the_orchestrator_is_told_at_both_ends(folder, router, credentials, fix):
    folder.allow("rack1", AGENT.public)
    with pytest.raises(InputError, match=fix):
        call(router.url, credentials)
    assert "--orchestrator-key" in until(lambda: list(router.authenticator.refusals()), 20)[0][1]
    assert router.receive() is None


def test_an_agent_with_curve_does_not_fall_back_to_plain_text():
    with closing(Router("tcp://127.0.0.1:*")) as plain, pytest.raises(InputError, match="leave that out"):
        call(plain.url, Credentials(AGENT, AGENT.public))


def test_an_allow_list_that_breaks_during_a_run_admits_nobody(folder, router):
    folder.allowed_file.write_text(f"rack1 {public_text(AGENT.public)}\nnonsense\n")
    with pytest.raises(InputError, match="refused"):
        call(router.url, Credentials(AGENT, folder.own().public))
    assert "allowed:2" in next(router.authenticator.refusals())[1]


@pytest.mark.parametrize("curve", [True, False])
def test_only_curve_hides_a_message_on_the_wire(folder, curve):
    with ExitStack() as stack:
        router = stack.enter_context(closing(Router("tcp://127.0.0.1:*", admission_from(folder) if curve else None)))
        tap = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        credentials = Credentials(folder.own(), folder.own().public) if curve else None
        agent = stack.enter_context(closing(Connection(f"tcp://127.0.0.1:{tap.getsockname()[1]}", None, credentials)))
        near = stack.enter_context(tap.accept()[0])
        far = stack.enter_context(socket.create_connection(("127.0.0.1", int(router.url.rpartition(":")[2]))))
        seen = bytearray()

        def carry():
            agent.send(Goodbye("stopped", "private words"))
            for source, target in ((near, far), (far, near)):
                try:
                    data = source.recv(65536, socket.MSG_DONTWAIT)
                except BlockingIOError:
                    continue
                seen.extend(data)
                target.sendall(data)
            return router.receive()

        assert b"private words" in until(carry)[1]
        assert (b"private words" in seen) != curve
