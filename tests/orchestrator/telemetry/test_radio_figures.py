"""Samples with known packets and UEs go through the recorder's rows into a summary."""

from collections import Counter
from contextlib import closing

import numpy as np
import pytest

import ranloop
from ranloop.agents.protocol.arrays import pack
from ranloop.agents.protocol.codec import encode
from ranloop.agents.protocol.messages import Loop, Sample
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.report.run.document import run_contents
from ranloop.orchestrator.telemetry.folder import create_run_folder, write_summary
from ranloop.orchestrator.telemetry.records import Event, Facts, RecorderConfig, Relayed, Started
from ranloop.orchestrator.telemetry.row_builder import RowBuilder
from ranloop.orchestrator.telemetry.store import open_store, write_facts
from ranloop.orchestrator.telemetry.summary_text import describe_run
from ranloop.orchestrator.testbed import Testbed

RNTIS = np.array([[1, 2], [1, 2], [7, 0]])
SLICES = "slices=[{name: fast, ues: 1, share: 0.5}]"


def recorded(folder, samples, *keys, warmup_ttis=0, slot_ns=10**6, records=()):
    """Each sample is the columns of 100 TTIs of three cells."""
    testbed, loops = Testbed(load_config(None, ["emulated={sites: 1, agents: 1}", *keys])), (Loop("masks", 100, 1, ()),)
    create_run_folder(folder, "trial", testbed, loops)
    config = RecorderConfig(
        folder, 1, slot_ns, False, loops, testbed.specs, testbed.stations, 0, None, False, warmup_ttis
    )
    with closing(open_store(folder)) as store:
        write_facts(store, {"warmup_ttis": warmup_ttis, "slot_ns": slot_ns})
        builder = RowBuilder(config, store)
        builder.enter(Started(0))
        for index, columns in enumerate(samples, 1):
            arrays = {
                name: np.full(3, value) if np.isscalar(value) else np.array(value) for name, value in columns.items()
            }
            sinr_db = pack(arrays.get("sinr_db", np.zeros(0)))
            packed = {name: pack(array) for name, array in ({"mask_violations": np.zeros(3)} | arrays).items()}
            builder.enter(Relayed(0, 0, encode(Sample(100 * index, 100, packed, sinr_db))))
        for record in [*records, Facts({"ttis": 100 * len(samples)})]:
            builder.enter(record)
        builder.finish()
        builder.save(store)
    return write_summary(folder, None)


def test_delay_percentiles_are_those_of_every_packet_after_the_warm_up(tmp_path):
    rng = np.random.default_rng(1)
    rows = [
        np.column_stack(
            [rng.integers(3, size=40), 500 * rng.geometric(0.1, 40), rng.integers(5, size=40), rng.integers(-1, 1, 40)]
        )
        for _ in range(35)
    ]
    for early in rows[:7]:
        early[:, 1] *= 100
    samples = [{"packet_delays": each, "ue_rnti": RNTIS, "ue_slice": RNTIS * 0} for each in rows]
    summary = recorded(tmp_path, samples, SLICES, warmup_ttis=700)

    def delays_ms(rows):
        return np.repeat(rows[:, 1], rows[:, 2]) / 1000

    def percentiles(rows, percents=(50, 95, 99, 99.9)):
        return np.percentile(delays_ms(rows), percents, method="inverted_cdf").tolist()

    measured = np.concatenate(rows[7:])
    assert list(summary["packet_delay_ms"].values()) == percentiles(measured)
    assert list(summary["slices"]["fast"]["packet_delay_ms"].values()) == percentiles(measured[measured[:, 3] == 0])
    assert summary["packets"]["delivered"] == len(delays_ms(measured))
    assert summary["packets"]["mean_delay_ms"] == pytest.approx(delays_ms(measured).mean())

    stored = ranloop.load(tmp_path).table("packet_delays", cell=1)
    assert stored["tti"].tolist() == [700, 2000, 3000, 3500]
    window = np.concatenate(rows[20:30])
    found = [stored[name][2] for name in ("p50_ms", "p95_ms", "p99_ms", "max_ms")]
    assert found == percentiles(window[window[:, 0] == 1], (50, 95, 99, 100))


@pytest.mark.parametrize("slot_ms", [1, 0.5])
def test_a_ues_throughput_is_over_the_time_that_it_was_there(tmp_path, slot_ms):
    bits = np.array([[1, 2], [3, 4], [5, 0]]) * 100_000
    columns = {"ue_carried_bits": bits, "ue_used_rbs": bits / 1000, "ue_slice": [[0, -1]] * 3}
    replaced = RNTIS + np.array([[0, 0], [0, 0], [1, 0]])
    samples = [columns | {"ue_rnti": RNTIS if index < 13 else replaced} for index in range(40)]
    samples[0] = samples[0] | {"ue_carried_bits": 50 * bits}
    summary = recorded(tmp_path, samples, SLICES, warmup_ttis=100, slot_ns=int(slot_ms * 1e6))
    rates_mbps = np.array([1, 2, 3, 4, 5, 5]) / slot_ms
    ues = ranloop.load(tmp_path).ues()
    assert ues["carried_mbps"].tolist() == rates_mbps.tolist()
    assert ues["seconds"] == pytest.approx(np.array([3.9, 3.9, 3.9, 3.9, 1.2, 2.7]) * slot_ms)
    assert np.isnan(ues["offered_mbps"]).all() and ues["slice"].tolist() == ["fast", None] * 2 + ["fast"] * 2
    assert list(summary["ue_throughput_mbps"].values()) == rates_mbps[[0, 2, 5]].tolist()
    assert summary["ues"]["fairness"] == pytest.approx(20**2 / (6 * 80), abs=1e-6)
    fast, rest = summary["slices"].values()
    assert (fast["carried_mbps"], rest["carried_mbps"], fast["rb_share"]) == (3 / slot_ms, 2 / slot_ms, 0.6)
    assert summary["warmup_s"] == 0.1 * slot_ms


