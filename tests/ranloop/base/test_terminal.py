import io
import sys

import pytest

from ranloop.base.errors import InputError
from ranloop.base.terminal import spell_out_missing_symbols
from ranloop.cli.run import run
from ranloop.orchestrator.config.loader import load_config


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


def test_an_argument_that_the_locale_cannot_decode_is_a_label_or_a_clear_error(monkeypatch):
    typed = "5 µs".encode().decode("ascii", "surrogateescape")
    monkeypatch.setattr("ranloop.orchestrator.run.run_testbed", lambda config, *_, **__: sys.exit(config.label))
    with pytest.raises(SystemExit, match="5 µs"):
        run(label=typed)
    with pytest.raises(InputError, match="not text in this terminal's encoding"):
        load_config(None, [f'label="{typed}"'])
