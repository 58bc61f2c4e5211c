from contextlib import closing
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from ranloop.agents.connection import Connection
from ranloop.agents.protocol.messages import AGENT_FEATURES, VERSION, Capabilities, Heartbeat, Hello, Ready
from ranloop.base.errors import InputError
from ranloop.orchestrator.control.agent_registry import AgentRegistry
from ranloop.orchestrator.control.link import Link
from ranloop.orchestrator.transport.router import Router, Sent
from tests.runs import agent_spec, until


def test_what_a_dead_agent_left_in_the_queue_does_not_bring_it_back():
    events = []
    with closing(Router("tcp://127.0.0.1:*")) as router:
        link = Link(0, agent_spec("emu-0", slice(0, 3)), b"", running=True)
        registry = AgentRegistry([link], router, SimpleNamespace(event=lambda kind, *_: events.append(kind)), 10**9)
        with closing(Connection(router.url)) as agent:
            until(lambda: agent.send(Heartbeat()))
            link.peer, _ = until(router.receive)
        until(lambda: not (router.receive() or registry.send(link, b"")))
        for _ in range(3):
            registry.revive(link)
            registry.send(link, b"")
    assert events == ["agent_silent"]


@pytest.mark.parametrize(("ready", "holder"), [(True, b"second"), (False, b"first")])
def test_a_frozen_agent_loses_its_name_to_a_rival_unless_it_is_setting_up(ready, holder):
    link = Link(0, agent_spec("emu-0", slice(0, 3)), b"")
    router = SimpleNamespace(send=lambda *_: Sent.QUEUED)
    registry = AgentRegistry([link], router, SimpleNamespace(event=lambda *_: None), 10**9)
    registry.greet(b"first", Hello(VERSION, "emu-0", "first", "", ("emulated",)), 0)
    if ready:
        registry.make_ready(link, Ready("run", Capabilities("emulated", 3, (), (), False)), [])
    holders = []
    for second in (1, 5, 7):
        registry.greet(b"second", Hello(VERSION, "emu-0", "second", "", ("emulated",)), second * 10**9)
        holders.append(link.peer)
    assert holders == [b"first", b"first", holder]


def test_an_agent_that_would_ignore_a_key_of_the_run_is_refused():
    link = Link(0, agent_spec("a", slice(0, 1)), b"", needs=("control.plan_delay_ttis",))
    registry = AgentRegistry([link], None, SimpleNamespace(event=lambda *_: None), 0)
    with pytest.raises(InputError, match=r"a is too old for control\.plan_delay_ttis"):
        registry.make_ready(link, Ready("run", link.spec.capabilities), [])
    registry.make_ready(link, Ready("run", link.spec.capabilities, AGENT_FEATURES), [])
    assert link.capabilities


@pytest.mark.parametrize(
    ("differs", "words"),
    [({"tdd": "DDDSU"}, "runs DDDSU"), ({"contiguous": True}, "needs masks of one run"), ({"least_rbs": 5}, "least 5")],
)
def test_a_radio_that_is_not_what_the_controllers_were_told_is_refused(differs, words):
    link = Link(0, agent_spec("a", slice(0, 1)), b"")
    with pytest.raises(InputError, match=words):
        AgentRegistry([link], None, None, 0).make_ready(
            link, Ready("run", replace(link.spec.capabilities, **differs)), []
        )
