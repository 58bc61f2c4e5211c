"""InfluxDB's keys beside each other."""

from collections.abc import Iterator

from ranloop.base.message_text import quoted
from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config


def conflicts(config: Config) -> Iterator[Conflict]:
    influx = config.influx
    if influx is None:
        return
    if influx.database is not None and influx.bucket is not None:
        yield (
            "influx.bucket influx.database",
            "influx has both a database and a bucket; keep database for InfluxDB 1.x, or else bucket",
        )
    if influx.database is not None and (
        influx.database in (".", "..") or set(influx.database) & set("/\\") or not influx.database.isprintable()
    ):
        yield (
            "influx.database",
            f"influx.database: InfluxDB takes no name like {quoted(influx.database)}; use one such as ranloop",
        )
    if influx.org is not None and influx.bucket is None:
        yield (
            "influx.org influx.bucket",
            "influx.org goes with a bucket; add influx.bucket for InfluxDB 2.x, or remove org for 1.x",
        )
    if influx.ca_file is not None and not influx.url.lower().startswith("https:"):
        yield "influx.ca_file influx.url", "influx.ca_file is for TLS; write https:// in influx.url, or remove ca_file"


def overview(config: Config) -> Iterator[Line]:
    influx = config.influx
    if influx is None:
        yield "InfluxDB", "no export"
        return
    target = f"bucket {influx.bucket!r}" if influx.bucket else f"database {influx.chosen_database!r}"
    yield "InfluxDB", f"{influx.url}, {target} (not contacted)"
