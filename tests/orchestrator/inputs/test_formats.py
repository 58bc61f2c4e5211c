"""Files of other tools, and tables that could be misread. Each has the shape of a real file, with invented values."""

import json
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.inputs.matrix import read_interference
from ranloop.orchestrator.inputs.sites import SiteList
from ranloop.orchestrator.inputs.trace import read_cqi_trace, read_load_trace
from ranloop.orchestrator.inputs.trace_options import CqiTrace, Trace

CELLS = ("cell-0", "cell-1", "cell-2")
RATES = dict(zip(CELLS, (1, 5, 9), strict=True))


@pytest.fixture
def file(tmp_path):
    def file(text):
        (tmp_path / "log").write_text(text if isinstance(text, str) else json.dumps(text, indent=1))
        return tmp_path / "log"

    return file


def load(path, **keys):
    return read_load_trace(Trace(file=path, **keys), CELLS)[0]


def means(reading):
    return pytest.approx([each.mean for each in reading.series]), pytest.approx(reading.series[0].length_s)


def lines(header, row, times=range(12)):
    return header + "\n" + "".join(row.format(t=t, c=c, r=r, k=r * 7) + "\n" for t in times for c, r in RATES.items())


FLUX = "#group,false,false\n#datatype,string,long\n,result,table,_start,_stop,_time,_value,_field,_measurement,cell"
FLUX_ROW = ",,0,2025-01-01T00:00:00Z,2025-01-02T00:00:00Z,2025-01-01T10:00:{t:02}Z,"
THREE_CELLS = {
    "a column of any name": lines("time,Zelle,state,mbps", "{t},{c},up,{r}"),
    "clocks that differ a little": lines("time,Zelle,mbps", "{t}.00{r},{c},{r}"),
    "InfluxDB 1": lines("name,tags,time,rate_mbps", 'cell,"cell={c},run=a",17000000{t:02}000000000,{r}'),
    "InfluxDB 2": lines(FLUX, FLUX_ROW + "{r},rate_mbps,cell,{c}") + "\n" + lines(FLUX, FLUX_ROW + "7,mcs,cell,{c}"),
    "InfluxDB 3": lines("cell,rate_mbps,time", "{c},{r},2025-01-01T10:00:{t:02}"),
    "Grafana by rows": "sep=;\n" + lines("Series;Time;Value", "rate_mbps {{cell: {c}}};2025-01-01T10:00:{t:02}Z;{r}"),
    "Grafana by columns": '"Time",' + ",".join(f'"load_mbps {{cell: {c}}}"' for c in CELLS) + "\n"
    + "".join(f"{1700000000000 + 1000 * t},1,5,9\n" for t in range(12)),
    "Grafana as shown": "Time,cell-0,cell-1,cell-2\n"
    + "".join(f"2025-01-01 10:00:{t:02},1000 kb/s,625 kB/s,9.00 Mb/s\n" for t in range(12)),
}  # fmt: skip


@pytest.mark.parametrize("form", THREE_CELLS)
def test_the_rows_of_several_cells_are_a_series_for_each_under_its_name(file, form):
    series = load(file(THREE_CELLS[form])).series
    assert [each.mean for each in series] == pytest.approx([1, 5, 9], rel=2e-3)
    assert all(cell in each.names for cell, each in zip(CELLS, series, strict=True))


def test_series_may_be_numbered_or_need_two_columns_and_the_config_can_make_them_one(file):
    numbered = file(lines("time,k,mbps", "{t},{k},{r}"))
    assert means(load(numbered)) == ([1, 5, 9], 12)
    assert means(load(numbered, series_column="none")) == ([5], 12)
    assert "24 values have the time of another" in load(numbered, series_column="none").sources
    text = "t,site,sector,mbps\n" + "".join(
        f"{t},{a},{b},{2 * a + b}\n" for t in range(5) for a in (0, 1) for b in (0, 1)
    )
    assert means(load(file(text))) == ([0, 1, 2, 3], 5)


