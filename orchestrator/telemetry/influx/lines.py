"""Rows of the store as InfluxDB line protocol, in a form that InfluxDB and VictoriaMetrics read alike."""

import json
import re
import sqlite3
import zlib
from functools import lru_cache
from typing import Any

import msgspec

from ranloop.orchestrator.telemetry.influx.measurements import Measurement

# Both are well inside InfluxDB's 64 KiB for a series key and for a string, even when all is escaped.
NAME_CHARACTERS = 1000
TEXT_CHARACTERS = 8000

# A name cannot hold a line break. InfluxDB has no escape for a backslash that ends a name, and the
# servers disagree on one that stands before another special character. One that only looks like our
# own hex is written in hex too, so that two names never become one.
_UNWRITABLE = re.compile(r'[\x00-\x1f\x7f]|\\(?=[\x00-\x20\x7f,="\\]|x[0-9a-f]{2}|\Z)')
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_PREFIXES = re.compile(r"\A(metric_)+")
_SEPARATORS = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ "})

# JSON spells a number as line protocol spells a float, exactly and several times faster than repr.
# What is not finite becomes null. With no integer fields, we cannot cause a conflict of types.
_spell = msgspec.json.encode


class LineReader:
    def __init__(self, store: sqlite3.Connection, measurement: Measurement, run: str) -> None:
        self._store = store
        self._measurement = measurement
        self._run = run
        self._series = lru_cache(maxsize=8192)(self._series_key)
        self._metric = lru_cache(maxsize=1024)(self._metric_key)
        self._keys = [f"{name}=".encode() for name in measurement.fields]
        self._all_fields = b",".join(key + b"%b" for key in self._keys)
        columns = [
            "this.id",
            # A point overwrites one of the same series and time. With the row's id in the digits below the
            # millisecond, two rows never meet, while a row that is sent again overwrites itself.
            "this.time_ns / 1000000 * 1000000 + this.id % 1000000",
            measurement.text_field or "NULL",
            measurement.json_fields or "NULL",
            *measurement.tags.values(),
            *measurement.fields.values(),
        ]
        self._query = (
            f"SELECT {', '.join(columns)} FROM {measurement.table} AS this {measurement.join}"
            " WHERE this.id > ? ORDER BY this.id LIMIT ?"
        )

    def read(self, after_id: int, limit: int) -> tuple[list[bytes], int, int]:
        """The lines of up to `limit` rows, the number of rows, and the last one's id.

        A row in which nothing is known has no line.
        """
        first_field = 4 + len(self._measurement.tags)
        lines, rows, last_id = [], 0, after_id
        # One row at a time: a whole batch of them would grow the recorder's heap for good.
        for row in self._store.execute(self._query, (after_id, limit)):
            rows, last_id = rows + 1, row[0]
            numbers = _spell(row[first_field:])[1:-1].split(b",")
            if b"null" in numbers or row[2] or row[3]:
                fields = self._known_fields(numbers, row[2], row[3])
            else:
                fields = self._all_fields % tuple(numbers)
            if fields:
                lines.append(b"%b %b %d" % (self._series(row[4:first_field]), fields, row[1]))
        return lines, rows, last_id

    def _known_fields(self, numbers: list[bytes], text: str | None, metrics: str | None) -> bytes:
        pairs = list(zip(self._keys, numbers, strict=True))
        if metrics:
            pairs += [
                (self._metric(name), _spell(float(value)))
                for name, value in json.loads(metrics).items()
                if isinstance(value, int | float)
            ]
        if text:
            pairs.append((f"{self._measurement.text_field}=".encode(), _quoted(text)))
        return b",".join([key + value for key, value in pairs if value != b"null"])

    def _series_key(self, values: tuple[Any, ...]) -> bytes:
        tags = sorted([("run", self._run), *zip(self._measurement.tags, values, strict=True)])
        pairs = [f"{key}={_name(str(value))}" for key, value in tags if value not in (None, "")]
        return ",".join([self._measurement.name, *pairs]).encode(errors="backslashreplace")

    def _metric_key(self, name: str) -> bytes:
        taken = ("", "time", "run", *self._measurement.tags, *self._measurement.fields)
        bare = _PREFIXES.sub("", name)  # `metric_time` must make way for what `time` becomes
        if bare in taken or bare.startswith("_"):
            name = f"metric_{name}"
        # VictoriaMetrics takes a quote in a field's name for the start of a string.
        return _name(name).replace('"', r"\x22").encode(errors="backslashreplace") + b"="


def _name(text: str) -> str:
    if len(text) > NAME_CHARACTERS:
        checksum = f"~{zlib.crc32(text.encode(errors='surrogatepass')):08x}"
        text = text[: NAME_CHARACTERS - len(checksum)] + checksum
    return _UNWRITABLE.sub(_in_hex, text).translate(_SEPARATORS)


def _quoted(text: str) -> bytes:
    # VictoriaMetrics ends a line at a line break even inside quotes.
    visible = _CONTROL.sub(_in_hex, text[:TEXT_CHARACTERS])
    return b'"%b"' % visible.replace("\\", "\\\\").replace('"', '\\"').encode()


def _in_hex(match: re.Match[str]) -> str:
    return f"\\x{ord(match[0]):02x}"
