import json
from contextlib import suppress

import pytest

from ranloop.base.errors import InputError, RunError
from ranloop.cli.bench import bench
from ranloop.orchestrator.bench import masks
from ranloop.orchestrator.bench.row import Row, at_least, at_most
from tests.needs import ROOT


def test_a_missed_target_is_printed_and_fails_the_command(monkeypatch, capsys):
    rows = [
        at_most("quick", 1.5, 2, "ms", baseline="ilp", ratio=60),
        Row("slow", 5, "ms", baseline="the echo", baseline_ratio=0.8),
        at_least("many", 3, 4),
        Row("absent", None),
    ]
    monkeypatch.setattr(masks, "run", lambda _: rows)
    with pytest.raises(RunError, match=r"^missed: many$"):
        bench(["masks"])
    table = " ".join(capsys.readouterr().out.split())
    assert "quick 1.5 ms ≤ 2 yes ilp is 60× ours slow 5 ms ours is 1.25× the echo many 3 ≥ 4 NO absent skipped" in table


def test_the_masks_benchmark_measures_every_row(monkeypatch, capsys):
    # The paper's methods take seconds at 15 cells, and large clusters do at 399.
    hexagons, periods = masks._hexagons, masks._periods
    smaller = {15: 6, 399: 24}
    monkeypatch.setattr(masks, "_hexagons", lambda cells: hexagons(smaller.get(cells, cells)))
    monkeypatch.setattr(
        masks,
        "_periods",
        lambda cells, count, *seed: periods(smaller.get(cells, cells), min(count, 3), *seed),
    )
    with suppress(RunError):  # a busy machine may miss a timing
        bench(["masks"], ROOT / "tests/cases", as_json=True)
    rows = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert (rows[0]["measured"], rows[0]["met"]) == (24, True)
    assert all(row["measured"] >= 0 for row in rows)


def test_an_unknown_benchmark_lists_the_known_ones():
    with pytest.raises(InputError, match=r"choose from .*masks"):
        bench(["mask"])
