"""A user's file as text, however it was encoded."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from ranloop.base.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip file; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\x1f\x8b": "compressed; unpack it with gunzip",
    b"\x93NUMPY": "a NumPy array; write it with numpy.savetxt",
    b"MATLAB 5": "a MATLAB file; write it with writematrix",
}


class Text(NamedTuple):
    text: str  # with no byte-order mark, and with \n at the end of each line
    unicode: bool  # or else it was read as Windows-1252


def read_text(path: Path, limit_mb: int) -> str:
    return decode_file(path, limit_mb).text


def decode_file(path: Path, limit_mb: int) -> Text:
    limit = limit_mb * 1_000_000
    try:
        with path.open("rb") as file:
            # A pipe or a device tells no size, so the read has a limit too.
            data = file.read(limit + 1) if path.stat().st_size <= limit else None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}; check the path") from None
    if data is None or len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit_mb} MB; keep only what the run needs")
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{path}: is {kind}")
    text, unicode = _decode(data)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}:{line}: has NUL bytes, so it is damaged or not text; save it as UTF-8")
    text = text.replace("\ufeff", "").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    return Text(re.sub(r"\r\r?\n|\r", "\n", text), unicode)


def _decode(data: bytes) -> tuple[str, bool]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace"), True
    head = data[:200]
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[start::2].count(0) > len(head) / 4:
            return data.decode(encoding, errors="replace"), True
    try:
        return data.decode("utf-8"), True
    except UnicodeDecodeError:
        # Code pages agree on digits and separators. They differ only in names.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), False
