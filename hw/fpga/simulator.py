"""The gateware under Verilator, driven bit by bit through its serial pins."""

import ctypes
import fcntl
import hashlib
import platform
import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from ranloop.base.caches import cache_folder
from ranloop.base.errors import InputError, RunError
from ranloop.base.extras import require_extra
from ranloop.hw.annealers.fpga import protocol
from ranloop.hw.fpga.design import CLOCK_HZ, Design
from ranloop.hw.fpga.tools import run_tool
from ranloop.hw.fpga.verilog import MODULE, to_verilog

_HERE = Path(__file__).parent
_SLICE_CYCLES = 4000  # between two looks at the port
_MOST_BITS_PER_CYCLE = 0.5


class SimulatedGateware:
    def __init__(self, design: Design, tell: Callable[[str], None] = lambda _: None) -> None:
        self._library = library = ctypes.CDLL(str(_compiled(design, tell)))
        pointer, text, number = ctypes.c_void_p, ctypes.c_char_p, ctypes.c_int
        library.board_new.restype, library.board_busy.restype = pointer, ctypes.c_bool
        library.board_advance.argtypes = [pointer, text, number, ctypes.c_double, text, number]
        self._board = pointer(library.board_new())
        weakref.finalize(self, library.board_delete, self._board)
        self._heard = ctypes.create_string_buffer(_SLICE_CYCLES)

    @property
    def busy(self) -> bool:
        return bool(self._library.board_busy(self._board))

    def advance(self, received: bytes, baud: int) -> bytes:
        bits_per_cycle = min(baud / CLOCK_HZ, _MOST_BITS_PER_CYCLE)
        count = self._library.board_advance(
            self._board, received, len(received), bits_per_cycle, self._heard, _SLICE_CYCLES
        )
        return self._heard.raw[:count]


def _compiled(design: Design, tell: Callable[[str], None]) -> Path:
    require_extra("fpga", "amaranth", "The simulated board")
    digest = hashlib.sha256(f"{design} {version('amaranth')} {platform.machine()}".encode())
    sources = [Path(protocol.__file__), *(_HERE / name for name in ("design.py", "harness.cpp", "simulator.py"))]
    for source in sources + sorted(_HERE.glob("gateware/*.py")):
        digest.update(source.read_bytes())
    cache = cache_folder("fpga")
    library = cache / f"{digest.hexdigest()[:24]}.so"
    if library.exists():
        return library
    for program in ("verilator", "g++"):
        if shutil.which(program) is None:
            raise InputError(f"the simulated board needs {program}; install it, or serve the model with --model")
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with library.with_suffix(".lock").open("w") as lock, tempfile.TemporaryDirectory(dir=cache) as folder:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not library.exists():
                tell("Compiling the gateware, once for this design")
                _compile(design, Path(folder)).rename(library)
    except OSError as error:
        raise RunError(f"{cache}: {error.strerror}; set XDG_CACHE_HOME to a folder that can be written") from None
    return library


def _compile(design: Design, folder: Path) -> Path:
    (folder / f"{MODULE}.v").write_text(to_verilog(design))
    options = ["--cc", "-O3", "--x-assign", "fast", "--x-initial", "fast", "-Wno-fatal", "-Wno-lint", "--Mdir", "."]
    run_tool("verilator", ["verilator", *options, "--top-module", MODULE, f"{MODULE}.v"], folder)
    include = Path(subprocess.getoutput("verilator --getenv VERILATOR_ROOT")) / "include"
    # As one unit, Verilator's headers are parsed once.
    parts = [*sorted(folder.glob("*.cpp")), *(include / f"verilated{name}.cpp" for name in ("", "_threads"))]
    shutil.copy(_HERE / "harness.cpp", folder)
    (folder / "all.cpp").write_text("".join(f'#include "{part.name}"\n' for part in [*parts, Path("harness.cpp")]))
    flags = ["-O1", "-shared", "-fPIC", "-pthread", "-w", f"-I{include}", f"-I{include / 'vltstd'}"]
    run_tool("g++", ["g++", *flags, "all.cpp", "-o", "board.so"], folder)
    return folder / "board.so"
