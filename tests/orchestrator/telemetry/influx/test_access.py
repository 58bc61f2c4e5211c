"""Databases, tokens and certificates, and what the user is told when one is wrong."""

import pytest

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.doctor.services import check_influx
from tests.orchestrator.telemetry.influx.sending import periods, scripted
from tests.servers import influxd, mock_influx_3


@pytest.mark.slow
def test_each_database_has_its_own_cursor_and_is_created(run, server):
    run.record(3)
    for database in ("one", 'my "lab"; DROP DATABASE one'):
        assert run.send(server.url + "/", database=database) == (3, 0, 0)
        assert periods(server, database=database) == periods(server, database="one") == [0, 1, 2]


@pytest.mark.slow
def test_a_bucket_on_a_1x_server_gets_the_fix(run, server):
    run.record(3)
    assert run.send(server.url, bucket="lab", drain_timeout=200) == (0, 3, 0)
    (warning,) = run.warnings
    assert "set influx.database instead of influx.bucket" in warning


@pytest.mark.slow
def test_a_password_works_and_is_kept_nowhere(run, tmp_path, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    run.record(3)
    with influxd(tmp_path, admin=("boss", "s3cret: é")) as server:
        assert run.send(server.url) == (0, 3, 0)
        monkeypatch.setenv("INFLUX_TOKEN", "boss:s3cret-wrong")
        assert run.send(server.url) == (0, 3, 0)
        assert [("401" in warning, "$INFLUX_TOKEN" in warning) for warning in run.warnings] == [(True, True)] * 2
        (tmp_path / "token").write_text("boss:s3cret: é\r\n", encoding="utf-8-sig")
        assert run.send(server.url, token_file=tmp_path / "token") == (3, 0, 0)
        assert periods(server) == [0, 1, 2]
    assert "s3cret" not in caplog.text + "".join(run.warnings)
    assert not any(b"s3cret" in path.read_bytes() for path in run.folder.iterdir())


@pytest.mark.slow
def test_a_user_who_may_only_write_needs_the_database_made(run, tmp_path, monkeypatch):
    run.record(3)
    monkeypatch.setenv("INFLUX_TOKEN", "writer:s3cret")
    with influxd(tmp_path, admin=("boss", "boss")) as server:
        server.query("CREATE USER writer WITH PASSWORD 's3cret'")
        assert run.send(server.url) == (0, 3, 0)
        assert "have an admin" in run.warnings[0]
        server.query("CREATE DATABASE ranloop")
        server.query("GRANT WRITE ON ranloop TO writer")
        assert run.send(server.url) == (3, 0, 0)


def test_a_token_is_sent_in_the_header_and_hidden_if_echoed(run, monkeypatch):
    monkeypatch.setenv("INFLUX_TOKEN", "s3cret==")
    run.record(1)
    with scripted(lambda request, _: (401, f"{request.path} {request.headers['Authorization']}")) as url:
        run.send(url, bucket="b c", org="lab")
    assert "/api/v2/write?org=lab&bucket=b+c&precision=ns Token ***;" in run.warnings[0]


@pytest.mark.parametrize("target", [{}, {"bucket": "lab"}])
@pytest.mark.parametrize(
    ("status", "body"),
    [
        (200, "<html>a web page</html>"),
        (301, ""),
        (400, '{"code": "invalid", "message": "Please provide either orgID or org"}'),
        (404, '{"code": "not found", "message": "bucket not found"}'),
    ],
)
def test_an_answer_that_does_not_blame_the_points_loses_none(run, target, status, body):
    run.record(4)
    with scripted(lambda *_: (status, body)) as url:
        assert run.send(url, **target) == (0, 4, 0)
    assert f"answers {status}" in run.warnings[0]


@pytest.mark.parametrize("key", ["bucket", "database"])
def test_doctor_makes_no_database_in_influxdb_3(key):
    with mock_influx_3() as server:
        server.databases.add("ranloop")
        assert check_influx(Influx(url=server.url, **{key: "ranloop"})).level == "ok"
        mistyped = check_influx(Influx(url=server.url, **{key: "ranlop"}))
    assert (mistyped.level, mistyped.fix) == ("warn", "did you mean ranloop?")
    assert server.databases == {"_internal", "ranloop"}


@pytest.mark.slow
def test_a_private_authority_is_named_and_a_bad_certificate_is_said_to_be_one(run, tmp_path):
    run.record(3)
    with influxd(tmp_path, https=True) as server:
        trusted = {"ca_file": server.certificate}
        for target in ({}, {"bucket": "lab"}):
            assert run.send(server.url, **target) == (0, 3, 0)
            assert "not trusted" in run.warnings[-1] and "influx.ca_file" in run.warnings[-1]
            run.send(server.url.replace("127.0.0.1", "localhost"), **target, **trusted)
            assert "certificate for another name" in run.warnings[-1]
        run.send(server.url, bucket="lab", **trusted)
        assert "it has no buckets" in run.warnings[-1]
        assert "not trusted" in check_influx(Influx(url=server.url)).text
        assert check_influx(Influx(url=server.url, **trusted)).level == "ok"
        assert run.send(server.url, **trusted) == (3, 0, 0)
        assert periods(server) == [0, 1, 2]
    with mock_influx_3() as plain:
        run.send(plain.url.replace("http", "https"))
    assert "does not speak TLS" in run.warnings[-1]
    with pytest.raises(InputError, match="holds no certificate"):
        run.send(server.url, ca_file=server.folder / "influxdb.conf")
