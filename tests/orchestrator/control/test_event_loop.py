"""How a run ends, with a real event loop in a thread, and bare sockets that play its agents message by message."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

from ranloop.agents.protocol.codec import decode_from_orchestrator, encode
from ranloop.agents.protocol.messages import VERSION, Capabilities, Heartbeat, Hello, Plan, Ready, Report, Start, Stop
from ranloop.base.errors import RunError
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.control.agent_registry import AgentRegistry
from ranloop.orchestrator.control.deciders import InlineDecider
from ranloop.orchestrator.control.event_loop import EventLoop
from ranloop.orchestrator.control.link import Link
from ranloop.orchestrator.control.lockstep import LockstepWatch
from ranloop.orchestrator.control.loop import ControlLoop
from ranloop.orchestrator.control.run_clock import RunClock
from ranloop.orchestrator.controllers.interface import Controller, Decision
from ranloop.orchestrator.transport.router import Router
from tests.runs import agent_spec, until

SECOND_NS = 10**9


class WholeBand(Controller):
    name, period_ttis = "masks", 10
    plans = ("masks", "overflow")

    def decide(self, observation):
        return Decision({"masks": np.ones((2, 50), bool), "overflow": np.zeros((2, 50), np.int32)})


class Played:
    def __init__(self, socket, name):
        self.socket = socket
        socket.send(encode(Hello(VERSION, name, name, "test", ("emulated",))))
        obeys = ("masks", "overflow") if name == "a" else ("masks",)
        socket.send(encode(Ready("run", Capabilities("emulated", 1, (), obeys, False))))

    def report(self, ttis):
        for tti in ttis:
            self.socket.send(encode(Report(tti, tti, bytes(4))))

    def awaits(self, kind):
        while not isinstance(message := decode_from_orchestrator(self.socket.recv()), kind):
            pass
        return message


@pytest.fixture
def lockstep():
    """Starts a run of 1,000 TTIs with two agents."""

    def ignore(*_):
        pass

    def start(silence="1min"):
        config = load_config(None, ["clock=lockstep", "duration=1s", f"control.silence_timeout={silence}"])
        journal = SimpleNamespace(**dict.fromkeys(["add", "event", "facts", "flush", "started"], ignore))
        router = stack.enter_context(closing(Router("tcp://127.0.0.1:*")))
        links = [Link(i, agent_spec(name, slice(i, i + 1)), encode(Heartbeat())) for i, name in enumerate("ab")]
        registry, interrupts = AgentRegistry(links, router, journal, 60 * SECOND_NS), SimpleNamespace(count=0)
        loop = ControlLoop(
            0, WholeBand(), InlineDecider(WholeBand(), journal), registry, journal, 50, 1000, True, 10**6
        )
        event_loop = EventLoop(config, "run", router, registry, [loop], journal, interrupts, ignore)
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        agents = []
        for link in links:
            socket = context.socket(zmq.DEALER)
            socket.rcvtimeo = 60_000
            socket.connect(router.url)
            agents.append(Played(socket, link.spec.name))
        event_loop.wait_until_ready()
        running = stack.enter_context(ThreadPoolExecutor(1)).submit(event_loop.run)
        stack.callback(setattr, interrupts, "count", 2)
        for agent in agents:
            agent.awaits(Start)
        return SimpleNamespace(
            event_loop=event_loop, links=links, agents=agents, interrupts=interrupts, running=running
        )

    with ExitStack() as stack:
        yield start


def test_ctrl_c_on_an_open_lockstep_period_closes_it_and_ends_both_agents_there(lockstep):
    run = lockstep()
    early, late = run.agents
    early.report(range(10))
    until(lambda: run.links[0].reports == 10)
    run.interrupts.count = 1
    assert early.awaits(Stop) == late.awaits(Stop) == Stop(10)
    late.report(range(10))
    run.running.result(60)
    assert (early.awaits(Plan).period, late.awaits(Plan).period, run.event_loop.end_tti) == (0, 0, 10)


def test_a_radio_that_cannot_overflow_gets_plain_masks(lockstep):
    run = lockstep()
    for agent in run.agents:
        agent.report(range(10))
    assert [list(agent.awaits(Plan).arrays) for agent in run.agents] == [["masks", "overflow"], ["masks"]]


def test_a_lockstep_run_that_lost_a_closing_report_fails_and_names_the_agent(lockstep):
    run = lockstep(silence="0.2s")
    run.agents[0].report(range(10))
    run.agents[1].report(range(9))
    with pytest.raises(RunError, match="agent b is gone or lost a message"):
        run.running.result(60)


@pytest.mark.parametrize("last_tti", [9, 999])
def test_a_lockstep_run_does_not_go_on_or_finish_without_a_report(lockstep, last_tti):
    run = lockstep()
    run.agents[1].report(range(last_tti + 1))
    run.agents[0].report(tti for tti in range(last_tti + 1) if tti != last_tti - 1)
    with pytest.raises(RunError, match="agent a lost 1 of its reports"):
        run.running.result(60)


def test_a_slow_controller_is_no_stall():
    link, decider = Link(0, agent_spec("a", slice(0, 1)), b"", running=True), SimpleNamespace(idle=False)
    watch = LockstepWatch([link], [SimpleNamespace(decider=decider)], SECOND_NS)
    for _ in range(1000):
        watch.beat()
    decider.idle = True
    for _ in range(10):
        watch.beat()
    with pytest.raises(RunError, match="agent a"):
        watch.beat()


@pytest.mark.parametrize("since", ["nothing", "a hello", "a resumption"])
def test_a_real_radio_is_away_from_its_last_report_to_the_end(since):
    spec, now_ns = agent_spec("enb", slice(0, 1), own_clock=True), time.monotonic_ns()
    link = Link(0, spec, b"", running=True, heard_ns=now_ns - 2 * SECOND_NS)
    for tti in range(3000):
        link.admit_report(Report(tti, tti, bytes(4)), 0)
    link.running = False
    if since == "a hello":
        link.heard_ns = now_ns
    elif since == "a resumption":
        state, link = link.state(), Link(0, spec, b"")
        link.restore(state)
    run_clock = RunClock(SimpleNamespace(links=[link]), [], 5000, lockstep=False, slot_ns=10**6)
    run_clock.begin(now_ns - 5 * SECOND_NS)
    run_clock.count_absences()
    taken_ms = (time.monotonic_ns() - now_ns) / 1e6
    assert 2000 <= link.totals()["ttis_away"] == link.totals()["ttis_reached"] - 3000 <= 2000 + taken_ms
