import json
import shlex

import pytest

from ranloop.base.extras import install_command


def source_of(origin):
    words = shlex.split(install_command("meters", origin and json.dumps(origin)))
    return words[words.index("install") + 1 :]


def test_an_extra_is_installed_from_where_ranloop_came(tmp_path):
    place = tmp_path / "my lab"
    place.mkdir()
    url = place.as_uri()
    assert source_of({"url": url, "dir_info": {"editable": True}}) == ["-e", f"{place}[meters]"]
    assert source_of({"url": url, "dir_info": {}}) == [f"{place}[meters]"]
    assert source_of({"url": url, "vcs_info": {"vcs": "git", "commit_id": "abc"}}) == [
        f"ranloop[meters] @ git+file://localhost{tmp_path}/my%20lab@abc"
    ]
    assert source_of({"url": "https://lab.example/r.whl"}) == ["ranloop[meters] @ https://lab.example/r.whl"]


@pytest.mark.parametrize("origin", [None, {"url": "file:///deleted/ranloop-1-py3-none-any.whl"}])
def test_where_that_place_is_unknown_or_gone_the_extras_packages_are_named(origin):
    assert sorted(source_of(origin)) == ["pyvisa-py>=0.7", "pyvisa>=1.14"]
