"""Logs that the emulator replays: of offered load, and of CQI."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration, FilePath

MAX_SERIES = 5000
NO_SERIES = "none"

Columns = str | Annotated[list[str], Field(min_length=1)] | None


class Log(Section):
    short_for = "file"
    key: ClassVar[str]  # where it stands in a config

    file: FilePath | Annotated[list[FilePath], Field(min_length=1, max_length=MAX_SERIES)]
    """The log, a list of logs, or a pattern with * for their names."""
    per: Literal["cell", "ue"] = "cell"
    """Whether each series of the log goes to a cell or to a UE."""
    sheet: str | None = None
    """The sheet of a workbook; the only one with a table if absent."""
    time_column: str | None = None
    """The column of times; found by its name if absent."""
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    """The unit of times that are plain numbers, where the header does not tell."""
    step: Duration | None = Field(None, ge=0.001, le=86_400)
    """How long each row lasts, in a table that has no times or that holds amounts such as bytes."""
    max_gap: Duration | None = Field(None, gt=0)
    """A longer gap between rows is a pause between recordings, and is cut out. If absent, ranloop chooses it."""
    series_column: str | None = None
    """The column that names each row's series, such as IMSI. If absent, ranloop finds it. none reads one series."""
    stagger: Duration = Field(0.0, ge=0, le=86_400)
    """Where cells or UEs share a series, each starts this much further into it than the one before."""
    skip_invalid: bool = False
    """Takes a value that is out of range as missing, and not as an error."""

    @property
    def files(self) -> list[Path]:
        return self.file if isinstance(self.file, list) else [self.file]

    @property
    def value_titles(self) -> list[str] | None:
        """The columns of values that the config names."""
        columns = getattr(self, "rate_column", None) or getattr(self, "cqi_column", None)
        return [columns] if isinstance(columns, str) else columns


class Trace(Log):
    key = "emulated.trace"

    rate_column: Columns = None
    """The column of downlink rates, a list of them, or a pattern with *; found by its name if absent."""
    rate_unit: Literal["bps", "kbps", "mbps", "gbps", "bits", "bytes", "total_bytes"] | None = None
    """The unit, if the header has none. bits and bytes are amounts per row; total_bytes is a running total."""
    scale: float = Field(1.0, gt=0)
    """Multiplies every rate."""


class CqiTrace(Log):
    key = "emulated.cqi_trace"

    per: Literal["cell", "ue"] = "ue"
    """Whether each series of the log goes to a UE, or to all the UEs of a cell."""
    cqi_column: Columns = None
    """The column of CQIs, a list of them, or a pattern with *; found by its name if absent."""
    interference: Literal["replayed", "emulated"] = "replayed"
    """replayed: neighbours do not affect the CQI. emulated: it applies while all send, and rises as they stop."""
