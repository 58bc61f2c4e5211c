"""Compiles the plug-in against a user's OpenAirInterface build, with the flags that its own MAC was given."""

import os
import re
import shlex
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from ranloop.base.errors import InputError, RunError

SOURCES = Path(__file__).parent


class Modem(NamedTuple):
    """One of OAI's programs, and the plug-in for it."""

    name: str
    program: str
    plugin: str
    hooks: tuple[str, ...]  # our sources that need its headers
    library: str  # in CMake, whose flags ours must have
    source: str  # one of that library's
    looked_up: frozenset[str]  # symbols that the plug-in finds by name


MODEMS = {
    "lte": Modem(
        "eNB", "lte-softmodem", "libranloop_oai.so", ("enb_uplink.c", "enb.c"), "L2", "pre_processor.c",
        frozenset({"round_robin_dl"}),
    ),
    "nr": Modem(
        "gNB", "nr-softmodem", "libranloop_oai_nr.so", ("gnb.c",), "L2_NR", "gNB_scheduler_dlsch.c", frozenset()
    ),
}  # fmt: skip
_LTE_UE = Modem(
    "UE", "lte-uesoftmodem", "libranloop_ue.so", ("ue.c",), "SCHED_UE_LIB", "phy_procedures_lte_ue.c", frozenset()
)
ENB, PLUGIN = MODEMS["lte"].program, MODEMS["lte"].plugin
OWN_SOURCES = ("cell.c", "link.c", "shares.c")  # that need nothing of OAI
TRIED_WITH = "develop at d372aa1b50"

_STRICT = ["-Werror=implicit-function-declaration", "-Werror=incompatible-pointer-types", "-Werror=int-conversion"]
# Calls between our own files then skip the dynamic linker, and none is resolved on the scheduler's thread.
_LIBRARY = ["-O2", "-shared", "-fPIC", "-Wl,-Bsymbolic,-z,now"]
_LINKED = ["-ldl", "-lm", "-pthread"]
_SHOWN_ERRORS = 5


def standards_built(folder: Path) -> list[str]:
    """Those whose base station is in the folder. With neither, it raises InputError."""
    found = [standard for standard in MODEMS if _build_of(folder, standard)]
    if not found:
        raise InputError(
            f"{folder} holds no lte-softmodem or nr-softmodem; name the folder in which you built OpenAirInterface"
        )
    return found


def find_build(folder: Path, standard: str = "lte") -> Path:
    """The folder that holds the base station."""
    if build := _build_of(folder, standard):
        return build
    modem = MODEMS[standard]
    raise InputError(
        f"{folder} holds no {modem.program}; name the folder in which you built OpenAirInterface's {modem.name}"
    )


def compile_plugin(folder: Path, out: Path | None = None, standard: str = "lte") -> Path:
    return _compile(find_build(folder, standard), MODEMS[standard], out)


def compile_amplifier(build: Path, out: Path) -> Path:
    """For the LTE UE, whose power control otherwise has no effect under the RF simulator."""
    return _compile(build, _LTE_UE, out)


def _compile(build: Path, modem: Modem, out: Path | None) -> Path:
    out = (out or build / modem.plugin).absolute()
    command = [*_mac_command(build, modem), *_STRICT, *_LIBRARY]
    try:
        # Beside its place and then moved there, so that a base station that has the old one loaded keeps it whole.
        with tempfile.TemporaryDirectory(dir=out.parent) as scratch:
            draft, headers = Path(scratch, modem.plugin), Path(scratch, "headers")
            # The list of headers is that of the last source.
            sources = [str(SOURCES / name) for name in (*OWN_SOURCES, *modem.hooks)]
            done = _run([*command, "-MMD", "-MF", str(headers), *sources, "-o", str(draft), *_LINKED], build)
            if done.returncode:
                errors = [line for line in done.stderr.splitlines() if "error" in line] or [done.stderr]
                raise _misfit(build, modem, "it does not compile there:\n" + "\n".join(errors[:_SHOWN_ERRORS]))
            _check_headers(build, modem, headers.read_text())
            _check_symbols(build, modem, draft)
            draft.replace(out)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}; choose another place with --out") from None
    return out


def compile_alone(out: Path, *names: str) -> Path:
    """A library of the sources that need nothing of OAI, with any others that are named."""
    sources = [str(SOURCES / name) for name in dict.fromkeys((*OWN_SOURCES, *names))]
    flags = ["-std=gnu11", "-Wall", "-Wextra", "-Werror", *_LIBRARY]
    done = _run([*shlex.split(os.environ.get("CC", "cc")), *flags, *sources, "-o", str(out)], out.parent)
    if done.returncode:
        raise RunError(f"the plug-in does not compile:\n{done.stderr}")
    return out


def _build_of(folder: Path, standard: str) -> Path | None:
    """The top of OAI's sources will do for the place that its script builds in."""
    places = (folder, folder / "cmake_targets/ran_build/build")
    return next((build.absolute() for build in places if (build / MODEMS[standard].program).is_file()), None)


def _mac_command(build: Path, modem: Modem) -> list[str]:
    """The layout of OAI's structures depends on its -D and -m flags, so none may be guessed."""
    compiler = re.search(r"^CMAKE_C_COMPILER:\w+=(.+)$", _text(build / "CMakeCache.txt"), re.MULTILINE)
    rule = rf"^build \S*/{modem.library}\.dir/\S*/{re.escape(modem.source)}\.o:.*\n((?: .*\n)+)"
    ninja = re.search(rule, _text(build / "build.ninja"), re.MULTILINE)
    make = build / f"CMakeFiles/{modem.library}.dir/flags.make"
    settings = re.sub(r"\$([$ :])", r"\1", ninja[1]) if ninja else _text(make)
    flags = re.findall(r"^(?: +|C_)(?:DEFINES|INCLUDES|FLAGS) = (.*)$", settings, re.MULTILINE)
    if not (compiler and flags):
        raise _misfit(build, modem, f"CMake has left no record there of how the {modem.name} was compiled")
    return [compiler[1], *shlex.split(" ".join(flags))]


def _check_headers(build: Path, modem: Modem, rule: str) -> None:
    program = build / modem.program
    built_ns = program.stat().st_mtime_ns
    for name in shlex.split(rule.replace("\\\n", " "))[1:]:
        header = build / name
        if header.parent != SOURCES and header.stat().st_mtime_ns > built_ns:
            raise InputError(f"{header} has changed since {program} was built; build the {modem.name} again first")


def _check_symbols(build: Path, modem: Modem, plugin: Path) -> None:
    """Those of the C library carry a version. The rest must come from the base station."""
    needed = {name for kind, name in _symbols(plugin) if kind == "U" and "@" not in name} | modem.looked_up
    missing = needed - {name for kind, name in _symbols(build / modem.program) if kind != "U"}
    if missing:
        raise _misfit(build, modem, f"its {modem.program} does not export {', '.join(sorted(missing))}")


def _symbols(program: Path) -> list[tuple[str, str]]:
    lines = _run(["nm", "-D", "-P", "--with-symbol-versions", str(program)], program.parent).stdout.splitlines()
    return [(kind, name) for name, kind, *_ in map(str.split, lines)]


def _misfit(build: Path, modem: Modem, cause: str) -> InputError:
    return InputError(
        f"{build}: the {modem.name}'s plug-in does not fit this build: {cause}\nIt is known to fit {TRIED_WITH}."
    )


def _text(path: Path) -> str:
    return path.read_text(errors="replace") if path.is_file() else ""


def _run(command: list[str], folder: Path) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise RunError(f"{command[0]}: {error.strerror}; the plug-in needs a C compiler and binutils") from None
