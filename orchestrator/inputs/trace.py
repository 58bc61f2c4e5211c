"""Logs of rates and of CQIs, read for the emulator."""

from collections.abc import Callable, Sequence

from ranloop.base.errors import InputError
from ranloop.base.message_text import listed, quoted
from ranloop.base.units import mbps_in
from ranloop.orchestrator.inputs.columns import Column
from ranloop.orchestrator.inputs.logs import Quantity, Sheet, open_sheet
from ranloop.orchestrator.inputs.series import MAX_VALUES, Reading, Scale, read_series, unit_conflict
from ranloop.orchestrator.inputs.table import read_table
from ranloop.orchestrator.inputs.trace_options import MAX_SERIES, CqiTrace, Log, Trace

MAX_RATE_MBPS = 100_000

_RATE_WORDS = {"rate", "bitrate", "brate", "datarate", "throughput", "tput", "thp", "goodput", "load", "traffic"}
_DOWNLINK_WORDS = {"dl", "downlink", "down", "download"}
_UPLINK_WORDS = {"ul", "uplink", "up", "upload"}
# G-NetTrack Pro and srsRAN name no unit in their headers.
_KNOWN_UNITS: dict[tuple[str, ...], str] = {
    (link, word): unit for link in ("dl", "ul") for word, unit in (("bitrate", "kbps"), ("brate", "bps"))
}


def read_load_trace(trace: Trace, cell_names: Sequence[str] = ()) -> list[Reading]:
    """In Mbit/s, already scaled."""

    def scale(sheet: Sheet) -> Scale:
        units = [_rate_unit(sheet, column, trace.rate_unit) for column in sheet.values]
        return Scale(
            "rate",
            [(mbps_in(unit) or 0.0) * trace.scale for unit in units],
            MAX_RATE_MBPS,
            f"comes to more than {MAX_RATE_MBPS:,} Mbit/s; check its unit and the scale",
            absent=0.0,
            note=f" in {listed(list(dict.fromkeys(units)))}" + f", times {trace.scale:g}" * (trace.scale != 1),
        )

    rates = Quantity("rate", f"{trace.key}.rate_column", _titles(trace.rate_column), _rate_columns, needs_header=True)
    return _read(trace, rates, scale, cell_names)


def read_cqi_trace(trace: CqiTrace, cell_names: Sequence[str] = ()) -> list[Reading]:
    def scale(sheet: Sheet) -> Scale:
        return Scale("CQI", [1.0] * len(sheet.values), 15, "is above 15; fix it, name the right column", absent=None)

    cqis = Quantity("CQI", f"{trace.key}.cqi_column", _titles(trace.cqi_column), _cqi_columns, needs_header=False)
    return _read(trace, cqis, scale, cell_names)


def _read(log: Log, quantity: Quantity, scale: Callable[[Sheet], Scale], cell_names: Sequence[str]) -> list[Reading]:
    readings, series, values = [], 0, 0
    for path in log.files:
        sheet = open_sheet(read_table(path), log, quantity, cell_names)
        readings.append(reading := read_series(sheet, log, scale(sheet)))
        series, values = series + len(reading.series), values + reading.rows * len(sheet.values)
        if series > MAX_SERIES or values > MAX_VALUES:
            limit = f"{MAX_SERIES:,} series or {MAX_VALUES:,} values"
            raise InputError(f"{path}: takes {log.key} past the limit of {limit}; name fewer files")
    return readings


def _titles(columns: str | list[str] | None) -> list[str] | None:
    return [columns] if isinstance(columns, str) else columns


def _downlink(columns: list[Column]) -> list[Column]:
    columns = [c for c in columns if not _UPLINK_WORDS & set(c.words)]
    return [c for c in columns if _DOWNLINK_WORDS & set(c.words)] or columns


def _rate_columns(columns: list[Column]) -> list[Column]:
    rates = _downlink([c for c in columns if _RATE_WORDS & set(c.words) or mbps_in(c.unit or "")])
    # Beside a rate with a unit, `DL error rate` is no candidate. A bare `DL rate` still is.
    plain = [c for c in rates if c.unit or set(c.words) <= _RATE_WORDS | _DOWNLINK_WORDS]
    return plain or rates


def _cqi_columns(columns: list[Column]) -> list[Column]:
    return _downlink([c for c in columns if any("cqi" in word for word in c.words)])


def _rate_unit(sheet: Sheet, rate: Column, configured: str | None) -> str:
    stated = mbps_in(rate.unit or "")
    if configured and stated and stated != mbps_in(configured):
        raise sheet.table.error(sheet.header.line, unit_conflict(rate, f"{Trace.key}.rate_unit", configured))
    unit = configured or rate.unit or _KNOWN_UNITS.get(rate.words)
    if unit is None or mbps_in(unit) is None:
        raise sheet.table.error(
            sheet.header.line,
            f"the unit of {quoted(rate.title)} is not known; "
            f"set {Trace.key}.rate_unit, or put the unit in the header, as in rate [Mbps]",
        )
    return unit
