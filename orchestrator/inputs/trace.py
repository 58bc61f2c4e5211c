"""Logs of rates and of CQIs, read for the emulator."""

from collections.abc import Callable, Sequence

from ranloop.base.errors import InputError
from ranloop.base.message_text import listed, quoted
from ranloop.base.units import mbps_in
from ranloop.orchestrator.inputs.amounts import Counting, bits_in, is_amount
from ranloop.orchestrator.inputs.columns import Column
from ranloop.orchestrator.inputs.formats.logs import AnyLog, recognise
from ranloop.orchestrator.inputs.logs import Quantity, Sheet, open_sheet
from ranloop.orchestrator.inputs.rows import MAX_VALUES
from ranloop.orchestrator.inputs.series import Reading, Scale, amounts_as_rates, read_series, unit_conflict
from ranloop.orchestrator.inputs.table import Table, read_table
from ranloop.orchestrator.inputs.trace_options import MAX_SERIES, CqiTrace, Trace

MAX_RATE_MBPS = 100_000

_RATE_WORDS = {"rate", "bitrate", "brate", "datarate", "throughput", "tput", "thp", "goodput", "load", "traffic"}
_AMOUNT_BITS = {"bits": 1.0, "bytes": 8.0, "total_bytes": 8.0}
_DOWNLINK_WORDS = {"dl", "downlink", "down", "download"}
_UPLINK_WORDS = {"ul", "uplink", "up", "upload"}
# G-NetTrack Pro and srsRAN name no unit in their headers.
_KNOWN_UNITS: dict[tuple[str, ...], str] = {
    (link, word): unit for link in ("dl", "ul") for word, unit in (("bitrate", "kbps"), ("brate", "bps"))
}


def read_load_trace(trace: Trace, cell_names: Sequence[str] = ()) -> list[Reading]:
    """In Mbit/s, already scaled."""

    def read(table: Table, log: Trace) -> tuple[Reading, Sheet]:
        key, takes_bare = f"{log.key}.rate_column", bool(log.rate_unit)
        rates = Quantity("rate", key, log.value_titles, _rate_columns, by_tti=False, takes_bare=takes_bare)
        sheet = open_sheet(table, log, rates, cell_names)
        return read_series(sheet, log, _rate_scale(sheet, log)), sheet

    return _read(trace, read)


def read_cqi_trace(trace: CqiTrace, cell_names: Sequence[str] = ()) -> list[Reading]:
    def read(table: Table, log: CqiTrace) -> tuple[Reading, Sheet]:
        cqis = Quantity("CQI", f"{log.key}.cqi_column", log.value_titles, _cqi_columns, by_tti=True, takes_bare=True)
        sheet = open_sheet(table, log, cqis, cell_names)
        scale = Scale("CQI", [1.0] * len(sheet.values), 15, "is above 15; fix it, name the right column", absent=None)
        return read_series(sheet, log, scale), sheet

    return _read(trace, read)


def _read(log: AnyLog, read: Callable[[Table, AnyLog], tuple[Reading, Sheet]]) -> list[Reading]:
    readings, series, values = [], 0, 0
    for path in log.files:
        reading, sheet = read(*recognise(read_table(path, log.sheet, f"{log.key}.sheet"), log))
        readings.append(reading)
        series, values = series + len(reading.series), values + reading.rows * len(sheet.values)
        if series > MAX_SERIES or values > MAX_VALUES:
            limit = f"{MAX_SERIES:,} series or {MAX_VALUES:,} values"
            raise InputError(f"{path}: takes {log.key} past the limit of {limit}; name fewer files")
    return readings


def _rate_scale(sheet: Sheet, trace: Trace) -> Scale:
    counting: Counting = "rates"
    amounts = [column for column in sheet.values if is_amount(column)]
    if trace.rate_unit in _AMOUNT_BITS or (len(amounts) == len(sheet.values) and not trace.rate_unit):
        counting = "totals" if trace.rate_unit == "total_bytes" else "amounts" if trace.rate_unit else "unsure"
        factors = [_amount_bits(sheet, column, trace.rate_unit) / 1e6 for column in sheet.values]
        units = [trace.rate_unit.replace("_", " ") if trace.rate_unit else "the unit of its title"]
    else:
        if amounts and trace.rate_unit:
            # With a scale of their own, the user has turned the amounts into rates.
            if trace.scale == 1 or sheet.table.origin:
                raise sheet.table.error(sheet.header.line, amounts_as_rates(amounts[0], trace.key))
            counting = "converted"
        units = [_rate_unit(sheet, column, trace.rate_unit) for column in sheet.values]
        factors = [mbps_in(unit) or 0.0 for unit in units]
    return Scale(
        "rate",
        [factor * trace.scale for factor in factors],
        MAX_RATE_MBPS,
        f"comes to more than {MAX_RATE_MBPS:,} Mbit/s; check its unit and the scale",
        absent=0.0,
        note=f" in {listed(list(dict.fromkeys(units)))}" + f", times {trace.scale:g}" * (trace.scale != 1),
        counting=counting,
    )


def _amount_bits(sheet: Sheet, column: Column, configured: str | None) -> float:
    stated, bits = bits_in(column), _AMOUNT_BITS.get(configured or "")
    if mbps_in(column.unit or "") or (stated and bits and (stated == 1) != (bits == 1)):
        raise sheet.table.error(sheet.header.line, unit_conflict(column, f"{Trace.key}.rate_unit", configured))
    if known := stated or bits:
        return known
    fix = f"set {Trace.key}.rate_unit to bytes or bits"
    raise sheet.table.error(sheet.header.line, f"{quoted(column.title)} holds amounts, whose unit is not known; {fix}")


def _downlink(columns: list[Column]) -> list[Column]:
    columns = [c for c in columns if not _UPLINK_WORDS & set(c.words)]
    return [c for c in columns if _DOWNLINK_WORDS & set(c.words)] or columns


def _rate_columns(columns: list[Column]) -> list[Column]:
    rates = _downlink([c for c in columns if _RATE_WORDS & set(c.words) or mbps_in(c.unit or "")])
    # Beside a rate with a unit, `DL error rate` is no candidate. A bare `DL rate` still is.
    plain = [c for c in rates if c.unit or set(c.words) <= _RATE_WORDS | _DOWNLINK_WORDS]
    return plain or rates or _downlink([c for c in columns if is_amount(c)])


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