def test_two_spellings_of_a_name_are_one_series_unless_they_share_a_time(file, caplog):
    text = lines("time,cell,mbps", "{t},{c},{r}")
    assert means(load(file(text.replace("cell-1", "CELL-1", 1)))) == ([1, 5, 9], 12)
    assert "'CELL-1' is read as 'cell-1'" in caplog.text
    assert len(load(file(text.replace("cell-2", "CELL-1"))).series) == 3


def test_a_series_name_in_another_code_page_is_warned_of(tmp_path, caplog):
    (tmp_path / "log").write_text(lines("time,cell,mbps", "{t},Сота {k},{r}"), encoding="cp1251")
    assert len(load(tmp_path / "log").series) == 3
    assert "may be garbled, and match no cell" in caplog.text


def test_grafanas_values_within_one_second_are_averaged(file):
    values = {"a": ("2", "4", "null"), "b": ("1", "2", "3", "14")}
    rows = (f"{name};2025-01-01T10:00:{t:02}Z;{v}\n" for name in values for t in range(12) for v in values[name])
    assert means(load(file("Series;Time;Value\n" + "".join(rows)), rate_unit="mbps")) == ([3, 5], 12)


def test_iperfs_text_is_refused_with_the_flag_that_gives_json(file):
    text = "[ ID] Interval           Transfer     Bitrate\n[  5]   0.00-1.00   sec   512 KBytes  4.19 Mbits/sec\n"
    with pytest.raises(InputError, match="run iperf3 with --json"):
        load(file(text))


def test_a_measured_column_does_not_split_one_series(file):
    rng = np.random.default_rng(0)
    rows = (f"{t // 2},{rng.integers(28)},{rng.choice(['QPSK', '16QAM'])},4\n" for t in range(400))
    assert means(load(file("time,mcs,modulation,mbps\n" + "".join(rows)))) == ([4], 200)


MAC = "% time\tcellId\tIMSI\tRNTI\tsizeTb1\tsizeTb2\n" + "".join(
    f"{0.1 + tti / 1000:g}\t1\t{1 + tti % 2}\t7\t1000\t{500 * (tti % 2)}\n" for tti in range(40)
)
RLC = "% start\tend\tCellId\tIMSI\tLCID\tTxBytes\tRxBytes\tmin\tmin\n" + "".join(
    f"{t / 4}\t{t / 4 + 0.25}\t1\t1\t{bearer}\t62500\t60000\t0\t0\t\n" for t in (0, 3) for bearer in (3, 4)
)
INTERVALS = [
    {"sum": {"start": 0, "end": 1, "bytes": 9e6, "omitted": True}},
    *({"sum": {"start": start, "end": end, "bytes": 500_000}} for start, end in ((0, 1), (1, 2.5), (2.5, 3))),
]


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (MAC, {}, ([4, 6], 0.04)),
        (MAC, {"series_column": "cellId"}, ([10], 0.04)),
        (MAC, {"time_column": "time", "rate_column": "sizeTb1"}, ([4, 4], 0.04)),
        ("Run 7\n" + MAC.upper(), {}, ([4, 6], 0.04)),
        (RLC, {}, ([2], 1)),
        ("time,tariff,rate [Mbps]\n0,50 Mb/s,1\n1,50 Mb/s,3\n", {}, ([2], 2)),
        ({"start": {}, "intervals": INTERVALS}, {}, ([4], 3)),
        ("\n".join(json.dumps({"event": "interval", "data": each}) for each in INTERVALS) + '\n{"eve', {}, ([4], 3)),
        ("2\n2\n4\n6\n6\n8\n10\n10\n11\n12\n", {}, ([10], 0.012)),
        ("0\n0\n3\n", {}, ([12], 0.003)),
        ("1", {}, ([12], 0.001)),
        ("time,rx_bytes\n0,250000\n1,125000\n2,0\n4,250000\n", {}, ([1], 5)),
        ("time,Length\n0,1500\n0,1500\n0.002,1500\n", {"rate_unit": "bytes", "step": "1ms"}, ([12], 0.003)),
        ("time,rx_bytes\n0,7e6\n1,8e6\n4,9e6\n", {"rate_unit": "total_bytes"}, ([4], 4)),
        ("time,bytes\n0,1e6\n1,0\n", {"rate_unit": "bps", "scale": 8}, ([4], 2)),
        ("time,bits_per_second\n0,1e6\n1,3e6\n", {}, ([2], 2)),
        ("0.0\t2.0\n0.5\t4.0\n1.0\t3.0\n1.5\t3.0\n", {"rate_unit": "mbps"}, ([3], 2)),
        ("0,1\n1,3\n", {"rate_unit": "mbps"}, ([2], 2)),
        ("0,1\n0,1\n1,3\n", {"rate_unit": "mbps"}, ([2], 2)),
        ("2025-01-01 10:00:00,1\n2025-01-01 10:00:02,3\n", {"rate_unit": "mbps"}, ([2], 4)),
        ("2,0\n4,1\n", {"rate_unit": "mbps", "time_column": "column 2"}, ([3], 2)),
        ("0\n2\n4\n", {"rate_unit": "mbps", "step": "1s"}, ([2], 3)),
        ("Timestamp,mbps\n1.71E+12,1\n1.71E+12,2\n1.71E+12,3\n1.72E+12,2\n", {"step": "250ms"}, ([2], 1)),
        ("time rate_mbps\n0,0 1,5\n0,5 2,5\n", {}, ([2], 1)),
        ("time;nof_ue;dl_brate;ul_brate\n0;1;1e6;0\n1;1;3e6;0\n#eof\n", {}, ([2], 2)),
        ("time;nof_ue;dl_brate;ul_brate\n0;1;1e6;0\n1;1;3e6;0\n#eof\n", {"step": "100ms"}, ([2], 0.2)),
        ("time;cc;pci;dl_brate\n1000;0;1;1e6\n1000;1;2;2e6\n2000;0;1;1e6\n2000;n/a;3;n/a\n", {}, ([2], 2)),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_a_log_gives_the_mean_rates_and_the_length_that_it_holds(file, text, keys, expected):
    assert means(load(file(text), **keys)) == expected


