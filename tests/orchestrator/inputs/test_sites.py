import csv
import math
from contextlib import closing

import numpy as np
import pytest

from ranloop.agents.emulated.population import populate
from ranloop.base.errors import InputError
from ranloop.hw.radio.layout import hexagonal_layout
from ranloop.orchestrator.config.checks import overview
from ranloop.orchestrator.config.loader import dump_config, load_config
from ranloop.orchestrator.controllers.policies import mask_controller
from ranloop.orchestrator.inputs.sites import MAX_CELLS
from ranloop.orchestrator.telemetry.influx.lines import LineReader
from ranloop.orchestrator.telemetry.influx.measurements import MEASUREMENTS
from ranloop.orchestrator.telemetry.store import open_store
from ranloop.orchestrator.testbed import Testbed
from tests.needs import ranloop

CLEAN = "name,x [m],y [m],bearing,power [dBm],kind\nA,0,0,30,40,macro\nB,0,0,200,30,macro\nC,-1500,250,,20,pico\n"
EXPECTED = [("A", 0, 0, 60, 40, "macro"), ("B", 0, 0, 250, 30, "macro"), ("C", -1500, 250, None, 20, "pico")]
ODD_NAMES = ['Mast 1, "north"', "<script>alert(1)</script>", "=SUM(A1)", "two\nlines", "no", "010", "Linear dB Park"]


@pytest.fixture
def build(tmp_path):
    def build(text, *settings, encoding="utf-8", **keys):
        (tmp_path / "sites.csv").write_text(text, encoding)
        keys = (f"emulated.site_list.{key}={value}" for key, value in ({"file": tmp_path / "sites.csv"} | keys).items())
        return Testbed(load_config(None, ["radio.preset=5g", *keys, *settings]))

    return build


def write_csv(path, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (CLEAN, {}),
        (
            "Sites of 2024\n\n" + CLEAN.replace(",", ";").replace(";40;", ";40,0;").replace("pico", "Pico cell"),
            {"encoding": "utf-16"},
        ),
        (
            "Cell,X_km,Y_km,Azimuth,Tx Power (W),Type\nA,0,0,60,10,\nB,0,0,-110°,1,\nC,-1.5,0.25,omni,0.1,PICO\n",
            {"azimuth_from": "east"},
        ),
        ("id,Easting,Northing,az,power,kind\nA,0,0,30,10 W,-\nB,0,0,200,30dBm,-\nC,-1500,250,-,100 mW,pico\n", {}),
        ("name,x,y,bearing,EIRP [dBW],gain [dBi],kind\nA,0,0,30,25,15,\nB,0,0,200,18,,\nC,-1500,250,,1,,pico\n", {}),
        (
            "Zelle,a,b,bearing,P,kind,RS power\nA,0,0,30,40,,1\nB,0,0,200,30,,1\nC,-1500,250,,20,pico,1\n",
            {"columns": "{name: zelle, x: a, y: b, power: P}", "power_unit": "dBm"},
        ),
    ],
)
def test_a_site_list_in_any_units_gives_the_same_stations(build, text, keys):
    stations = build(text, **keys).stations
    assert [(s.name, s.x_m, s.y_m, s.azimuth_deg, pytest.approx(s.power.tx_dbm), s.kind) for s in stations] == EXPECTED


@pytest.mark.parametrize("place", ["45.01,-179.99", "45°0'36\"N,179°59'24\"W", "N 45 0.6,179.99W"])
def test_degrees_become_metres_east_and_north_of_the_first_row(build, place):
    first, _, other = build(f"Site,Lat,Lon,Azimuth\nA,45,180,0\nA,45,180,90\nB,{place},\n").stations
    assert (first.name, first.x_m, first.y_m, first.azimuth_deg) == ("A-1", 0, 0, 90)
    # At 45° on WGS 84, a degree is 78.847 km of longitude and 111.132 km of latitude.
    assert (other.x_m, other.y_m) == pytest.approx((788.47, 1111.32), abs=0.2)


