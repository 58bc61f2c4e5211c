import csv
import json
import re
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from ranloop import load_study
from ranloop.base.errors import InputError
from ranloop.cli.main import app
from ranloop.orchestrator.config.keys import all_keys, dotted
from ranloop.orchestrator.study.config import StudyConfig
from tests.needs import ROOT, ranloop

SHRUNK = ["network.sites=3", "snapshots=1", "loads_mbps=[18Mbps]", "maps.pixels=12"]
STUDIES = sorted((ROOT / "configs" / "studies").glob("*.yaml"))


def flags(overrides):
    return [word for override in overrides for word in ("--set", override)]


def study(*arguments):
    return CliRunner().invoke(app, ["study", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_shipped_study_runs_and_its_csv_agrees_with_its_json(path, tmp_path):
    assert study(path, "--out", tmp_path, *flags(SHRUNK)).exit_code == 0
    results = json.loads((tmp_path / "results.json").read_text())
    with (tmp_path / "results.csv").open() as file:
        powers_w = {row["policy"]: float(row["rb_power_w"]) for row in csv.DictReader(file)}
    assert powers_w == {point["policy"]: point["rb_power_w"] for point in results["points"]}
    assert powers_w[results["reference"]] < powers_w["random"] < powers_w["first_fit"]
    assert list(json.loads((tmp_path / "maps.json").read_text())["sinr_db"]) == list(powers_w)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(f'"name":"{policy["label"]}"' in page for policy in results["policies"])


@pytest.mark.slow
def test_the_saved_config_repeats_a_study_exactly(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    done = ranloop("study", "--out", first, *flags([*SHRUNK, "network.shadowing_db=6", "published.random=1.5"]))
    assert (done.returncode, done.stdout.splitlines()[0]) == (0, "Snapshot study")
    assert re.search(r"^Random .* 1\.5$", done.stdout, re.MULTILINE)
    study(first / "config.yaml", "--out", second)
    assert (first / "samples.csv").read_bytes() == (second / "samples.csv").read_bytes()


def test_a_study_in_which_no_ue_is_in_range_has_no_ratios(tmp_path):
    study("--out", tmp_path, *flags([*SHRUNK, "rate={min_sinr_db: 99, max_sinr_db: 100}", "maps=null"]))
    results = json.loads((tmp_path / "results.json").read_text())
    assert {(point["out_of_range_share"], point["power_ratio"]) for point in results["points"]} == {(1, None)}


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("snapshot: 2", "did you mean snapshots?"),
        ("loads_mbps: []", "list at least one"),
        ("loads_mbps: [6, 6000kbps]", "same entry twice"),
        ("loads_mbps: [6, 0]", "loads_mbps[1]: '0' is too small"),
        ("policies: [firstfit]", "did you mean first_fit?"),
        ("reuse_factors: [30]", "ffr cannot split 25 RBs 30 ways"),
        ("ues: {fewest: 40}", "fewest is 40 but most is 35"),
        ("iterations: {most: 3}", "make it at least 6"),
        ("rate: {min_sinr_db: 40}", "not below max_sinr_db"),
        ("network: {small_cells: {kind: pico}}", "set radio.preset to 5g"),
        ("network: {small_cells: {per_hexagon: 6}}", "corners for 5 micros"),
        ("network: {sites: 200, small_cells: {kind: pico, per_hexagon: 30}}", "over 1 GB"),
        ("coordinated: {clusters: [{hexagons: 10}]}", "does not tile the grid"),
        ("coordinated: {clusters: [{count: 2}]}", "hexagons is missing"),
        ("coordinated: {clusters: [{hexagons: 3}, {hexagons: 3, count: 2}]}", "same size twice"),
        ("coordinated: {method: ilp}", "has 21 cells, and ilp takes 18"),
    ],
)
def test_a_fault_is_named_with_its_line_before_anything_is_written(line, problem, tmp_path):
    path = tmp_path / "study.yaml"
    path.write_text(f"seed: 2\n{line}\n")
    with pytest.raises(InputError, match=f"study.yaml:2: .*{re.escape(problem)}"):
        study(path, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_title_that_the_terminal_cannot_show_does_not_fail_the_study(tmp_path):
    arguments = ["study", "--out", str(tmp_path), *flags([*SHRUNK, "policies=[random]", "title=Zürich"])]
    assert "Z?rich" in CliRunner("ascii").invoke(app, arguments, catch_exceptions=False).stdout
    assert "Zürich" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_folder_in_use_is_left_alone(tmp_path):
    (tmp_path / "results.json").write_text("mine")
    with pytest.raises(InputError, match="is in use"):
        study("--out", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_interrupted_study_leaves_its_folder_free(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("ranloop.orchestrator.study.run.settle", interrupt)
    assert study("--out", tmp_path, *flags(SHRUNK)).exit_code == 130
    assert list(tmp_path.iterdir()) == []


def test_the_manual_names_every_key():
    manual, keys = (ROOT / "docs" / "study.md").read_text(encoding="utf-8"), list(map(dotted, all_keys(StudyConfig)))
    leaves = [key for key in keys if not any(other.startswith(f"{key}.") for other in keys)]
    assert [key for key in leaves if f"`{key}`" not in manual] == []


@pytest.fixture(scope="module")
def overloaded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    settings = [*SHRUNK, "loads_mbps=[6, 90]", "policies=[first_fit, random]", "published.random=1.5"]
    study("--out", folder, *flags(settings))
    return folder


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False).stdout


def test_a_studys_figure_shows_its_results_with_a_hollow_marker_where_traffic_is_dropped(overloaded):
    saved = load_study(overloaded)
    powers_w = [point["rb_power_w"] for point in saved.table() if point["policy"] == "random"]
    lines = saved.figure("power").axes[0].lines
    assert [list(line.get_ydata()) for line in lines if line.get_label() == "Random"] == [powers_w]
    assert [list(line.get_xdata()) for line in lines if line.get_markerfacecolor() == "white"] == [[90], [90]]
    lines = saved.figure("power-ratio").axes[0].lines
    assert [list(line.get_ydata()) for line in lines if "published" in line.get_label()] == [[1.5, 1.5]]


def test_a_studys_map_is_drawn_in_metres(overloaded):
    maps = json.loads((overloaded / "maps.json").read_text())
    axes = load_study(overloaded).figure("map-random").axes[0]
    assert axes.get_xlim() == axes.get_ylim() == (maps["axis_m"][0], maps["axis_m"][-1])
    drawn = axes.collections[0].get_array().filled(np.nan)
    np.testing.assert_allclose(drawn, np.array(maps["sinr_db"]["random"], float), rtol=1e-6)


def test_report_lists_and_saves_a_studys_figures_and_tables(overloaded, tmp_path):
    assert "map-first_fit" in report(overloaded, "--list", "--out", tmp_path / "all.pdf")
    assert (tmp_path / "all.pdf").read_bytes().startswith(b"%PDF")
    report(overloaded, "--table", "points", "--out", tmp_path / "points.csv")
    assert (tmp_path / "points.csv").read_text() == (overloaded / "results.csv").read_text()
    report(overloaded, "--out", tmp_path / "summary.tex")
    assert "% Simulated, with modelled power" in (tmp_path / "summary.tex").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "text", "problem"),
    [
        ("results.json", '{"format": 1, "cel', "results.json: is damaged"),
        ("results.json", '{"format": 99}', "has format 99.*upgrade ranloop"),
        ("results.json", "{}", "does not hold a study's results"),
        ("maps.json", "", "maps.json: is damaged"),
    ],
)
def test_a_damaged_study_is_refused_with_its_cause(name, text, problem, overloaded, tmp_path):
    shutil.copytree(overloaded, tmp_path / "copy")
    (tmp_path / "copy" / name).write_text(text)
    with pytest.raises(InputError, match=problem):
        report(tmp_path / "copy")
