"""Config values that carry a unit, and the units that tables name in their headers."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
QUANTITY = rf"^\s*({NUMBER})\s*([A-Za-zµμ/]*)\s*$"

_SECONDS = {
    name: float(seconds)
    for seconds, names in {
        "1e-9": "ns nsec nanosecond nanoseconds",
        "1e-6": "us µs μs usec usecs microsecond microseconds",
        "1e-3": "ms msec msecs millis millisecond milliseconds tti ttis",
        "1": "s sec secs second seconds",
        "60": "m min mins minute minutes",
        "3600": "h hr hrs hour hours",
        "86400": "d day days",
    }.items()
    for name in names.split()
}
_RATE = re.compile(r"([kmg]?)(b|bits?|bytes?)(?:ps|/s|/sec)|([kmg])(bits?)", re.IGNORECASE)
_MEGA = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}


def seconds_in(unit: str) -> float | None:
    """The seconds in one `unit`, or None if it is no unit of time."""
    return _SECONDS.get(unit.lower())


def mbps_in(unit: str) -> float | None:
    """The Mbit/s in one `unit`, or None if it is no unit of rate. B is a byte, except in all capitals."""
    match = _RATE.fullmatch(unit)
    if match is None or (unit.isupper() and "B/" in unit):  # MB/S may have been Mb/s or MB/s
        return None
    prefix, what = match[1] or match[3] or "", match[2] or match[4]
    in_bytes = what.lower().startswith("byte") or (what == "B" and not unit.isupper())
    return _MEGA[prefix.lower()] * (8 if in_bytes else 1)


def _product(number: str, factor: float) -> Decimal:
    # In decimal, so that 9ms is the same float as 0.009.
    return Decimal(number) * Decimal(repr(factor))


def parse_duration(value: object) -> object:
    """Seconds from text such as 250ms, 1.5 min or 1h30m. A bare number is seconds."""
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"[0-9]+(:[0-9.]+)+", value):
        raise ValueError("could be hours or minutes; write it with units, such as 1h30m or 1m30s")
    total = Decimal(0)
    parts = re.split(r"(?<=[a-df-zA-DF-Z])\s*(?=[0-9])", value)
    for part in parts:
        match = re.match(QUANTITY, part)
        factor = seconds_in(match[2] or ("s" if len(parts) == 1 else "")) if match else None
        if match is None or factor is None or (len(parts) > 1 and "-" in value):
            raise ValueError("is not a duration; write a number with us, ms, s, min, h or d, such as 1.5s")
        total += _product(match[1], factor)
    return float(total)


def parse_rate(value: object) -> object:
    """Mbit/s from text such as 500kbps or 2 Mbit/s. A bare number is Mbit/s."""
    if not isinstance(value, str):
        return value
    match = re.match(QUANTITY, value)
    factor = mbps_in(match[2] or "mbps") if match else None
    if match is None or factor is None:
        raise ValueError("is not a rate; write a number with bps, kbps, Mbps or Gbps, such as 2.5Mbps")
    return float(_product(match[1], factor))


def _absolute(path: Path) -> Path:
    return path.expanduser().absolute()


Duration = Annotated[float, BeforeValidator(parse_duration)]  # seconds
RateMbps = Annotated[float, BeforeValidator(parse_rate)]
FilePath = Annotated[Path, AfterValidator(_absolute)]
