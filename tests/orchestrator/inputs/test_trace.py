import csv
from collections import defaultdict
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranloop.base.errors import InputError
from ranloop.orchestrator.inputs import table
from ranloop.orchestrator.inputs.trace import read_load_trace
from ranloop.orchestrator.inputs.trace_options import Trace
from tests.needs import shared_file

CLEAN = "time [s],rate [Mbps]\n0,1.5\n1,1250\n2,0.25\n5,0\n"
EXPECTED = ([0, 1, 2, 5], [1.5, 1250, 0.25, 0], 6)


def only_series(path, **keys):
    [reading] = read_load_trace(Trace(file=path, **keys))
    [series] = reading.series
    return series


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **keys):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        trace = only_series(tmp_path / "log.csv", **keys)
        return trace.times_s.tolist(), pytest.approx(trace.values.tolist()), trace.length_s

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp1250"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_the_encoding_does_not_matter(read, encoding, line_end):
    assert read(f"Fahrt über Land\n{CLEAN}".replace("\n", line_end), encoding) == EXPECTED


SAVED = {
    "semicolons and decimal commas": "time [s];rate [Mbps]\n0;1,5\n1;1.250\n2;0,25\n5;0\n",
    "quoted thousands": 'time [s],rate [Mbps]\n0,1.5\n1,"1,250"\n2,0.25\n5,0\n',
    "quoted decimal commas": 'time [s],rate [Mbps]\n0,"1,5"\n1,1 250\n2,"0,25"\n5,0\n',
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "a declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "titles": "Rate over time, lab 2\nSamples:,4\n\n" + CLEAN,
    "blank rows and columns": ",,,\n,time [s],,rate [Mbps],\n,0,,1.5,\n\n,1,,1250,\n,,,\n,2,,0.25\n,5,,0,\n",
    "capitals": CLEAN.upper(),
    "missing values": CLEAN + "3,-\n4,\n,7\n6,NaN\n",
    "repeated times": CLEAN.replace("0,1.5", "0,1\n0,2"),
    "a row out of order": "time [s],rate [Mbps]\n1,1250\n0,1.5\n5,0\n2,0.25\n",
    "joined logs": CLEAN.replace("2,0.25", "# restarted\ntime [s],rate [Mbps]\n2,0.25"),
    "a last row cut short": "t,mbps,cqi\n0,1.5,7\n1,1250,7\n2,0.25,7\n5,0,7\n6,12",
    "other units": "time_ms,Throughput (kB/s)\n0,187.5\n1000,156250\n2000,31.25\n5000,0\n",
    "a date column": "Date,Time,mbps\n2020-01-16,23:59:59,1.5\n2020-01-17,0:00:00,1250\n"
    "2020-01-17,0:00:01,0.25\n2020-01-17,0:00:04,0\n",
    "a change of zone": "time,mbps\n2020-03-29T01:59:59+01:00,1.5\n2020-03-29T03:00:00+02:00,1250\n"
    "2020-03-29T01:00:01Z,0.25\n2020-03-28T20:00:04-0500,0\n",
    "SCOPE metrics": "Timestamp,,dl_mcs,tx_brate downlink [Mbps],tx_errors downlink (%),rx_brate uplink [Mbps]\n"
    + "".join(f"{1602706182000 + 1000 * t},,9,{rate},0,3\n" for t, rate in zip(*EXPECTED[:2], strict=True)),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_it_is_really_saved_reads_like_a_clean_one(read, form):
    assert read(SAVED[form]) == EXPECTED


@given(
    start=st.datetimes(datetime(2002, 1, 1), datetime(2060, 1, 1)).map(
        lambda time: time.replace(microsecond=0, tzinfo=UTC)
    ),
    steps_s=st.lists(st.integers(1, 9000), min_size=1, max_size=8),
    written=st.sampled_from(["%Y-%m-%dT%H:%M:%S%z", "%Y.%m.%d_%H.%M.%S", "%d.%m.%Y %H:%M:%S", "%b %d, %Y %I:%M:%S %p"])
    | st.sampled_from(["%Y%m%d%H%M%S", "%Y/%m/%d %H:%M:%S.%f", "%H:%M:%S", 1, 1000, 10**6]),
)
def test_times_in_any_form_keep_their_spacing(read, start, steps_s, written):
    offsets = [sum(steps_s[:count]) for count in range(len(steps_s) + 1)]
    times = [start + timedelta(seconds=offset) for offset in offsets]
    texts = [t.strftime(written) if isinstance(written, str) else int(t.timestamp()) * written for t in times]
    assert read("time;mbps\n" + "".join(f"{text};1\n" for text in texts))[0] == offsets


def test_the_config_can_name_columns_units_and_scale(read):
    keys = {"time_column": "zeit", "time_unit": "ms", "rate_column": "B", "rate_unit": "kbps", "scale": 2}
    assert read("Zeit,a,b\n100,1,500\n350,2,250\n", **keys) == ([0, 0.25], [1, 0.5], 0.5)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("time,rate\n0,1\n1,2\n", {}, ":1: the unit of 'rate' is not known; set emulated.trace.rate_unit"),
        ("time,a [Mbps],b [Mbps]\n0,1,1\n1,2,2\n", {}, ":1: 'a [Mbps]' and 'b [Mbps]' could each be the rate"),
        ("time,UL_bitrate\n0,1\n1,2\n", {}, ":1: no column is clearly the rate"),
        ("time,mbps\n0,1\n250,2\n", {}, ":2: times 250 apart may be seconds or milliseconds"),
        ("time [slots],mbps\n0,1\n1,2\n", {}, ":2: the unit of 'time [slots]' is not clear"),
        ("time [0.1 s],mbps\n0,1\n1,2\n", {}, "is not clear; set emulated.trace.time_unit"),
        ("ms_elapsed,mbps\n0,1\n1,2\n", {}, "is not clear"),
        ("time,mbps\n08:00:00,1\n21:00:00,2\n", {}, ":3: '21:00:00' may be hours before"),
        ("time,mbps\n43846.50698,1\n43846.50699,2\n", {}, "a spreadsheet's days"),
        ("time,mbps\n01/02/2024 23:59:59,1\n02/02/2024 00:00:00,2\n", {}, ":3: '02/02/2024 00:00:00' may have"),
        ("time,mbps\n2024-02-01 10:00,1\n2024-02-01 10:00,2\n", {}, "lost their seconds"),
        ("time,mbps\n2024-02-01 10:00:00Z,1\n2024-02-01 10:00:01,2\n", {}, ":3: only some times have"),
        ("time,mbps\n2024-02-01 10:00:00,1\n2024-02-30 10:00:00,2\n", {}, ":3: '2024-02-30 10:00:00' is not"),
        ("time,mbps\n10:00,1\n10:01,2\n", {}, "h:mm or m:ss"),
        ("time,mbps\n10:00.25,1\n10:00.50,2\n", {}, ":2: '10:00.25' is not a time"),
        ("time;mbps\n0;1.250\n1;2\n", {}, ":2: '1.250' may have a decimal mark or a thousands mark"),
        ("time;mbps\n0;1,5\n1;2.5\n", {}, ":3: the rate '2.5' lacks the decimal mark"),
        ("time,mbps\n0,1,5\n1,2,5\n", {}, ":2: has more cells than the header"),
        ("time mbps cqi\n0 1 7\n1 7\n2 1 7\n", {}, ":3: has fewer cells"),
        ('time,mbps,note\n0,1,a\n1,1,"b\n2,2,c\n3,3,d\n', {}, ":3: has a quote"),
        (CLEAN + "6,fast\n", {}, ":6: the rate 'fast' is not a number"),
        (CLEAN + "#REF!,1\n", {}, ":6: the time '#REF!' is not a number"),
        (CLEAN + "6,-1\n", {}, ":6: the rate '-1' is negative"),
        (CLEAN + "6,2147483647\n", {}, ":6: the rate '2147483647' comes to more than"),
        (CLEAN, {"rate_unit": "kbps"}, "names another unit"),
        (CLEAN, {"rate_column": "rat [Mbps]"}, "did you mean 'rate [Mbps]'?"),
        ("0,1\n1,2\n", {}, "has no header"),
        ("time,mbps\n", {}, "two times or more"),
        ("\n", {}, "is empty"),
        ("PK\x03\x04", {}, "save it as CSV"),
        ("time,mbps\n" + "1," * 5001, {}, "limit of 5000 columns"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_cause(read, text, keys, words):
    with pytest.raises(InputError, match=r"log\.csv") as caught:
        read(text, **keys)
    assert words in str(caught.value)


def test_a_clock_that_starts_again_is_refused_but_disorder_and_copies_are_not(read):
    def log(times, rates):
        return "tti,mbps\n" + "".join(f"{time},{rate}\n" for time, rate in zip(times, rates, strict=True))

    with pytest.raises(InputError, match=r":22: the time starts again"):
        read(log([*range(20, 40), *range(40)], range(60)))
    clean = read(log(range(40), range(40)))
    for order in (
        [*range(15), 39, *range(15, 39)],
        [*range(1, 20), 0, *range(20, 40)],
        [*range(20, 40), *range(20)],
        [*range(30), *range(10, 40)],
        range(39, -1, -1),
    ):
        assert read(log(order, order)) == (clean[0], list(range(40)), clean[2])


def test_too_many_rows_are_refused(read):
    with pytest.raises(InputError, match="limit of 5,000,000 rows"):
        read(CLEAN + "\n" * table.MAX_ROWS)


@given(st.lists(st.text('0123.,;:-"e \t#', max_size=8), max_size=5))
def test_any_rows_give_a_sound_trace_or_an_input_error(tmp_path, rows):
    (tmp_path / "log.csv").write_text(CLEAN + "\n".join(rows))
    try:
        trace = only_series(tmp_path / "log.csv")
    except InputError as error:
        assert "log.csv" in str(error)
    else:
        assert trace.times_s[0] == 0
        assert (trace.holds_s > 0).all()
        assert (trace.values >= 0).all()


@pytest.mark.parametrize("name", ["download-driving", "missing-cqi", "video-driving", "video-static"])
def test_drive_test_logs_match_a_plain_reading(name):
    path = shared_file(f"traces/{name}.csv")
    kbps = defaultdict(list)
    for row in csv.DictReader(path.read_text().splitlines()):
        kbps[datetime.strptime(row["Timestamp"], "%Y.%m.%d_%H.%M.%S")].append(float(row["DL_bitrate"]))
    times = sorted(kbps)
    trace = only_series(path)
    assert trace.times_s.tolist() == [(time - times[0]).total_seconds() for time in times]
    assert trace.values == pytest.approx([sum(kbps[time]) / len(kbps[time]) / 1000 for time in times])
    assert trace.length_s == trace.times_s[-1] + 1
