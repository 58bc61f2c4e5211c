import stat

import pytest

from ranloop.agents.protocol.keys import KeyFolder, KeyPair, parse_public, public_text
from ranloop.base.errors import InputError
from tests.needs import ranloop


def test_the_public_key_is_that_of_rfc_7748():
    secret = bytes.fromhex("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a")
    assert KeyPair(secret).public.hex() == "8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a"
    assert repr(KeyPair(secret)) == "KeyPair()"


@pytest.mark.slow
def test_a_key_is_made_once_privately_and_its_secret_is_never_printed(tmp_path):
    option = f"--keys={tmp_path / 'keys'}"
    made, again = ranloop("keys", "new", option), ranloop("keys", "new", option)
    secret = (tmp_path / "keys/secret").read_text().strip()
    pasted = ranloop("keys", "allow", "rack1", secret, option)
    assert made.stdout == again.stdout == f"{public_text(KeyFolder(tmp_path / 'keys').own().public)}\n"
    assert stat.S_IMODE((tmp_path / "keys/secret").stat().st_mode) == 0o600
    assert pasted.returncode == 2 and "that is a secret key" in pasted.stderr
    assert not any(secret[7:] in done.stdout + done.stderr for done in (made, again, pasted))


def test_the_allow_list_keeps_a_users_comments_and_one_key_a_name(tmp_path):
    folder, first, second = KeyFolder(tmp_path), bytes(32), bytes(range(32))
    folder.allowed_file.write_text(f"# the roof\nroof {public_text(first)}  # since May\n")
    folder.allow("rack1", first)
    folder.allow("rack1", second)
    assert folder.allowed() == {"roof": first, "rack1": second}
    folder.revoke("rack1")
    assert folder.allowed_file.read_text() == f"# the roof\nroof {public_text(first)}  # since May\n"
    with pytest.raises(InputError, match="it lists roof"):
        folder.revoke("rack1")
    with pytest.raises(InputError, match="name"):
        folder.allow("two words", first)


def test_a_secret_that_is_missing_exposed_or_damaged_is_told_with_its_fix(tmp_path):
    folder = KeyFolder(tmp_path)
    with pytest.raises(InputError, match="ranloop keys new"):
        folder.own()
    folder.create()
    folder.secret_file.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        folder.own()
    folder.secret_file.chmod(0o600)
    folder.secret_file.write_text("secret-abc")
    with pytest.raises(InputError, match="is not a secret key"):
        folder.own()
    with pytest.raises(InputError, match="is not a public key"):
        parse_public("public-abc", "here")