def test_the_warm_up_is_in_every_count_and_in_no_radio_figure(tmp_path):
    names = ("used_rbs", "overflow_rbs", "carried_mbps", "sinr_db", "meter.rapl_w", "masks.gain_db", "mask_violations")
    summary = recorded(tmp_path, [dict.fromkeys(names, value) for value in (9, 9, 2, 2)], warmup_ttis=150)
    radio = summary["controllers"]["masks"]["radio"]
    figures = [summary["rbs"]["used"], summary["rbs"]["overflow"], summary["carried_mbps"], summary["sinr_db"]["p95"]]
    assert [*figures, summary["measured_power_w"]["rapl"]["mean"], radio["gain_db"]] == [2] * 6
    assert (summary["mask_violations"], summary["sampled_share"]) == (66, 1)


def test_a_run_that_ends_in_its_warm_up_has_no_radio_figures(tmp_path):
    summary = recorded(tmp_path, [{"used_rbs": 1}], warmup_ttis=200)
    assert summary["power_w"]["total"] is None and "no sample came after the warm-up" in describe_run(summary)


def test_a_start_that_differs_is_unsettled_until_the_warm_up_covers_it(tmp_path):
    samples = [{"used_rbs": 20 if index < 10 else 0.01} for index in range(50)]
    early = recorded(tmp_path / "early", samples)
    assert early["settled"] is False and list(early["unsettled"]) == ["rb_power_w"]
    assert "had not settled (RB power is " in describe_run(early)
    assert recorded(tmp_path / "late", samples, warmup_ttis=1000)["settled"] is True
    assert recorded(tmp_path / "short", samples[:5])["settled"] is None


def test_noise_alone_is_rarely_unsettled(tmp_path):
    rates = np.random.default_rng(2).exponential(size=(12, 40))
    runs = [recorded(tmp_path / str(i), [{"carried_mbps": x} for x in each]) for i, each in enumerate(rates)]
    assert Counter(summary["settled"] for summary in runs)[True] >= 11


@pytest.mark.parametrize(
    ("carried", "dropped", "words"),
    [(9.99, 0, None), (8, 0, "20% of the load was never delivered"), (9, 1, "10% of the load was dropped\n")],
)
def test_a_summary_says_when_delays_leave_packets_out(tmp_path, carried, dropped, words):
    columns = {"offered_mbps": 10, "carried_mbps": carried, "dropped_mbps": dropped, "packet_delays": [[0, 1000, 1]]}
    text = describe_run(recorded(tmp_path, [columns] * 10)) + "\n"
    assert words in text if words else "delivered packets alone" not in text


@pytest.mark.parametrize(
    "columns",
    [
        {"packet_delays": [[3, 1000, 1]]},
        {"packet_delays": [[0, np.nan, 1]]},
        {"packet_delays": [[0, 1000, -1]]},
        {"packet_delays": [1, 2, 3]},
        {"ue_rnti": [1, 2, 3]},
        {"ue_rnti": RNTIS, "ue_carried_bits": [[1]] * 3},
        {"ue_rnti": RNTIS, "ue_carried_bits": RNTIS + np.inf},
    ],
)
def test_a_misshapen_sample_is_counted_and_leaves_nothing(tmp_path, columns):
    summary = recorded(tmp_path, [columns | {"sinr_db": 1}])
    assert summary["agents"]["emu-0"]["misshapen_samples"] == 1
    assert (summary["sampled_share"], summary["sinr_db"]["p50"]) == (0, None)


def test_with_half_millisecond_slots_a_page_is_in_seconds_and_marks_the_warm_up_and_a_change(tmp_path):
    counts = Facts({"counts masks": {"failed_fallbacks": 3, "trimmed_masks": 4}})
    records = [Event(7 * 10**8, "scenario", "emulated.load_mbps", "emulated.load_mbps = 9"), counts]
    recorded(tmp_path, [{"carried_mbps": 1}] * 20, "clock=lockstep", warmup_ttis=400, slot_ns=500_000, records=records)
    contents = run_contents(tmp_path)
    carried, warmup, _, change = contents.figures["load"]["data"]
    assert carried["x"] == pytest.approx(0.05 * np.arange(1, 21))
    assert (warmup["x"][:4], change["text"]) == ([0, 0, 0.2, 0.2], ["emulated.load_mbps = 9 at 0.7 s"])
    remarks = " ".join(contents.remarks)
    assert "raised an error in 3 periods" in remarks and "4 of the masks were trimmed" in remarks
