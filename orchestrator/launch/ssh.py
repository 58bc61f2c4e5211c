"""Running ranloop on a host of the inventory, through the user's own ssh."""

import shlex
import shutil
import subprocess
from collections.abc import Sequence

from ranloop.base.errors import InputError, RunError
from ranloop.orchestrator.config.sections.lab import Lab

_OPTIONS = (
    "BatchMode=yes",  # a prompt would hang a run, unseen
    "ConnectTimeout=10",
    "ServerAliveInterval=5",
    "ServerAliveCountMax=3",
    "RemoteCommand=none",
)
_TIMEOUT_S = 120
_SSH_FAILED, _NOT_FOUND = 255, 127


def remote_command(lab: Lab, name: str, arguments: Sequence[str], with_keys: bool = True) -> list[str]:
    """sshd hands one string to a shell, so each word is quoted to arrive as the argument that it is."""
    host = lab.hosts[name]
    if shutil.which("ssh") is None:
        raise InputError(f"lab.hosts.{name} is reached by ssh, which is not on the PATH; install openssh-client")
    program = [host.ranloop] if isinstance(host.ranloop, str) else host.ranloop
    words = [*map(_from_home, program), *arguments]
    if host.keys and with_keys:
        words.append(f"--keys={_from_home(host.keys)}")
    return [
        "ssh",
        "-T",
        *(["-F", str(lab.ssh_config)] if lab.ssh_config else []),
        *(["-p", str(host.port)] if host.port else []),
        *(f"-o{option}" for option in _OPTIONS),
        "--",
        host.ssh or name,
        f"exec {shlex.join(words)}",
    ]


def ask_host(lab: Lab, name: str, arguments: Sequence[str], request: bytes = b"", with_keys: bool = True) -> str:
    """The last line that the command prints: a login script may print others first."""
    command, place = remote_command(lab, name, arguments, with_keys), f"lab.hosts.{name}"
    try:
        done = subprocess.run(command, input=request, capture_output=True, timeout=_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        raise RunError(f"{place}: no answer in {_TIMEOUT_S} s; see what keeps that host busy") from None
    if done.returncode:
        fix = _fix(lab, name, done.returncode)
        raise RunError(f"{place}: {_last_line(done.stderr)}" + (f"; {fix}" if fix else ""))
    return _last_line(done.stdout)


def _fix(lab: Lab, name: str, exit_code: int) -> str | None:
    if exit_code == _SSH_FAILED:
        return f"see that `ssh {lab.hosts[name].ssh or name}` logs in without a question"
    if exit_code == _NOT_FOUND:
        return f"install ranloop there, and give its path in lab.hosts.{name}.ranloop"
    return None


def _from_home(path: str) -> str:
    """A quoted ~ is not expanded, but the command starts in the home folder."""
    return f".{path[1:]}" if path.startswith("~/") else path


def _last_line(output: bytes) -> str:
    return output.decode(errors="replace").strip().rpartition("\n")[2]