def test_a_list_of_the_grid_gives_the_ues_and_the_interference_of_the_grid(build):
    rows = "".join(f"{s.x_m},{s.y_m},{s.azimuth_deg}\n" for s in hexagonal_layout(4).stations)
    listed, grid = build("x,y,azimuth\n" + rows, azimuth_from="east"), Testbed(load_config(None, ["emulated.sites=4"]))
    assert listed.specs == grid.specs
    assert listed.interference == pytest.approx(grid.interference, rel=1e-4)
    places_m = [populate(each.radio_setup(each.specs[1], "")).places_m for each in (listed, grid)]
    assert places_m[0] == pytest.approx(places_m[1], abs=1e-3)


def test_every_cell_has_ues_that_are_as_far_out_as_its_neighbours_allow(build):
    testbed = build("x,y,kind\n0,0,\n300,0,\n3300,0,\n-9000,0,pico\n40,0,pico\n", "emulated.agents=1")
    places_m = populate(testbed.radio_setup(testbed.specs[0], "")).places_m
    reach_m = np.linalg.norm(places_m - testbed.layout.homes()[:, None], axis=2).max(axis=1)
    assert 1000 < reach_m[2] < 3000 and reach_m[3] <= 80 / math.sqrt(3)


@pytest.mark.parametrize("policy", ["coordinated", "first_fit", "random", "reuse", "ffr"])
def test_every_policy_takes_a_site_list(build, policy):
    controller = mask_controller(build(CLEAN, f"scheduler.policy={policy}", "scheduler.clusters=[[C, A]]"))
    assert controller.cells == 3


