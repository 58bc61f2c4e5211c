import pytest

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.telemetry.influx.credentials import read_token


def refusal(**settings):
    with pytest.raises(InputError) as caught:
        read_token(Influx(**settings))
    assert "s3cret" not in str(caught.value)
    return str(caught.value)


def test_a_variable_that_was_named_must_hold_a_token():
    assert "$RANLOOP_UNSET is empty" in refusal(token_env="RANLOOP_UNSET")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot be read"),
        (b" \n", "is empty"),
        (b"s3cret\nmore", "on one line"),
        ("s3cret€".encode(), "not a token"),
        ("s3cret".encode("utf-16"), "not UTF-8"),
    ],
)
def test_a_bad_token_file_is_named_but_not_quoted(tmp_path, content, cause):
    path = tmp_path / "token"
    if content is not None:
        path.write_bytes(content)
    message = refusal(token_file=path)
    assert str(path) in message
    assert cause in message
