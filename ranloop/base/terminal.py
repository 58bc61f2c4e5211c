"""Output for a terminal or a log whose encoding lacks some symbols, as Latin-1 and ASCII do."""

import codecs
import io
import sys

_HANDLER = "ranloop-spelled-out"
_SPELLINGS = {
    "µ": "u", "μ": "u", "°": " deg", "±": "+/-", "×": "x", "·": "-", "²": "^2", "≤": "<=", "≥": ">=", "≈": "~",
    "→": "->", "−": "-", "–": "-", "—": "-", "…": "...", "‘": "'", "’": "'", "“": '"', "”": '"', "∞": "inf",
}  # fmt: skip
_DRAWING = range(0x2500, 0x2900)  # lines, bars and a spinner's dots


def spell_out_missing_symbols() -> None:
    """From now on, standard output and error write `us` for `µs` where they must, and never fail on a character."""
    codecs.register_error(_HANDLER, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spell_out(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    symbol = error.object[error.start]
    if ord(symbol) in _DRAWING:
        return "-", error.start + 1
    # Anything else is a user's own text. An escape keeps two names apart, where question marks would not.
    return _SPELLINGS.get(symbol) or ascii(symbol)[1:-1], error.start + 1