def test_a_block_is_sent_in_its_own_tti_alone(file):
    first = load(file(MAC)).series[0]
    assert (first.times_s[:3].tolist(), first.values[:3].tolist()) == ([0, 0.001, 0.002], pytest.approx([8, 0, 8]))


@given(st.lists(st.tuples(st.integers(0, 300), st.integers(0, 9000)), min_size=2), st.sampled_from([None, "7ms"]))
def test_amounts_keep_every_byte(file, rows, step):
    text = "t [ms],x\n" + "".join(f"{time},{size}\n" for time, size in [*sorted(rows), (301, 1)])
    [series] = load(file(text), rate_column="x", rate_unit="bytes", step=step).series
    assert series.mean * series.length_s * 1e6 / 8 == pytest.approx(1 + sum(size for _, size in rows))


CONSOLE = """Type <h> to view help
          |--------DL--------|------UL------
 pci rnti | cqi  ri  mcs  brate   ok | pusch  mcs  brate   ok
   1 4601 |  12 1.0   20   900k   30 |  30.1   22    50k   10
   1 4e02 | n/a 1.0    0      0    0 |   n/a    0      0    0
RACH:  tti=9471, cc=0, pci=1, preamble=20, offset=25, temp_crnti=0x49
   1 4601 |  11 1.0   20   1.2M   30 |  30.1   22    50k   10
   1 4e02 |   6 1.0    9   3.0M   10 |   n/a    0      0    0

 pci rnti | cqi  ri  mcs  brate   ok | pusch  mcs  brate   ok
   1 4601 |  13 1.0   20   1.5M   30 |  30.1   22    50k   10
   1 4e02 |   6 1.0    9    3M    10 |   n/a    0      0    0
"""
UES = [
    [(0x4601, 12, 9e5), (0x4E02, 6, 0)],
    [(0x4601, 11, 1.2e6), (0x4E02, 6, 3e6)],
    [(0x4601, 13, 1.5e6), (0x4E02, 6, 3e6)],
]


