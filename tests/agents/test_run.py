from time import monotonic_ns
from types import SimpleNamespace

import pytest

from ranloop.agents.metering import Metering
from ranloop.agents.protocol.messages import Capabilities, Loop, Plan, Report, Reports, Setup, Start
from ranloop.agents.radio import Tti
from ranloop.agents.run import Run


@pytest.mark.parametrize("takes_batches", [True, False])
def test_in_lockstep_it_reports_every_tti_up_to_the_awaited_plan_in_messages_that_the_orchestrator_knows(takes_batches):
    sent = []
    radio = SimpleNamespace(
        capabilities=Capabilities("counting", 1, (), ("masks",), False), step=lambda tti: Tti(tti, bytes(4), 0, 0)
    )
    loops = (Loop("masks", 300, 10**9, ()),)
    setup = Setup("run", True, 10_000, 10_000, 30, 0, loops, {}, takes_batches=takes_batches)
    run = Run(setup, radio, Metering(()), SimpleNamespace(send=lambda message: sent.append(message) or True))
    run.start(Start(0, 0), 0)
    for period, end_tti in enumerate((300, 600)):
        for _ in range(1000):
            run.advance(monotonic_ns())
        reports = [each for message in sent for each in getattr(message, "reports", [message])]
        assert [(each.sequence, each.tti) for each in reports] == [(tti, tti) for tti in range(end_tti)]
        assert isinstance(sent[-1], Report), "the closing report goes alone, so that its latency is its own"
        run.plans.take(Plan(0, period, end_tti - 1, {}), monotonic_ns())
    assert any(isinstance(message, Reports) for message in sent) == takes_batches
