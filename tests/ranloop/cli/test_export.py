import pytest

from tests.needs import ranloop
from tests.servers import influxd, victoria_metrics
from tests.stores import insert, latency, new_store

pytestmark = pytest.mark.slow


@pytest.fixture
def run_dir(tmp_path):
    folder = tmp_path / "run"
    insert(new_store(folder, run="my run, 1"), "latencies", [latency(period) for period in range(20)])
    (folder / "config.yaml").write_text("seed: 1\n")
    return folder


def test_a_run_goes_to_its_own_server_once_that_is_back(run_dir, tmp_path):
    with influxd(tmp_path) as server:
        (run_dir / "config.yaml").write_text(f"influx: {{url: '{server.url}', database: lab}}\n")
        server.kill()
        failed = ranloop("export", run_dir, "--set", "influx.drain_timeout=1s")
        assert (failed.returncode, "0 written, 20 pending" in failed.stdout) == (1, True)
        assert "Traceback" not in failed.stderr
        server.start()
        done = ranloop("export", run_dir)
        assert (done.returncode, done.stderr) == (0, "")
        assert done.stdout == f"{server.url}, database lab: 20 written, 0 pending, 0 rejected\n"
        server.query("DROP DATABASE lab")
        assert ranloop("export", run_dir, "--again").returncode == 0
        points = server.points("loop_latency", "lab")
    assert [(point["run"], point["period"]) for point in points] == [("my run, 1", i) for i in range(20)]


def test_another_server_gets_each_point_once(run_dir, tmp_path):
    (run_dir / "config.yaml").write_text("emulated: {trace: moved.csv}\n")
    with victoria_metrics(tmp_path) as server:
        for _ in range(2):
            assert ranloop("export", run_dir, "--url", server.url, "--bucket", "lab").returncode == 0
        assert len(server.points("loop_latency")) == 20


def test_files_go_into_the_run_folder(run_dir):
    assert "latencies.csv: 20 rows" in ranloop("export", run_dir, "--to", "csv").stdout
    assert len((run_dir / "csv/latencies.csv").read_text().splitlines()) == 21


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [([], "--url"), (["--out", "files"], "--to csv"), (["--to", "csv", "--bucket", "b"], "is for InfluxDB")],
)
def test_bad_arguments_name_the_fix(run_dir, arguments, fix):
    result = ranloop("export", run_dir, *arguments)
    assert (result.returncode, fix in result.stderr) == (2, True)