def test_joint_transmission_takes_sites_of_three_sectors_and_no_others(build):
    rows = "".join(f"{x},0,{azimuth}\n" for x in (0, 700) for azimuth in (10, 100, 250))
    assert [
        spec.cell_count for spec in build("x,y,bearing\n" + rows, "joint.enabled=true", "joint.triplets=site").specs
    ] == [3, 3]
    with pytest.raises(InputError, match="the site of 'A' is not that"):
        build(CLEAN, "joint.enabled=true", "joint.triplets=site")


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        ("x,y,azimuth\n0,0,30\n", [], ":1: 'azimuth' may go clockwise from north"),
        ("x,y,power\n0,0,40\n", [], ":1: 'power' may be in dBm or in watts"),
        ("x,y,power\n0,0,Generator\n", [], "set emulated.site_list.columns.power to null"),
        ("x,y,RS power [dBm]\n0,0,15\n", [], "'RS power [dBm]' may be the power"),
        ("x,y\n-8.39,51.88\n-8.40,51.89\n", [], "may be kilometres or degrees"),
        ("x [mi],y [mi]\n0,0\n", [], "is in mi; convert it"),
        ("lat,lon\n51,-8\n0,0\n51.1,-8\n", [], ":3: the latitude '0' and its longitude are over the limit"),
        ("lat,lon\n151,-8\n", [], ":2: the latitude '151' is not an angle up to 90"),
        ("name,x\nA,0\n", [], "no column is clearly the y"),
        ("0,0\n500,0\n", [], "has no header"),
        (CLEAN + "A,9,9\n", [], ":5: the name 'A' is there twice"),
        (CLEAN + "D,0,0,30\n", [], ":5: has the position and the azimuth of line 2"),
        (CLEAN + "D,9,9,360\n", [], "write 0, or omni"),
        (CLEAN + "D,9,9,0,400\n", [], "not from -40 to 90 dBm"),
        (CLEAN + "D,9,9,0,4,femto\n", [], "'femto' is not macro, micro or pico"),
        (CLEAN + "D,9,9\n" * MAX_CELLS, [], "limit of 4,000 cells"),
        (CLEAN, ["radio.preset=4g"], "'C' is a pico cell"),
        (CLEAN, ["emulated.sites=7"], "emulated.sites shapes the grid"),
        (CLEAN, ["emulated.agents=4"], "only 3 cells to share"),
        (CLEAN, ["oai=[{name: B}]", "radio.rbs=50"], "B is in emulated too"),
        (CLEAN, ["emulated.site_list.columns.height=h"], "its keys are name, latitude"),
        (CLEAN, ["emulated.site_list=nowhere.csv"], "there is no file"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_cause(build, text, settings, words):
    with pytest.raises(InputError) as caught:
        build(text, *settings)
    assert words in str(caught.value)


def test_a_name_in_a_code_page_is_read_right_or_refused(build):
    assert build("name,x,y\nGrüße,0,0\n", encoding="cp1252").stations[0].name == "Grüße"
    with pytest.raises(InputError, match="save the table as UTF-8"):
        build("name,x,y\nМачта,0,0\n", encoding="cp1251")


@pytest.mark.slow
def test_odd_names_stay_text_from_the_files_to_the_report_and_the_export(tmp_path):
    names, count = ODD_NAMES, len(ODD_NAMES)
    write_csv(tmp_path / "sites.csv", [("name", "x", "y"), *((name, 400 * k, k % 2) for k, name in enumerate(names))])
    matrix = np.arange(count**2).reshape(count, count) * (1 - np.eye(count))
    write_csv(
        tmp_path / "matrix.csv", [["", *names[::-1]], *([n, *row[::-1]] for n, row in zip(names, matrix, strict=True))]
    )
    write_csv(tmp_path / "load.csv", [["t", *names[::-1]], *([t, *range(count, 0, -1)] for t in (0, 1))])
    (tmp_path / "cqi.csv").write_text("15\n")
    (tmp_path / "lab.yaml").write_text(
        "duration: 200ms\nclock: lockstep\n"
        "scheduler: {policy: reuse, interference: matrix.csv, clusters: [[no, 010]]}\n"
        "emulated: {site_list: sites.csv, cqi_trace: cqi.csv, trace: {file: load.csv, rate_unit: mbps}, agents: 1,\n"
        "           ues_per_cell: 2, traffic: constant, packet_bytes: 100}\n"
    )
    config = load_config(tmp_path / "lab.yaml")
    assert np.array_equal(Testbed(config).interference, matrix)

    run = tmp_path / "run"
    for command in (("run", tmp_path / "lab.yaml", "--out", run), ("report", run), ("export", run, "--to=csv")):
        done = ranloop(*command)
        assert done.returncode == 0, done.stderr
    assert dump_config(load_config(run / "config.yaml")) == dump_config(config)
    page = (run / "report.html").read_text()
    assert "alert(1)" in page and "<script>alert" not in page and "cqi_replayed_ttis" in page
    with (run / "csv/cells.csv").open(newline="", encoding="utf-8-sig") as file:
        assert [row["name"] for row in csv.DictReader(file)] == [f"'{n}" if n[0] == "=" else n for n in names]
    with closing(open_store(run)) as store:
        power = next(each for each in MEASUREMENTS if each.name == "power")
        lines, *_ = LineReader(store, power, "trial").read(0, count)
    tags = [r'Mast\ 1\,\ "north"', names[1], r"\=SUM(A1)", r"two\x0alines", "no", "010", r"Linear\ dB\ Park"]
    assert [line.decode().partition(",radio=")[0] for line in lines] == [f"power,cell={tag}" for tag in tags]
    assert not any(name in path.name for name in names[:4] for path in run.rglob("*"))


def test_a_latitude_in_radians_is_not_taken_for_degrees(build):
    with pytest.raises(InputError, match=r":1: 'lat \[rad\]' is not in degrees"):
        build("lat [rad],lon [rad]\n0.9057,0.1479\n0.9058,0.1480\n")


def test_check_names_the_rows_that_it_took_for_comments(build):
    assert "left out as comments: line 3\n" in overview(build("# Lab\nname,x,y\n#1,0,0\nB,500,0\n").config)