def reports(wrap, keys):
    listed = ([dict(zip(keys, ue, strict=True)) for ue in ues] for ues in UES)
    return [{"timestamp": 1.7e9 + second, **wrap(ues)} for second, ues in enumerate(listed)]


def contained(ues):
    return {"ue_list": [{"ue_container": ue} for ue in ues]}


@pytest.mark.parametrize(
    "text",
    [
        CONSOLE,
        reports(contained, ("rnti", "cqi", "dl_brate")),
        "\n".join(map(json.dumps, reports(lambda ues: {"cells": [{"ue_list": ues}]}, ("rnti", "cqi", "dl_brate")))),
        reports(lambda ues: {"cell_list": [{"cell_container": contained(ues)}]}, ("ue_rnti", "dl_cqi", "dl_bitrate")),
    ],
    ids=["console", "project", "newer project", "4G"],
)
def test_srsran_gives_a_rate_and_a_cqi_for_each_ue(file, text):
    assert means(load(file(text))) == ([1.2, 2], 3)
    [cqis] = read_cqi_trace(CqiTrace(file=file(text)))
    assert (means(cqis), [each.names[0] for each in cqis.series]) == (([12, 6], 3), ["17921", "19970"])


def test_the_step_is_the_period_of_a_console_table(file):
    assert means(load(file(CONSOLE), step="100ms")) == ([1.2, 2], 0.3)


def test_a_gap_between_recordings_is_left_out_with_a_note_and_a_typed_schedule_keeps_its_own(file, caplog):
    def log(times):
        return file("time [s],mbps\n" + "".join(f"{time},{2 + 2 * (k % 2)}\n" for k, time in enumerate(times)))

    days = load(log([0, 1, 8_640_001, 8_640_002]))
    assert means(days) == ([3], 4)
    assert "a gap of 100 days is left out" in days.sources
    assert "a gap of 100 days" in caplog.text
    minutes = [*range(10), *range(600, 610)]
    assert means(load(log([1_700_000_000 + time for time in minutes]))) == ([3], 20)
    assert load(log([1_700_000_000 + time for time in minutes]), max_gap="1h").series[0].length_s == 610
    assert load(log(minutes)).series[0].length_s == 610
    assert load(log(minutes), max_gap="5s").series[0].length_s == 20


@pytest.mark.parametrize(
    "times",
    [
        ("Mon Mar  3 09:00:00 UTC 2025", "Mon Mar  3 09:00:03 UTC 2025"),
        ("Mon Mar 31 23:59:59 2025", "Tue Apr  1 00:00:02 2025"),
        ("Mon 03 Mar 2025 11:59:59 AM IST", "Mon 03 Mar 2025 12:00:02 PM IST"),
        ("Sun, 30 Mar 2025 01:59:59 CET", "Sun, 30 Mar 2025 03:00:02 CEST"),
        ("Sunday, March 9, 2025 1:59:59 AM EST", "Sunday, March 9, 2025 3:00:02 AM EDT"),
        ("Sun Mar 30 2025 01:59:59 GMT+0100 (Central European Time)", "Sun Mar 30 2025 03:00:02 GMT+0200 (Summer)"),
        ("2025-03-30 01:59:59 +0100 CET", "2025-03-30 03:00:02 +0200 CEST"),
        ("2025-03-30 01:59:59 Europe/Paris", "2025-03-30 03:00:02 Europe/Paris"),
    ],
)
def test_dates_may_have_a_weekday_or_the_name_of_a_zone(file, times):
    assert load(file("time;mbps\n" + "".join(f"{time};1\n" for time in times))).series[0].times_s.tolist() == [0, 3]


