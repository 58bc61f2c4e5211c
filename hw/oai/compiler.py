"""Compiles the plug-in against a user's OpenAirInterface build, with the flags that its own MAC was given."""

import os
import re
import shlex
import subprocess
import tempfile
from pathlib import Path

from ranloop.base.errors import InputError, RunError

SOURCES = Path(__file__).parent
ENB, PLUGIN = "lte-softmodem", "libranloop_oai.so"
TRIED_WITH = "develop at 883724b977"

_STRICT = ["-Werror=implicit-function-declaration", "-Werror=incompatible-pointer-types", "-Werror=int-conversion"]
# Calls between our own files then skip the dynamic linker, and none is resolved on the scheduler's thread.
_LIBRARY = ["-O2", "-shared", "-fPIC", "-Wl,-Bsymbolic,-z,now"]
_SHOWN_ERRORS = 5


def find_build(folder: Path) -> Path:
    """The folder that holds the eNB. The top of OAI's sources will do for the place that its script builds in."""
    for build in (folder, folder / "cmake_targets/ran_build/build"):
        if (build / ENB).is_file():
            return build.absolute()
    raise InputError(f"{folder} holds no {ENB}; name the folder in which you built OpenAirInterface's eNB")


def compile_plugin(folder: Path, out: Path | None = None) -> Path:
    build = find_build(folder)
    out = (out or build / PLUGIN).absolute()
    command = [*_mac_command(build), *_STRICT, *_LIBRARY]
    try:
        # Beside its place and then moved there, so that an eNB that has the old one loaded keeps it whole.
        with tempfile.TemporaryDirectory(dir=out.parent) as scratch:
            draft, headers = Path(scratch, PLUGIN), Path(scratch, "headers")
            # The list of headers is that of the last source.
            sources = [str(SOURCES / "cell.c"), str(SOURCES / "hooks.c")]
            done = _run([*command, "-MMD", "-MF", str(headers), *sources, "-o", str(draft), "-ldl"], build)
            if done.returncode:
                errors = [line for line in done.stderr.splitlines() if "error" in line] or [done.stderr]
                raise _misfit(build, "it does not compile there:\n" + "\n".join(errors[:_SHOWN_ERRORS]))
            _check_headers(build, headers.read_text())
            _check_symbols(build, draft)
            draft.replace(out)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}; choose another place with --out") from None
    return out


def compile_alone(out: Path, *names: str) -> Path:
    """A library of the sources that need nothing of OAI."""
    sources = [str(SOURCES / name) for name in names]
    flags = ["-std=gnu11", "-Wall", "-Wextra", "-Werror", *_LIBRARY]
    done = _run([*shlex.split(os.environ.get("CC", "cc")), *flags, *sources, "-o", str(out)], out.parent)
    if done.returncode:
        raise RunError(f"the plug-in does not compile:\n{done.stderr}")
    return out


def _mac_command(build: Path) -> list[str]:
    """The layout of OAI's structures depends on its -D and -m flags, so none may be guessed."""
    compiler = re.search(r"^CMAKE_C_COMPILER:\w+=(.+)$", _text(build / "CMakeCache.txt"), re.MULTILINE)
    ninja = re.search(
        r"^build \S*/L2\.dir/\S*/pre_processor\.c\.o:.*\n((?: .*\n)+)", _text(build / "build.ninja"), re.MULTILINE
    )
    settings = re.sub(r"\$([$ :])", r"\1", ninja[1]) if ninja else _text(build / "CMakeFiles/L2.dir/flags.make")
    flags = re.findall(r"^(?: +|C_)(?:DEFINES|INCLUDES|FLAGS) = (.*)$", settings, re.MULTILINE)
    if not (compiler and flags):
        raise _misfit(build, "CMake has left no record there of how the LTE MAC was compiled")
    return [compiler[1], *shlex.split(" ".join(flags))]


def _check_headers(build: Path, rule: str) -> None:
    built_ns = (build / ENB).stat().st_mtime_ns
    for name in shlex.split(rule.replace("\\\n", " "))[1:]:
        header = build / name
        if header.parent != SOURCES and header.stat().st_mtime_ns > built_ns:
            raise InputError(f"{header} has changed since {build / ENB} was built; build the eNB again first")


def _check_symbols(build: Path, plugin: Path) -> None:
    """Those of the C library carry a version. The rest must come from the eNB."""
    needed = {name for kind, name in _symbols(plugin) if kind == "U" and "@" not in name} | {"round_robin_dl"}
    missing = needed - {name for kind, name in _symbols(build / ENB) if kind != "U"}
    if missing:
        raise _misfit(build, f"its {ENB} does not export {', '.join(sorted(missing))}")


def _symbols(program: Path) -> list[tuple[str, str]]:
    lines = _run(["nm", "-D", "-P", "--with-symbol-versions", str(program)], program.parent).stdout.splitlines()
    return [(kind, name) for name, kind, *_ in map(str.split, lines)]


def _misfit(build: Path, cause: str) -> InputError:
    return InputError(f"{build}: the plug-in does not fit this build: {cause}\nIt is known to fit {TRIED_WITH}.")


def _text(path: Path) -> str:
    return path.read_text(errors="replace") if path.is_file() else ""


def _run(command: list[str], folder: Path) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise RunError(f"{command[0]}: {error.strerror}; the plug-in needs a C compiler and binutils") from None
