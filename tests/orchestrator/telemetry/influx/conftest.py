import pytest

from ranloop.orchestrator.telemetry.influx import forwarder
from tests.orchestrator.telemetry.influx.sending import Run
from tests.servers import influxd


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.delenv("INFLUX_TOKEN", raising=False)
    monkeypatch.setattr(forwarder, "POLL_S", 0.02)
    return Run(tmp_path / "run")


@pytest.fixture
def server(tmp_path):
    with influxd(tmp_path) as running:
        yield running
