import select
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.control.attempt import attempt
from ranloop.orchestrator.control.deciders import WorkerDecider
from ranloop.orchestrator.controllers.interface import Decision, Observation
from ranloop.orchestrator.controllers.policies import mask_controller
from ranloop.orchestrator.testbed import Testbed


def observation(**arrays):
    return Observation(0, 1, 50, [np.zeros((1, 2, 9), "<u2")], arrays, 1.0)


@pytest.mark.slow
def test_an_observation_larger_than_the_sockets_buffer_reaches_the_worker_without_a_heartbeat():
    controller = mask_controller(Testbed(load_config(None, ["scheduler.policy=first_fit"])))
    journal = SimpleNamespace(event=lambda *_: None, facts=lambda _: None)
    with closing(WorkerDecider(controller, journal, ())) as decider:

        def answer():
            while not decider.idle:
                assert select.select([decider.descriptor], (), (), 90)[0]
                last = decider.collect()
            return last

        answer()
        decider.submit(observation(ballast=np.zeros(20 * 2**20, bool)))
        assert answer().shares[0]["masks"].shape == (9, 50)


@pytest.mark.parametrize("value", ["high", None, np.ones(3), 10**400], ids=["text", "none", "array", "huge"])
def test_a_metric_that_is_no_number_is_named(value):
    failed = attempt(lambda _: Decision({}, {"fine": 1, "my load": value}), observation())
    assert failed.error.startswith("its metric 'my load' is ")


@pytest.mark.parametrize(
    ("key", "inline"),
    [
        ("seed=1", True),
        ("scheduler.period_ttis=6", False),
        ("scheduler.method=exact", False),
        ("scheduler.inline=false", False),
        ("control.cores={masks: [0]}", False),
        ("soak.faults=[{kind: crash_solver, at: 1s}]", False),
    ],
)
def test_a_short_period_is_solved_inline_unless_a_key_needs_the_worker(key, inline):
    assert mask_controller(Testbed(load_config(None, ["scheduler.period_ttis=1", key]))).inline == inline