BOTH_WAYS = [each | {"sum_bidir_reverse": each["sum"]} for each in INTERVALS]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (MAC, {"rate_column": "sizeTb1", "rate_unit": "kbps", "scale": 8}, "holds amounts, and not rates"),
        (MAC + "0.2\t1\t1\t7\tx\t0\n", {}, ":42: the rate 'x' is not a number"),
        ("time,bytes\n0,1\n1,1\n5,1\n", {"rate_unit": "bps", "scale": 8}, "holds amounts, and not rates"),
        ("time,size\n0,1\n1,1\n", {}, "set emulated.trace.rate_unit to bytes or bits"),
        ("time,rx_bytes\n" + "".join(f"{t},{t * t}\n" for t in range(9)), {}, "may be a running total"),
        ("time,rx_bytes\n0,5\n1,9\n2,1\n", {"rate_unit": "total_bytes"}, ":4: the total falls here"),
        ("time,mbps\n0,1\n1,1\n", {"rate_unit": "bytes"}, "names another unit"),
        ("time,cell,a [Mbps],b [Mbps]\n" + "".join(f"{t // 2},{t % 2},1,1\n" for t in range(8)), {"rate_column": "*]"},
         "several 'cell'"),
        ("5,1\n2,3\n7,1\n1,1\n", {"rate_unit": "mbps"}, "does not rise as times do"),
        ("time,mbps\n1.71E+12,1\n1.71E+12,2\n", {}, "or set emulated.trace.step"),
        ("time,mbps\n0,-\n1,-\n2,-\n", {}, "all 3 rows lack a rate in 'mbps'"),
        ("time,mbps\n-,1\n-,1\n", {}, "all 2 rows lack a time"),
        ("time,mbps\n2025-10-26 01:59:59 IST,1\n2025-10-26 01:00:02 GMT,1\n", {}, "'IST' is not known"),
        ("Time,a\n10:00:00,1 Mb/s\n10:00:01,5\n", {}, ":3: the rate '5' has no unit"),
        ({"intervals": BOTH_WAYS}, {}, "could each be the rate; choose with emulated.trace.rate_column"),
        ({"intervals": [], "error": "unable to connect"}, {}, "iperf3 measured nothing: 'unable to connect'"),
        ({"intervals": [{"sum": {"start": 0, "end": 1, "bytes": -1}}]}, {}, ": interval 1: the rate '-1' is negative"),
        ({"rates": [1, 2]}, {}, "is JSON, but has no intervals"),
        ('{\n"intervals": [\n}\n]\n', {}, ":3: is not valid JSON"),
        (CONSOLE.split("   1 4601")[0], {}, "but no row"),
        ("time,mbps\n0,1\n1,1\n", {"sheet": "a"}, "is no workbook"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)  # fmt: skip
def test_what_could_be_misread_is_refused_with_its_cause(file, text, keys, words):
    with pytest.raises(InputError) as caught:
        load(file(text), **keys)
    assert words in str(caught.value)


@given(st.sampled_from([MAC, RLC, CONSOLE, *THREE_CELLS.values(), json.dumps({"intervals": INTERVALS})]), st.data())
def test_a_damaged_log_gives_a_sound_trace_or_an_input_error(file, text, data):
    cut = data.draw(st.integers(0, len(text)))
    damaged = (
        text[:cut] + data.draw(st.text('0-.,;"e \t\n{', max_size=3)) + text[cut + data.draw(st.integers(0, 999)) :]
    )
    try:
        series = load(file(damaged)).series
    except InputError as error:
        assert "log" in str(error)
    else:
        assert all((each.holds_s > 0).all() and np.isfinite(each.values).all() for each in series)


def places(path, **keys):
    return [(cell.name, round(cell.x_m), round(cell.y_m)) for cell in SiteList(file=path, **keys).listing.cells]


def point(name, *coordinates, **properties):
    geometry = {"type": "Point", "coordinates": coordinates}
    return {"type": "Feature", "properties": {"name": name, **properties}, "geometry": geometry}


