import os

import pytest

from ranloop.orchestrator.assembly import Assembly
from ranloop.orchestrator.config.loader import load_config

FAST = ["scheduler.period_ttis=1", "emulated.agents=1"]


@pytest.mark.parametrize(
    ("keys", "cores", "busy"),
    [
        (FAST, 2, True),
        (FAST, 1, False),
        ([*FAST, "emulated.agents=2"], 2, False),
        ([*FAST, "scheduler.inline=false"], 2, False),
        ([*FAST, "scheduler.inline=false"], 3, True),
        ([*FAST, "scheduler.period_ttis=6"], 8, False),
        ([*FAST, "clock=lockstep"], 8, False),
        ([*FAST, "control.busy_poll=false"], 8, False),
        (["control.busy_poll=true"], 1, True),
    ],
)
def test_it_is_on_for_a_short_period_with_a_core_for_each_process_unless_the_config_decides(
    monkeypatch, keys, cores, busy
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(cores)))
    assert Assembly(load_config(None, keys), "run", invite=False).busy_poll is busy
