"""The wire's rules, against a real orchestrator and real agents, or a bare socket that plays one."""

import os
import signal
import time
from contextlib import ExitStack, closing

import msgspec
import pytest
import zmq

from ranloop.agents.connection import Connection
from ranloop.agents.protocol.codec import decode_from_agent, decode_from_orchestrator, encode
from ranloop.agents.protocol.messages import VERSION, Heartbeat, Hello, Refusal, Report, Setup
from ranloop.orchestrator.transport.router import Router, Sent
from tests.needs import ranloop
from tests.runs import free_url, plans_applied, rows, sets, started, summary_of, until


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def url():
    return free_url()


@pytest.fixture
def orchestrator(stack, url):
    def start(folder, **keys):
        fixed = {"control.bind": url, "emulated.launch": "manual", "emulated.sites": 1, "emulated.agents": 1}
        keys = fixed | {"duration": "1h", "scheduler.policy": "first_fit"} | keys
        return stack.enter_context(started("run", "--out", folder, *sets(keys)))

    return start


@pytest.fixture
def agent(stack, url):
    return lambda *flags: stack.enter_context(started("agent", "--connect", url, "--name", "emu-0", *flags))


@pytest.fixture
def dealer(stack):
    context = zmq.Context()
    stack.callback(context.destroy, linger=0)

    def connect(url, routing_id=None):
        socket = context.socket(zmq.DEALER)
        socket.rcvtimeo = 60_000
        if routing_id:
            socket.routing_id = routing_id
        socket.connect(url)
        return socket

    return connect


def hello(name="emu-0", instance="first"):
    return encode(Hello(VERSION, name, instance, "test", ("emulated",)))


def answer(socket):
    while isinstance(message := decode_from_orchestrator(socket.recv()), Heartbeat):
        pass
    return message


@pytest.mark.slow
def test_an_agent_may_start_first_and_ends_with_the_run(tmp_path, orchestrator, agent):
    early = agent()
    assert "calling" in early.stderr.readline()
    assert orchestrator(tmp_path, duration="1s").wait(90) == 0
    assert early.wait(20) == 0
    assert summary_of(tmp_path)["reports"] == {"expected": 3000, "received": 3000, "lost": 0}


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_an_agent_serves_an_orchestrator_that_was_restarted(tmp_path, orchestrator, agent, ending):
    serving, cores = agent(), os.sched_getaffinity(0)
    first = orchestrator(tmp_path / "first", **{"control.cores": f"{{emu-0: [{max(cores)}]}}"})
    until(lambda: plans_applied(tmp_path / "first"))
    first.send_signal(ending)
    first.wait(30)
    if ending == signal.SIGINT:
        until(lambda: os.sched_getaffinity(serving.pid) == cores)  # a pin ends with its run
    assert orchestrator(tmp_path / "second", duration="1s", **{"emulated.sites": 2}).wait(90) == 0
    summary = summary_of(tmp_path / "second")
    assert summary["reports"] == {"expected": 6000, "received": 6000, "lost": 0}
    assert summary["sampled_share"] == 1


@pytest.mark.slow
def test_a_second_agent_under_one_name_is_refused_and_the_first_goes_on(tmp_path, orchestrator, agent):
    run, first = orchestrator(tmp_path), agent()
    until(lambda: plans_applied(tmp_path))
    second = agent()
    assert second.wait(60) == 2
    assert "another agent has that name" in second.stderr.read()
    run.terminate()
    run.wait(30)
    assert first.poll() is None
    assert summary_of(tmp_path)["reports"]["lost"] == 0
    assert rows(tmp_path, "SELECT subject FROM events WHERE kind = 'agent_refused'") == [("emu-0",)]


@pytest.mark.slow
def test_a_peer_restarted_with_the_same_routing_id_is_heard(tmp_path, orchestrator, dealer, url):
    orchestrator(tmp_path)
    lingering = dealer(url, b"same")
    lingering.send(hello())
    assert isinstance(answer(lingering), Setup)
    restarted = dealer(url, b"same")
    restarted.send(hello(instance="second"))
    assert isinstance(answer(restarted), Setup)


@pytest.mark.slow
def test_strangers_are_told_what_is_wrong(tmp_path, orchestrator, dealer, url):
    orchestrator(tmp_path)
    for frame, words in [(hello("emu-7"), "it has emu-0"), (msgspec.msgpack.encode([1, 99, {}]), "protocol 99")]:
        stranger = dealer(url)
        stranger.send(frame)
        refusal = answer(stranger)
        assert isinstance(refusal, Refusal) and words in refusal.reason


def test_an_agent_knows_exactly_which_messages_a_full_queue_dropped():
    with closing(Router("tcp://127.0.0.1:*")) as router, closing(Connection(router.url)) as connection:
        until(lambda: connection.send(Heartbeat()))
        queued = [number for number in range(40_000) if connection.send(Report(number, number, bytes(2000)))]
        assert 0 < len(queued) < 40_000
        until(router.receive)
        assert [decode_from_agent(until(router.receive)[1]).sequence for _ in queued] == queued
        assert router.receive() is None


def test_the_orchestrator_never_blocks_on_a_peer_that_reads_nothing(dealer):
    with closing(Router("tcp://127.0.0.1:*")) as router:
        deaf = dealer(router.url)
        deaf.send(b"here")
        peer, _ = until(router.receive)
        assert {router.send(peer, bytes(2000)) for _ in range(40_000)} == {Sent.QUEUED, Sent.FULL}
        assert router.send(b"nobody", b"") is Sent.GONE


@pytest.mark.slow
def test_nothing_hangs_at_shutdown_for_a_frozen_agent(tmp_path, orchestrator, agent):
    run, frozen = orchestrator(tmp_path, duration="3s"), agent()
    until(lambda: plans_applied(tmp_path))
    frozen.send_signal(signal.SIGSTOP)
    assert run.wait(60) == 0
    reports = summary_of(tmp_path)["reports"]
    assert reports["lost"] == 9000 - reports["received"] > 0


@pytest.mark.slow
def test_an_agent_with_nobody_to_talk_to_stops_when_asked(agent):
    alone = agent()
    assert "calling" in alone.stderr.readline()
    time.sleep(0.3)
    alone.terminate()
    assert alone.wait(30) == 0


@pytest.mark.slow
def test_agents_that_never_come_are_named(tmp_path):
    done = ranloop("run", "--out", tmp_path, "--set=emulated.launch=manual", "--set=control.join_timeout=0.3s")
    assert done.returncode == 1
    assert "emu-0, emu-1, emu-2" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_a_port_in_use_is_bad_input_and_makes_no_folder(tmp_path):
    with closing(Router("tcp://127.0.0.1:*")) as taken:
        done = ranloop("run", "--out", tmp_path / "run", f"--set=control.bind={taken.url}")
    assert (done.returncode, (tmp_path / "run").exists()) == (2, False)
    assert "control.bind" in done.stderr
