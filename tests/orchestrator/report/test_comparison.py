import csv
import re

import pytest

from ranloop.orchestrator.report.comparison import Result, compare
from ranloop.orchestrator.report.comparison_page import comparison_contents, describe_comparison, write_comparison
from ranloop.orchestrator.report.interval import Estimate


def test_seeds_give_students_interval_and_a_repeated_seed_does_not_narrow_it():
    values = [("a", 1, 10), ("a", 2, 12), ("a", 3, 14), ("a", 3, 14), ("b", 1, 5)]
    first, second = compare([Result({"policy": name, "seed": seed, "rbs": 50}, {"w": w}) for name, seed, w in values])
    assert (first.settings, first.seeds, second.settings) == ({"policy": "a"}, 3, {"policy": "b"})
    assert first.estimates["w"] == pytest.approx((12, 4.303 * 2 / 3**0.5), rel=1e-3)
    assert second.estimates["w"] == (5, None)
    assert (first.notes, second.notes) == (["4 runs with the same config on 3 seeds are averaged"], [])


def test_a_figures_name_stays_text(tmp_path):
    groups = compare([Result({}, {"=w.fallbacks": 1, "two\nlines": 2})])
    assert r"two\nlines" in describe_comparison(groups)
    write_comparison(tmp_path / "all.csv", groups)
    assert (tmp_path / "all.csv").read_text().startswith("seeds,'=w.fallbacks,")


def test_a_figure_that_some_seeds_lack_is_said_to():
    [group] = compare([Result({"seed": 1}, {"w": 1, "ms": 2}), Result({"seed": 2}, {"w": 1})])
    assert group.notes == ["ms is known for 1 of 2 seeds"]


@pytest.mark.parametrize(
    ("mean", "ci95", "shown"),
    [
        (285.5751, 0.0234, "285.575 ± 0.023"),
        (1.23456, 0.0998, "1.23 ± 0.10"),
        (12345.6, 432.1, "12,346 ± 432"),
        (2.0, 0.0, "2 ± 0"),
        (0.000123456, None, "0.0001235"),
    ],
)
def test_a_mean_has_the_digits_that_its_interval_bears_out(mean, ci95, shown):
    assert str(Estimate(mean, ci95)) == shown


def test_a_large_grid_fits_a_terminal_and_its_csv_has_every_figure(tmp_path):
    figures = {f"figure_{index}": index / 3 for index in range(30)} | {"carried_mbps": 1.0}
    notes = ["emulated cells", "a mock QPU"]
    groups = compare([Result({"load": load}, figures, notes[: 1 + (load == 7)]) for load in range(8)])
    text = describe_comparison(groups)
    assert max(map(len, text.splitlines())) <= 100
    assert [line.split()[0] for line in text.splitlines() if "a mock QPU" in line] == ["7"]
    assert text.count("emulated cells") == 1
    write_comparison(tmp_path / "all.csv", groups)
    *_, last = csv.DictReader((tmp_path / "all.csv").read_text().splitlines())
    assert {name: float(last[name]) for name in figures} == figures


def test_groups_are_plotted_against_a_number_only_if_they_differ_in_nothing_else():
    def across(*settings):
        figure = comparison_contents(compare([Result(each, {"w": 1}) for each in settings])).figures["w"]
        return [trace["x"] for trace in figure["data"]]

    assert across(*({"policy": policy, "load": load} for policy in "ab" for load in (5, 1))) == [[1, 5], [1, 5]]
    assert across({"policy": "a", "load": 5}, {"policy": "b", "load": 1}) == [["a, load 5"], ["b, load 1"]]
    assert across({"policy": "a" * 50}, {"policy": "b"}) == [["#1"], ["#2"]]


def test_runs_whose_code_or_files_differ_are_not_repeats():
    def result(seed, model, policy="a"):
        return Result({"seed": seed, "policy": policy}, {"w": seed}, sources={"code": policy, "content of m": model})

    trained, untrained = compare([result(1, "5f"), result(2, "5f"), result(3, "00")])
    assert (trained.settings, trained.seeds, untrained.settings) == ({"content of m": "5f"}, 2, {"content of m": "00"})
    assert [group.settings for group in compare([result(1, "5f"), result(1, "5f", "b")])] == [
        {"policy": each} for each in "ab"
    ]


def test_each_runs_warnings_are_carried_over_once_for_each_kind():
    late = [
        Result({"policy": "a", "seed": seed}, {"w": 1}, warnings=[f"{seed}.5% of TTIs began late"]) for seed in (1, 2)
    ]
    text = describe_comparison(compare([*late, Result({"policy": "b", "seed": 1}, {"w": 1})]))
    assert re.findall("Warning: (.*)", text) == ["for a, 1.5% of TTIs began late (seed 1; 2 of 2 runs warn of this)"]


def test_a_distribution_is_each_percentiles_mean_over_seeds():
    runs = [(1, [1, 10]), (1, [3, 10]), (2, [4, 30])]
    results = [
        Result({"seed": seed}, {}, distributions={"percents": [50, 99], "packet_delay_ms": ms}) for seed, ms in runs
    ]
    [curve] = comparison_contents(compare(results)).figures["packet-delay"]["data"]
    assert (curve["x"], curve["y"]) == ([3, 20], [50, 1])
