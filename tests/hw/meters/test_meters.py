import math
import queue
import threading
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranloop.hw.meters import poller
from ranloop.hw.meters.meter import MeterError
from ranloop.hw.meters.rapl import Rapl
from ranloop.hw.meters.scpi import Instrument, Scpi, parse_answer
from tests.instruments import RANGE_UJ, scpi_server, set_zone
from tests.runs import until


def test_rapl_adds_packages_and_dram_and_counts_nothing_twice(tmp_path):
    zones_w = {
        ("intel-rapl:0", "package-0"): 40,
        ("intel-rapl:0:0", "core"): 25,
        ("intel-rapl:0:1", "dram"): 6,
        ("intel-rapl:1", "package-1"): 30,
        ("intel-rapl:2", "psys"): 120,
        ("intel-rapl-mmio:0", "package-0"): 40,
    }
    for zone in zones_w:
        set_zone(tmp_path, *zone, 1000)
    meter = Rapl(tmp_path, iter([10, 12]).__next__)
    assert meter.read_w() is None
    for zone, watts in zones_w.items():
        set_zone(tmp_path, *zone, 1000 + 2_000_000 * watts)
    assert meter.read_w() == 76


@given(st.integers(0, 10**9), st.lists(st.integers(0, 500), min_size=1, max_size=8))
def test_rapl_gives_the_true_power_wherever_the_counter_wraps(tmp_path, short_of_range_uj, powers_w):
    energy_uj = RANGE_UJ - short_of_range_uj
    set_zone(tmp_path, "intel-rapl:0", "package-0", energy_uj % RANGE_UJ)
    meter = Rapl(tmp_path, iter(range(100)).__next__)
    meter.read_w()
    for watts in powers_w:
        energy_uj += 10**6 * watts
        set_zone(tmp_path, "intel-rapl:0", "package-0", energy_uj % RANGE_UJ)
        assert meter.read_w() == watts


@pytest.mark.parametrize(("later_s", "later_uj", "words"), [(1, 5, "jumped"), (3600, 10**10, "wrapped twice")])
def test_rapl_gives_no_figure_for_a_reset_or_a_long_gap(tmp_path, later_s, later_uj, words):
    set_zone(tmp_path, "intel-rapl:0", "package-0", 10**9)
    meter = Rapl(tmp_path, iter([0, later_s]).__next__)
    meter.read_w()
    set_zone(tmp_path, "intel-rapl:0", "package-0", later_uj)
    with pytest.raises(MeterError, match=words):
        meter.read_w()


def test_a_machine_without_rapl_says_so(tmp_path):
    with pytest.raises(MeterError, match="no RAPL counters"):
        Rapl(tmp_path)


@given(st.floats(-1e6, 1e6), st.sampled_from(["{!r}", "{:+.17E}\r", "{!r} W", ":MEAS:POW {:.17e}"]))
def test_an_answer_is_read_in_every_usual_form(value, form):
    assert parse_answer(form.format(value)) == value


@pytest.mark.parametrize("answer", ["", "9.9E37", "+9.91E+37", "NAN", "12 mW", "12,5", "1.0;2.0", '-113,"Undefined"'])
def test_an_answer_that_is_not_plainly_one_reading_is_refused(answer):
    with pytest.raises(MeterError):
        parse_answer(answer)


def test_a_supply_is_set_up_once_and_its_volts_and_amperes_are_multiplied():
    heard = []

    def answer(command):
        heard.append(command)
        return {"MEAS:VOLT?": "+4.8E+01", "MEAS:CURR?": "2500"}.get(command)

    with scpi_server(answer) as resource:
        instrument = Instrument(resource, ("MEAS:VOLT?", "MEAS:CURR?"), scale=0.001, setup=("INST CH2",))
        with closing(Scpi(instrument)) as meter:
            assert [meter.read_w(), meter.read_w()] == [120, 120]
    assert heard == ["INST CH2", *["MEAS:VOLT?", "MEAS:CURR?"] * 2]


def test_an_answer_that_comes_too_late_is_not_taken_for_the_next():
    given_up, replies = threading.Event(), iter([1, 2])

    def answer(_):
        reply = next(replies)
        given_up.wait(30)
        return reply

    with scpi_server(answer) as resource, closing(Scpi(Instrument(resource, timeout_s=1))) as meter:
        with pytest.raises(MeterError, match="does not answer"):
            meter.read_w()
        given_up.set()
        assert meter.read_w() == 2


def test_an_instrument_that_is_off_is_named():
    with scpi_server(str) as resource:
        pass
    with pytest.raises(MeterError, match=resource):
        Scpi(Instrument(resource)).read_w()


class Scripted:
    """A meter that blocks until the test gives it a reading and the time that this took."""

    def __init__(self):
        self.script, self.now_s, self.asked = queue.Queue(), 0.0, 0

    def read_w(self):
        self.asked += 1
        watts, span_s = self.script.get(timeout=30)
        self.now_s += span_s
        if watts is None:
            raise MeterError("unplugged")
        return watts

    def give(self, *readings):
        asked = until(lambda: self.asked)
        for reading in readings:
            self.script.put(reading)
        until(lambda: self.asked == asked + len(readings))

    def close(self):
        pass


def test_a_sample_is_the_mean_over_time_never_waits_and_is_unknown_once_the_meter_is(monkeypatch):
    meter = Scripted()
    monkeypatch.setattr(poller, "monotonic", lambda: meter.now_s)
    meter.script.put((999, 0))
    polled = poller.Poller(meter, 0.001)
    until(lambda: meter.asked == 2)
    assert math.isnan(polled.take_w())
    meter.give((10, 3), (50, 1))
    assert [polled.take_w(), polled.take_w()] == [20, 50]
    meter.now_s += 3.5
    assert math.isnan(polled.take_w())
    meter.give((30, 1), (None, 1))
    assert polled.take_w() == 30
    assert math.isnan(polled.take_w()) and polled.failures == 1
    threading.Timer(0.1, meter.script.put, [(0, 0)]).start()
    polled.close()
