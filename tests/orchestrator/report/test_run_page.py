import json
import re
import shutil
import signal
import sqlite3
import threading
import urllib.error
import urllib.request
from contextlib import closing

import numpy as np
import plotly.graph_objects as go
import pytest

from ranloop import load
from ranloop.base.errors import InputError
from ranloop.orchestrator.report.comparison import flatten
from ranloop.orchestrator.report.run import digest
from ranloop.orchestrator.report.run.document import RunDocument, write_report
from ranloop.orchestrator.report.watching import Watcher
from ranloop.orchestrator.telemetry import tally
from ranloop.orchestrator.telemetry.saved import read_summary
from ranloop.orchestrator.telemetry.store import open_store, write_facts
from tests.browser import browser_tab, charts
from tests.needs import ROOT, ranloop
from tests.runs import finished_run, rows, started, summary_of
from tests.servers import influxd

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with influxd(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture(scope="module")
def run(tmp_path_factory, server):
    folder = tmp_path_factory.mktemp("run")
    keys = {"clock": "lockstep", "duration": "2s", "emulated.agents": 1, "uav.enabled": True, "influx.url": server.url}
    finished_run(folder, keys)
    return folder


@pytest.fixture
def killed(run, tmp_path):
    shutil.copytree(run, tmp_path / "killed")
    (tmp_path / "killed/summary.json").unlink()
    with closing(sqlite3.connect(tmp_path / "killed/store.sqlite")) as store, store:
        store.execute("DELETE FROM facts WHERE key IN ('status', 'ttis', 'wall_s')")
    return tmp_path / "killed"


def change(folder, *statements, **facts):
    with closing(sqlite3.connect(folder / "store.sqlite")) as store, store:
        for statement in statements:
            store.execute(statement)
        write_facts(store, facts)


def repeat(folder, doubling):
    """Makes a run twice as long, with the rows that it has."""
    with closing(sqlite3.connect(folder / "store.sqlite")) as store, store:
        for table in ("samples", "measures", "latencies", "decisions"):
            names = [row[1] for row in store.execute(f"PRAGMA table_info({table})")][1:]
            later = {
                "time_ns": f"time_ns + {2_000_000_000 << doubling}",
                "period": f"period + {20 << doubling} / iif(controller = 'masks', 1, 5)",
            }
            values = ", ".join(later.get(name, name) for name in names)
            store.execute(f"INSERT INTO {table} ({', '.join(names)}) SELECT {values} FROM {table}")
        store.execute("UPDATE counters SET value = 2 * value")


def figures(document):
    document.refresh()
    found = map(json.loads, re.findall(r'json">(.*?)</script>', "".join(document.parts)))
    return {figure["layout"]["title"]["text"]: figure for figure in found}


def test_the_pages_draw_offline_with_the_figures_of_the_summary(run, tmp_path):
    assert ranloop("report", run).stdout.strip() == str(run / "report.html")
    assert ranloop("compare", run, run, "--out", tmp_path / "both.html").returncode == 0
    summary = summary_of(run)
    with browser_tab() as tab:
        drawn = charts(tab, (run / "report.html").as_uri())
        assert "9 emulated cells" in tab.inner_text("body")
        compared = charts(tab, (tmp_path / "both.html").as_uri())
    assert np.mean(drawn["Power per cell, modelled"][0]["y"]) == pytest.approx(summary["power_w"]["total"])
    assert np.mean(drawn["Load per cell"][1]["y"]) == pytest.approx(summary["carried_mbps"])
    worst_ms = summary["controllers"]["masks"]["loop_latency_us"]["max"] / 1000
    assert max(drawn["Loop latency over time"][1]["y"]) == pytest.approx(worst_ms, abs=1e-3)
    assert drawn["Percentiles: loop, and actuation dotted"][0]["y"][-1] == pytest.approx(worst_ms, abs=1e-3)
    [(loop_us,)] = rows(run, "SELECT avg(loop_us) FROM latencies WHERE controller = 'masks'")
    stages_ms = [stage["x"][0] for stage in drawn["Where the time goes, on average"]]
    assert sum(stages_ms[:4]) == pytest.approx(loop_us / 1000, rel=1e-3)
    packed = [masks for (masks,) in rows(run, "SELECT masks FROM decisions WHERE masks NOT NULL")]
    bits = [[f"{int.from_bytes(masks[7 * cell :][:7]):056b}"[:50] for cell in range(9)] for masks in packed]
    held = np.array([[list(mask) for mask in plan] for plan in bits]) == "1"
    held = np.concatenate([np.ones_like(held[:1]), held])  # no plan is in force in the first period
    [sharing] = drawn["Cells that share each RB"]
    assert sharing["z"] == held[(np.array(sharing["x"]) * 10).astype(int)].sum(axis=1).T.tolist()
    assert drawn["Share of the time that a cell had each RB"][0]["z"] == pytest.approx(
        100 * held.mean(axis=0), abs=0.06
    )
    for curve in (drawn["Packet delay"][0], compared["Packet delay"][0]):
        assert curve["x"][curve["y"].index(1)] == summary["packet_delay_ms"]["p99"]
    assert compared["Power against delay"][0]["y"] == [summary["power_w"]["rb_part"]]


def test_a_killed_run_followed_in_pieces_has_the_summary_of_one_that_is_read_whole(killed, monkeypatch):
    change(
        killed,
        "UPDATE latencies SET outcome = 'late' WHERE period IN (1, 2)",
        "DELETE FROM latencies WHERE period = 4",
        "UPDATE decisions SET fallback = 'busy' WHERE period IN (2, 7)",
        "UPDATE samples SET mask_violations = 3 WHERE id = 5",
    )
    with closing(open_store(killed)) as store, monkeypatch.context() as patched:
        patched.setattr(tally, "_BATCH_ROWS", 97)
        for doubling in range(4):
            tally.Tally.of(store).save(store)
            repeat(killed, doubling)
        in_pieces = read_summary(killed)
    change(killed, "DELETE FROM checkpoint")
    whole = read_summary(killed)
    for key in ("distributions", "live_changes"):
        assert in_pieces.pop(key) == whole.pop(key)
    assert flatten(in_pieces) == pytest.approx(flatten(whole))
    assert whole["mask_violations"] == 48
    causes = whole["controllers"]["masks"]["miss_causes"]
    # Each copy of the run also lacks the period that ended with it.
    assert causes == {"late": 16, "fallback": 32, "lost": 16 + 15}
    assert whole["controllers"]["masks"]["deadline_misses"] == sum(causes.values())


def test_the_mask_plots_show_an_open_band_where_plans_were_lost_and_the_last_had_expired(killed):
    config = killed / "config.yaml"
    config.write_text(re.sub(r"hold: .*", "hold: 0.2", config.read_text()))
    change(killed, "UPDATE latencies SET outcome = 'lost', effect_tti = NULL WHERE period BETWEEN 5 AND 14")
    [heat] = figures(RunDocument(killed))["Cells that share each RB"]["data"]
    times_s, sharing = np.array(heat["x"]), np.array(heat["z"]).T
    # The plan of period 4 took effect at 0.5 s, for its own period and 0.2 s more.
    assert np.array_equal((sharing == 9).all(axis=1), (times_s < 0.1) | ((times_s >= 0.8) & (times_s < 1.6)))
    assert (sharing[(times_s > 0.5) & (times_s < 0.8)] == load(killed).masks()[1][4].sum(axis=0)).all()


def test_a_long_run_makes_no_larger_a_page_and_hides_no_spike_or_fault(run, killed, monkeypatch):
    monkeypatch.setattr(digest, "MOST_SAMPLES", 10_000)
    short_bytes = write_report(killed).stat().st_size
    for doubling in range(8):
        repeat(killed, doubling)
    faults = [{"kind": "delay", "agent": 0, "at_s": at_s, "for_s": 0.5} for at_s in range(480)]
    change(killed, "UPDATE latencies SET loop_us = 9e7 WHERE controller = 'masks' AND period = 3001", faults=faults)
    assert write_report(killed).stat().st_size < short_bytes + 900_000
    document = RunDocument(killed)
    drawn = figures(document)
    assert "an evenly spread 21.7% of the samples" in "".join(document.parts)
    _, worst, *_, named = drawn["Loop latency over time"]["data"]
    assert worst["x"][worst["y"].index(90_000)] == pytest.approx(300.2 / 60, abs=0.02)
    assert named["text"][-1] == "delay of agent 0 at 479.0 s for 0.5 s"
    each_cell = [rbs for (rbs,) in rows(run, "SELECT avg(used_rbs) FROM samples GROUP BY cell")]
    assert drawn["Cells"]["data"][1]["marker"]["color"] == pytest.approx(each_cell, rel=0.02)
    for figure in drawn.values():
        go.Figure(figure)  # refuses what plotly's schema does not have


def test_a_restart_does_not_double_the_memory_that_is_shown(killed):
    started_ns = "(SELECT value FROM facts WHERE key = 'started_ns')"
    uses = [(1, 10, 100), (1, 11, 50), (2, 10, 100), (2, 12, 50)]
    inserts = [
        f"INSERT INTO resources VALUES (NULL, {started_ns} + {at_ns}, 'worker', {pid}, 0, {mb}, 0, 0)"
        for at_ns, pid, mb in uses
    ]
    change(killed, "DELETE FROM resources", *inserts)
    assert figures(RunDocument(killed))["Memory, with all workers as one"]["data"][0]["y"] == [150]


def test_a_run_that_failed_before_its_first_tti_has_a_page_that_says_why(killed):
    emptied = [
        f"DELETE FROM {table}" for table in ("samples", "measures", "latencies", "decisions", "counters", "sinr")
    ]
    change(killed, *emptied, "DELETE FROM facts WHERE key = 'started_ns'", status="failed", error="nobody came")
    assert "The run failed: nobody came." in write_report(killed).read_text()


def test_a_damaged_store_is_bad_input(killed):
    change(killed, "DROP TABLE samples")
    with pytest.raises(InputError, match=r"store\.sqlite: cannot be read"):
        write_report(killed)


def test_watch_follows_a_run_from_before_its_start_keeps_the_zoom_and_answers_only_to_its_own_name(killed, tmp_path):
    load = "[...document.querySelectorAll('.chart')].find(chart => chart.layout?.title.text == 'Load per cell')"
    with Watcher(tmp_path / "later") as watcher, browser_tab(offline=False) as tab:
        threading.Thread(target=watcher.serve_forever, daemon=True).start()
        tab.goto(watcher.url)
        assert "Waiting for a run" in tab.inner_text("body")
        killed.rename(tmp_path / "later")
        tab.wait_for_function(f"{load}?.querySelector('.modebar-btn')")
        tab.evaluate(f"{load}.querySelector('[data-title=\"Zoom in\"]').click()")
        repeat(tmp_path / "later", 0)
        tab.wait_for_function(f"{load}.data[0].x.length == 40")
        assert tab.evaluate(f"{load}.layout.xaxis.range") == pytest.approx([0.5, 1.5])
        with pytest.raises(urllib.error.HTTPError, match="403"):
            urllib.request.urlopen(urllib.request.Request(watcher.url, headers={"Host": "elsewhere.invalid"}))
        watcher.shutdown()


def test_the_watch_command_prints_its_address_and_ends_quietly(run):
    with started("watch", run) as watch:
        url = watch.stdout.readline().strip()
        assert url.startswith("http://127.0.0.1:")
        with pytest.raises(urllib.error.HTTPError, match="404"):
            urllib.request.urlopen(url + "store.sqlite")
        watch.send_signal(signal.SIGINT)
        assert (watch.wait(), watch.stderr.read()) == (0, "")


def test_a_folder_that_is_no_run_is_bad_input(tmp_path):
    for command in ("report", "compare"):
        done = ranloop(command, tmp_path)
        assert done.returncode == 2 and str(tmp_path) in done.stderr and "Traceback" not in done.stderr


def test_every_query_of_the_grafana_dashboard_finds_data(run, server):
    dashboard = json.loads((ROOT / "configs/grafana.json").read_text())
    queries = [target["query"] for panel in dashboard["panels"] for target in panel["targets"]]
    queries += [item["query"] for item in dashboard["templating"]["list"] if item["type"] == "query"]
    queries += [item["target"]["query"] for item in dashboard["annotations"]["list"]]
    name = summary_of(run)["run"]
    # The run has no meter, so its one point is written here.
    server.request("/write", f"measured_power,run={name},source=rapl total_w=1".encode(), db="ranloop")
    for query in queries:
        window = "time > now() - 1h AND time < now() + 1m"
        filled = query.replace("$timeFilter", window).replace("$__interval", "10s").replace("$run", name)
        known = {column for row in server.query(filled) for column in row}
        # An unknown field is no error to InfluxDB, and only gives nulls.
        assert known and known >= set(re.findall(r'AS "(.*?)"', query)), query
    for target in (target for panel in dashboard["panels"] for target in panel["targets"]):
        grouped = re.findall(r'"(\w+)"', target["query"].partition("GROUP BY")[2])
        assert set(re.findall(r"\$tag_(\w+)", target["alias"])) == set(grouped)
