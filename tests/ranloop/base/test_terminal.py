import io
import sys

import pytest

from ranloop.base.terminal import spell_out_missing_symbols


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("ascii", r"5 +/- 1 us <= 2x - \u041e\u043f"),
        ("latin-1", r"5 ± 1 µs <= 2× - \u041e\u043f"),
        ("utf-8", "5 ± 1 µs ≤ 2× ━ Оп"),
    ],
)
def test_only_the_symbols_that_the_locale_lacks_are_spelled_out(encoding, expected, monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding))
    spell_out_missing_symbols()
    for stream in (sys.stdout, sys.stderr):
        print("5 ± 1 µs ≤ 2× ━ Оп", end="", file=stream, flush=True)
        assert stream.buffer.getvalue().decode(encoding) == expected
