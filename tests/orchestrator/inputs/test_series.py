"""Logs of several cells or UEs, and of CQI."""

import csv
from collections import defaultdict
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.checks import overview
from ranloop.orchestrator.config.loader import dump_config, load_config
from ranloop.orchestrator.inputs import rows as log_rows
from ranloop.orchestrator.inputs.trace import read_cqi_trace
from ranloop.orchestrator.inputs.trace_options import CqiTrace
from ranloop.orchestrator.radios.emulated import replay
from ranloop.orchestrator.testbed import Testbed
from tests.needs import shared_file

BARE = "9,12\n9,11\n3,15\n"
SCOPE = "Timestamp,num_ues,IMSI,RNTI,,dl_mcs,tx_brate downlink [Mbps],tx_errors downlink (%),dl_cqi,,ul_sinr\n"


def scope_rows(imsi, first_ms, *samples):
    return "".join(
        f"{1602000000000 + first_ms + 250 * k},2,{imsi},70,,9,{rate},0,{cqi},,20\n"
        for k, (rate, cqi) in enumerate(samples)
    )


def by_tti(packed):
    holds_ttis, values = (np.split(each, np.cumsum(packed.step_counts)[:-1]) for each in packed.unpack())
    return [np.repeat(own, holds).tolist() for own, holds in zip(values, holds_ttis, strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(key, text, **keys):
        (tmp_path / "log.csv").write_text(text)
        keys = {"file": tmp_path / "log.csv"} | keys
        config = load_config(None, ["emulated.sites=1", *(f"emulated.{key}.{k}={v}" for k, v in keys.items())])
        testbed = Testbed(config)
        setup = testbed.radio_setup(testbed.specs[0], "")
        return by_tti(setup.cqi.replay if setup.cqi else setup.traffic.load_mbps)

    return read


@pytest.mark.parametrize(
    "text",
    [
        BARE,
        " 9,12,\r\n 9,11,\r\n 3,15",
        "9  \t12\n9\t11\n3\t15\n",
        " 9 12\n 9 11\n\n 3 15\n",
        "9,0;12,0\n9,0;11,0\n3,0;15,0\n",
        "9,12\n-,11\n3,15\n",
        "9,12\n# restarted\n9,11\n3,15\n",
        "Drone flight\nCQI of two phones\n" + BARE,
        "0,1\n" + BARE,
        ",0,1\n0,9,12\n1,9,11\n2,3,15\n",
        "UE1,UE2\n" + BARE,
        "tti,cqi_ue1,cqi_ue2\n7,9,12\n8,9,11\n9,3,15\n",
    ],
)
def test_a_cqi_table_has_a_row_for_each_tti_and_a_column_for_each_ue(read, text):
    assert read("cqi_trace", text) == [[9, 9, 3], [12, 11, 15]]


@settings(max_examples=30)
@given(st.integers(1, 4).flatmap(lambda n: st.lists(st.lists(st.integers(1, 15), min_size=n, max_size=n), min_size=1)))
def test_any_cqi_table_comes_back_as_it_was_written(tmp_path, rows):
    (tmp_path / "log.csv").write_text("".join(f" {','.join(map(str, row))},\n" for row in rows))
    trace = CqiTrace(file=tmp_path / "log.csv")
    [reading] = read_cqi_trace(trace)
    assert by_tti(replay.replay_of(trace, reading.series, 4)) == np.transpose(rows).tolist()


def test_the_config_can_choose_columns_and_the_length_of_a_row(read):
    assert read("cqi_trace", BARE, cqi_column="column 2", step="2ms") == [[12, 12, 11, 11, 15, 15]]
    assert read("cqi_trace", "cqi\n7\n613\n8\n", skip_invalid="true") == [[7, 7, 8]]
    wide = "t [ms],a [Mbps],b [kbps],c\n0,1,2000,x\n1,3,4000,x\n"
    assert read("trace", wide, rate_column="*bps]") == [[1, 3], [2, 4]]
    assert read("trace", wide, rate_column="[b, a]") == [[2, 4], [1, 3]]


def test_the_ues_of_one_scope_file_keep_its_clock(read):
    text = SCOPE + scope_rows(10, 250, (4, 6)) + scope_rows(9, 0, (1, 11), (2, 10.5), (3, 13))
    assert [each[::250] for each in read("cqi_trace", text, series_column="imsi")] == [[11, 10.5, 13], [6, 6, 6]]
    assert [each[::250] for each in read("trace", text, series_column="imsi", per="ue")] == [[1, 2, 3], [0, 4, 0]]


def test_a_pattern_names_a_scope_file_for_each_ue(tmp_path):
    folder = tmp_path / "lab [1]*"
    folder.mkdir()
    for imsi, cqi in ((10, 5), (9, 12)):
        (folder / f"{imsi}_metrics.csv").write_text(SCOPE + scope_rows(imsi, 77 * imsi, (1, cqi), (2, cqi + 1)))
    (folder / "lab.yaml").write_text("emulated:\n  cqi_trace: '*_metrics.csv'\n  trace: [9_metrics.csv]\n")
    config = load_config(folder / "lab.yaml")
    assert [file.name for file in config.input_files] == ["9_metrics.csv", "9_metrics.csv", "10_metrics.csv"]
    assert "2 series for 270 UEs" in overview(config) and "mean CQI 9," in overview(config)
    (tmp_path / "saved.yaml").write_text(dump_config(config))
    assert load_config(tmp_path / "saved.yaml") == config


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("t [ms],Cell 2 [Mbps],cell-0 [Mbps],cell_1 [Mbps]\n0,3,1,2\n1,3,1,2\n", {}),
        (
            "t [ms],who,mbps\n" + "".join(f"{t},CELL {c},{c + 1}\n" for t in (0, 1) for c in (2, 0, 1)),
            {"series_column": "who"},
        ),
    ],
)
def test_a_series_that_is_named_after_a_cell_goes_to_it(read, text, keys):
    assert read("trace", text, **keys) == [[1, 1], [2, 2], [3, 3]]


