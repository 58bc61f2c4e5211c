import numpy as np

from ranloop.agents.plans import Plans
from ranloop.agents.protocol.arrays import pack
from ranloop.agents.protocol.messages import Ack, Loop, Plan, Setup
from ranloop.agents.radio import Tti

MS = 1_000_000


class NotingRadio:
    def __init__(self):
        self.masks, self.ticket = None, 0

    def apply(self, ticket, arrays):
        if arrays["masks"].shape != (1, 6):
            raise ValueError("wrong shape")
        self.masks, self.ticket = arrays["masks"], ticket

    def release(self, names):
        if "masks" in names:
            self.masks = None


def reported(ttis, delay_ttis=0):
    """Plans of a 10-TTI loop that holds for 30, with report t sent at t ms."""
    radio = NotingRadio()
    plans = Plans(Setup("run", False, 1000, 10, 30, 0, (Loop("masks", 10, 10 * MS, (), delay_ttis),), None), radio)
    for tti in range(ttis):
        plans.reporting(tti, tti * MS)
    return plans, radio


def plan(period, rbs=6):
    return Plan(0, period, 10 * period + 9, {"masks": pack(np.ones((1, rbs), bool))})


def test_latency_runs_from_the_closing_report_to_the_plan_and_on_to_its_first_tti():
    plans, radio = reported(12)
    plans.take(plan(0), 11 * MS + 500)
    plans.scheduled(Tti(12, b"", 12 * MS, 0))  # the radio had scheduled this one already
    assert plans.acks == []
    plans.scheduled(Tti(13, b"", 13 * MS, radio.ticket))
    assert plans.acks == [Ack(0, 0, "applied", 2 * MS + 500, 4 * MS, 13, 4)]


def test_a_late_plan_is_dropped_and_its_latency_still_counts():
    plans, radio = reported(40)
    plans.take(plan(0), 39 * MS)
    assert radio.masks is None
    assert plans.acks == [Ack(0, 0, "late", 30 * MS)]


def test_a_plan_older_than_the_one_in_force_is_not_applied():
    plans, radio = reported(20)
    plans.take(plan(1), 19 * MS)
    plans.take(plan(0), 19 * MS)
    assert radio.ticket == 1
    assert plans.acks[0].outcome == "superseded"


def test_a_plan_that_does_not_fit_is_refused():
    plans, radio = reported(10)
    plans.take(plan(0, rbs=7), 10 * MS)
    assert (radio.masks, plans.acks[0].outcome) == (None, "refused")


def test_a_mask_is_held_for_the_stated_time_and_then_the_band_opens():
    plans, radio = reported(10)
    plans.take(plan(0), 10 * MS)
    masked = []
    for tti in range(10, 60):
        masked.append(radio.masks is not None)
        plans.scheduled(Tti(tti, b"", tti * MS, 1))
    assert masked == [True] * (10 + 30) + [False] * 10


def test_a_delayed_plan_takes_effect_that_many_ttis_after_it_came_and_is_held_that_much_longer():
    plans, radio = reported(12, delay_ttis=25)
    plans.take(plan(0), 11 * MS)
    masked = []
    for tti in range(12, 90):
        masked += [tti] * (radio.masks is not None)
        plans.scheduled(Tti(tti, b"", tti * MS, radio.ticket))
        plans.reporting(tti, tti * MS)
    assert masked == list(range(12 + 25, 10 + 25 + 10 + 30))
    assert plans.acks == [Ack(0, 0, "applied", 2 * MS, 28 * MS, 37, 28)]


def test_a_plan_that_is_still_delayed_when_the_run_ends_is_not_lost():
    plans, _ = reported(10, delay_ttis=25)
    plans.take(plan(0), 10 * MS)
    plans.end()
    assert plans.acks == [Ack(0, 0, "superseded", MS)]
