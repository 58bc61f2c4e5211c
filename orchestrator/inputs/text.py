"""A user's file as text, however it was encoded."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from ranloop.base.errors import InputError
from ranloop.base.message_text import quoted, warn_once

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip file, or a spreadsheet other than xlsx; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an old or encrypted spreadsheet; save it as CSV or xlsx",
    b"\x1f\x8b": "compressed; unpack it with gunzip",
    b"\x93NUMPY": "a NumPy array; write it with numpy.savetxt",
    b"MATLAB 5": "a MATLAB file; write it with writematrix",
}


class Text(NamedTuple):
    text: str  # with no byte-order mark, and with \n at the end of each line
    unicode: bool  # or else it was read as Windows-1252


def read_text(path: Path, limit_mb: int) -> str:
    """For a config. A code page cannot be told from its bytes, so a value that depends on it is refused or named."""
    text, unicode = decode(path, read_bytes(path, limit_mb))
    for number, line in enumerate(() if unicode else text.split("\n"), 1):
        for word in re.sub(r"(^|\s)#.*", "", line).split():
            if is_garbled(word):
                raise InputError(
                    f"{path}:{number}: is not in UTF-8 or Windows-1252; save the file in the UTF-8 encoding"
                )
            if not word.isascii():
                warn_once(f"{path}:{number}: {quoted(word)} was read as Windows-1252; if it is wrong, save as UTF-8")
    return text


def is_garbled(name: str) -> bool:
    """Other scripts, read as Windows-1252, come out as runs of accents and signs, or as a sign within a word."""
    runs = re.findall(r"[^\x00-\x7f]{2,}", name)
    return any(len(run) > 2 or not run.isalpha() for run in runs) or bool(
        re.search(r"[a-z][¡-¬¯±³¶¹¼-¿][a-z]|\ufffd", name)
    )


def read_bytes(path: Path, limit_mb: int) -> bytes:
    limit = limit_mb * 1_000_000
    try:
        with path.open("rb") as file:
            # A pipe or a device tells no size, so the read has a limit too.
            data = file.read(limit + 1) if path.stat().st_size <= limit else None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}; check the path") from None
    if data is None or len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit_mb} MB; keep only what the run needs")
    return data


def decode(path: Path, data: bytes) -> Text:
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
