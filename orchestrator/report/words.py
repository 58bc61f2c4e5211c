"""Keys as words, for labels."""

import re

_UNITS = {
    "mbps": "Mbit/s", "kbit": "kbit", "ms": "ms", "us": "µs", "s": "s", "ttis": "TTIs", "w": "W", "db": "dB",
    "dbm": "dBm", "m": "m", "deg": "degrees", "ghz": "GHz", "khz": "kHz", "hz": "Hz", "kmh": "km/h", "percent": "%",
    "kbps": "kbit/s", "mw": "mW",
}  # fmt: skip
_CAPITALS = {"rb": "RB", "rbs": "RBs", "ue": "UE", "ues": "UEs"} | {
    word: word.upper() for word in ("sinr", "cqi", "mcs", "uav", "qpu", "fpga", "oai", "tdd", "scs")
}
_PLAIN_SECTIONS = re.compile(r"\A(emulated|control|scheduler|radio)\.")  # their keys are clear without them


def words_and_unit(key: str) -> tuple[str, str]:
    """emulated.load_mbps gives ("load", "Mbit/s")."""
    *parts, last = re.split(r"[._]", _PLAIN_SECTIONS.sub("", key))
    unit = _UNITS.get(last, "") if parts and parts[-1] != "per" else ""
    return " ".join(_CAPITALS.get(part, part) for part in (parts if unit else [*parts, last])), unit


def with_unit(key: str) -> str:
    return ", ".join(filter(None, words_and_unit(key)))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