def test_a_log_finer_than_a_tti_keeps_its_bits(read):
    assert read("trace", "t [us],mbps\n0,2\n500,4\n1000,0\n1500,1\n") == [[3, 0.5]]


@pytest.mark.parametrize(
    ("key", "text", "keys", "words"),
    [
        ("cqi_trace", "9,12\n9,16\n", {}, ":2: the CQI '16' is above 15"),
        ("cqi_trace", "9,12\nrestarted\n9,11\n", {}, ":2: the CQI 'restarted' is not a number"),
        ("cqi_trace", "Zeit,cqi\n0,9\n5,9\n", {}, "no column is clearly the time"),
        ("cqi_trace", "t,cqi0,cqi1\n0,9,9\n1,9,9\n", {}, "'cqi0' and 'cqi1' could each be the CQI"),
        ("cqi_trace", "t,cqi\n0,9\n1,9\n", {"step": "1s"}, "remove emulated.cqi_trace.step"),
        ("cqi_trace", "t,ue1,ue2\n0,9,-\n1,9,-\n", {}, "'ue2' has no value"),
        ("cqi_trace", "t,cqi\n0,9\n1,9\n2,9\n4e7,9\n", {}, ":5: the time '4e7' makes the log longer than the limit"),
        ("trace", "t,IMSI,mbps\n0,1,1\n1,2,1\n2,1,1\n6,2,1\n7,1,1\n", {}, "several 'IMSI'"),
        ("trace", "t,cell-0 [Mbps],cell-1 [Mbps]\n0,1,1\n1,1,1\n", {}, "but none for 'cell-2'"),
        ("trace", "t,cell-0 [Mbps]\n0,1\n1,1\n", {}, "but none for 'cell-1'"),
        ("cqi_trace", "cell-0,cell-1,cell-2\n9,9,9\n", {}, "set emulated.cqi_trace.per to cell"),
        ("trace", "t,ue,mbps\n0,a,1\n1,,1\n", {"series_column": "ue"}, ":3: has no 'ue'"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_cause(read, key, text, keys, words):
    with pytest.raises(InputError, match=r"log\.csv") as caught:
        read(key, text, **keys)
    assert words in str(caught.value)


def test_a_log_past_a_limit_is_refused(read, monkeypatch):
    with pytest.raises(InputError, match=f"limit of {log_rows.MAX_VALUES:,} values"):
        read("cqi_trace", "9," * 4000 + "\n9" * 6000)
    monkeypatch.setattr(replay, "MAX_PACKED_MB", 0)
    with pytest.raises(InputError, match="has 5 changes, which pack to more than the limit"):
        read("cqi_trace", BARE)


@pytest.mark.parametrize("controller", ["joint", "power"])
def test_a_controller_that_needs_more_than_a_cqi_is_refused(tmp_path, controller):
    (tmp_path / "log.csv").write_text(BARE)
    with pytest.raises(InputError, match="which a CQI does not tell"):
        load_config(None, [f"emulated.cqi_trace={tmp_path / 'log.csv'}", f"{controller}.enabled=true"])


@pytest.mark.parametrize("name", ["download-driving", "missing-cqi", "video-driving", "video-static"])
def test_the_cqi_of_drive_test_logs_matches_a_plain_reading(name):
    path = shared_file(f"traces/{name}.csv")
    cqis = defaultdict(list)
    for row in csv.DictReader(path.read_text().splitlines()):
        if row["CQI"] != "-":
            cqis[datetime.strptime(row["Timestamp"], "%Y.%m.%d_%H.%M.%S")].append(int(row["CQI"]))
    [reading] = read_cqi_trace(CqiTrace(file=path))
    assert reading.series[0].times_s.tolist() == [(time - min(cqis)).total_seconds() for time in sorted(cqis)]
    assert reading.series[0].values == pytest.approx([np.mean(cqis[time]) for time in sorted(cqis)])
