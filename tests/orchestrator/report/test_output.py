"""Figures and tables for a paper, from the stored run of the first release."""

import csv
import json
import re
import shutil
import struct

import pytest

import ranloop
from ranloop.orchestrator.report.listing import describe_runs, list_runs
from tests.needs import ROOT


@pytest.fixture
def run(tmp_path):
    return ranloop.load(shutil.copytree(ROOT / "tests/formats/format-1/run", tmp_path / "runs/one"))


def labelled(run, label):
    folder = shutil.copytree(run.folder, run.folder.with_name(f"copy-{len(label)}"))
    with (folder / "config.yaml").open("a") as config:
        config.write(f"label: {json.dumps(label)}\n")
    return folder


@pytest.mark.slow
def test_a_figure_has_its_format_and_exactly_its_width(run, tmp_path):
    comparison = ranloop.compare(labelled(run, "a & $b$"), labelled(run, "other"))
    pdf = comparison.save(tmp_path / "figure.pdf", "sinr").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/MediaBox [ 0 0 252 " in pdf and b"/Type3" not in pdf
    png = comparison.save(tmp_path / "figure.PNG", "power-delay", width="50.8mm").read_bytes()
    assert png[1:4] == b"PNG" and struct.unpack(">I", png[16:20]) == (600,)
    svg = comparison.save(tmp_path / "figure.svg", width="page").read_text()
    assert 'width="515.52pt"' in svg and "a &amp; $b$</text>" in svg


@pytest.mark.slow
def test_every_kind_of_figure_of_a_run_is_drawn_with_its_data(run):
    names = [name for name in run.figures() if "." not in name and not name.endswith("-time")]
    names += ["masks-over-time", "latency-over-time", "masks.cost"]
    panels = {axes.get_title("left"): axes for axes in run.figure(*names, width="page").get_axes()}
    assert len(panels.keys() - {""}) == len(set(names))
    assert panels["Load per cell"].lines[1].get_ydata().mean() == pytest.approx(run.summary["carried_mbps"])
    costs = run.table("decisions", controller="masks")["metrics.cost"]
    assert panels["masks: cost"].lines[0].get_ydata() == pytest.approx(costs)


def test_a_table_is_csv_with_every_digit_or_latex_in_words(run, tmp_path):
    comparison = ranloop.compare([labelled(run, "50% & _more_"), run])
    [row, _] = csv.DictReader(comparison.save(tmp_path / "table.csv").read_text().splitlines())
    assert float(row["carried_mbps"]) == run.summary["carried_mbps"] == comparison.table()[0]["carried_mbps"]
    latex = comparison.save(tmp_path / "table.tex", table="main").read_text()
    rows = [re.split(r" & ", line) for line in latex.splitlines() if line.endswith(r"\\")]
    assert rows[0][2] == "Carried, Mbit/s" and rows[1][0] == r"50\% \& \_more\_"
    assert {len(row) for row in rows} == {len(re.search(r"tabular\}\{(\w+)", latex)[1])}


@pytest.mark.parametrize(
    ("name", "figures", "options", "words"),
    [
        ("figure.jpg", (), {}, r"writes no \.jpg files"),
        ("figure.pdf", ("sinnr",), {}, "did you mean sinr"),
        ("figure.pdf", (), {"width": "3"}, "give column, page, or a length"),
        ("page.html", ("sinr",), {}, "are for a figure"),
        ("table.csv", (), {"table": "ues"}, "no such table"),
    ],
)
def test_what_cannot_be_written_is_refused(run, tmp_path, name, figures, options, words):
    with pytest.raises(ranloop.InputError, match=words):
        ranloop.compare(run).save(tmp_path / name, *figures, **options)
    assert not (tmp_path / name).exists()


def test_a_folders_runs_are_listed_with_their_labels_and_a_damaged_one_with_its_fault(run):
    labelled(run, "second try")
    (labelled(run, "damaged") / "store.sqlite").write_text("no database" * 100)
    lines = describe_runs(list_runs(run.folder.parent.parent)).splitlines()
    assert len(lines) == 5 and "second try" in lines[2] and "finished" in lines[3]
    assert "copy-7/store.sqlite: cannot be opened" in lines[4]
