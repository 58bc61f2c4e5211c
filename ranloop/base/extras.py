"""Optional dependencies: a missing one names the command that installs it."""

import json
import re
import shlex
import sys
from importlib.metadata import distribution, requires
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import unquote, urlsplit

from ranloop.base.errors import InputError


def require_extra(extra: str, package: str, purpose: str) -> None:
    """Call before importing `package`: require_extra("parquet", "pyarrow", "Writing Parquet")."""
    if find_spec(package) is None:
        origin = distribution("ranloop").read_text("direct_url.json")
        raise InputError(f"{purpose} needs {package}; install it with: {install_command(extra, origin)}")


def install_command(extra: str, direct_url_json: str | None) -> str:
    """ranloop is on no index, so the command names the place that this copy came from, or else the extra's packages."""
    origin = json.loads(direct_url_json or "{}")
    url = urlsplit(origin.get("url", ""))
    path = Path(unquote(url.path))
    if not url.scheme or (url.scheme == "file" and not path.exists()):
        source = _packages(extra)
    elif vcs := origin.get("vcs_info"):
        # After a name, the pip that comes with Python 3.11 refuses a URL that has no host.
        place = origin["url"].replace("file:///", "file://localhost/")
        source = [f"ranloop[{extra}] @ {vcs['vcs']}+{place}@{vcs['commit_id']}"]
    elif url.scheme == "file":
        editable = ["-e"] if origin.get("dir_info", {}).get("editable") else []
        source = [*editable, f"{path}[{extra}]"]
    else:
        source = [f"ranloop[{extra}] @ {origin['url']}"]
    # An environment made by uv has no pip.
    has_pip = find_spec("pip") is not None
    pip = [sys.executable, "-m", "pip", "install"] if has_pip else ["uv", "pip", "install", "-p", sys.executable]
    return shlex.join([*pip, *source])


def _packages(extra: str) -> list[str]:
    matches = (re.fullmatch(rf"(.+?) *; *extra *== *.{extra}.", line) for line in requires("ranloop") or ())
    return [match[1] for match in matches if match]