def test_geojson_points_are_cells_and_their_properties_are_columns(file):
    features = [point("a", 0, 45, azimuth=90, X=7e5, Y=5e6), point("b", 0.01, 45.01, 30, tags={"mast": True})]
    path = file({"type": "FeatureCollection", "features": features})
    # At 45° on WGS 84, a degree is 78.847 km of longitude and 111.132 km of latitude.
    assert places(path) == [("a", 0, 0), ("b", 788, 1111)]
    assert [cell.azimuth_deg for cell in SiteList(file=path).listing.cells] == [0, None]


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"features": [point("a", 0, 45), point("a", 0, 45.01)]}, "log: feature 2: the name 'a' is there twice"),
        ({"features": [{"geometry": {"type": "Polygon"}}]}, "feature 1 is a 'Polygon'"),
        ({"features": [{"geometry": None}]}, "feature 1 has no geometry"),
        ({"crs": {"properties": {"name": "EPSG:3857"}}, "features": [point("a", 0, 45)]}, "not in degrees of WGS 84"),
        ({"cells": []}, "has no GeoJSON features"),
    ],
)
def test_geojson_that_is_no_list_of_points_is_refused(file, document, words):
    with pytest.raises(InputError, match=words):
        places(file(document))


def test_the_header_decides_the_separator(file):
    assert places(file("name,x,y\nMill | A,0,0\nFerry | B,500,0\n")) == [("Mill | A", 0, 0), ("Ferry | B", 500, 0)]


def test_positions_may_be_in_feet(file):
    assert (
        places(file("x [ft],y\n0,10000\n"))
        == places(file("x,y\n0,10000\n"), position_unit="ft")
        == [("cell-0", 0, 3048)]
    )


def test_the_carriers_of_a_sector_can_be_merged(file):
    path = file("name,x,y,bearing\nA,0,0,30\nA,0,0,30\nB,0,0,150\nC,500,0,\nD,500,0,\n")
    assert places(path, merge_colocated=True) == [("A", 0, 0), ("B", 0, 0), ("C", 500, 0)]
    assert "2 rows merged" in SiteList(file=path, merge_colocated=True).listing.readings[-1]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Measured in lab 2"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_as_a_trace_a_site_list_or_a_matrix(tmp_path):
    start = datetime(2025, 3, 3, 23, 59, 59, 500_000)
    rates = [["Drive"], [], ["time", "rate [Mbps]"], *([start + timedelta(seconds=t / 2), 1.125 + t] for t in range(3))]
    path = workbook(tmp_path / "book", rates=rates, sites=[["name", "x", "y"], ["a,\nb", 0, 0], [7, 1234.0, 0]])
    assert means(load(path, sheet="Rates")) == ([2.125], 1.5)
    assert places(path, sheet="sites") == [("a, b", 0, 0), ("7", 1234, 0)]
    with pytest.raises(InputError, match=r"'rates' and 'sites'; choose with emulated\.trace\.sheet"):
        load(path)
    with pytest.raises(InputError, match="book:7: the rate 'fast' is not a number"):
        load(workbook(path, rates=[*rates, [start, "fast"]]))
    matrix = workbook(path, matrix=[[None, 1, 2], [3, None, 4], [5, 6, None]])
    assert read_interference(matrix, None, CELLS).tolist() == [[0, 1, 2], [3, 0, 4], [5, 6, 0]]
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="is a workbook that cannot be opened"):
        load(path)


def test_a_value_of_a_config_in_a_code_page_is_refused_or_named(tmp_path, caplog):
    def database(text, encoding):
        (tmp_path / "lab.yaml").write_text(text, encoding)
        return load_config(tmp_path / "lab.yaml").influx.database

    assert database("# Опыт\ninflux:\n  database: lab  # Опыт\n", "cp1251") == "lab"
    assert not caplog.text
    assert database("influx:\n  database: büro\n", "cp1252") == "büro"
    assert "lab.yaml:2: 'büro' was read as Windows-1252" in caplog.text
    for name, encoding in (("Опыт", "cp1251"), ("Wrocław", "cp1250"), ("実験", "shift_jis")):
        with pytest.raises(InputError, match=r"lab\.yaml:2: is not in UTF-8 or Windows-1252"):
            database(f"influx:\n  database: {name}\n", encoding)
