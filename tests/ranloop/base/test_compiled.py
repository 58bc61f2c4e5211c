import os
import subprocess
import sys

import pytest

from tests.needs import ROOT

pytestmark = pytest.mark.slow

KERNELS = """
import sys
import numpy as np
from ranloop.base.compiled import kernel

@kernel
def spread(values):
    return values[0] - values[1]

@kernel
def reach(values):
    return values[0] + spread(values)
"""
# With what was compiled, and whether numba's compiler was imported for it.
CALL = """
from kernels import *
print({0}(np.array([4.0, 3.0])), len({0}.stats.cache_misses), "numba.np.polynomial" in sys.modules)
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    environment = {"PATH": os.environ["PATH"], "PYTHONPATH": str(ROOT), "HOME": str(tmp_path / "home")}

    def start(code):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, env=environment, **pipes)

    return start


def test_of_two_processes_one_compiles_a_kernel_and_the_other_loads_it_without_the_compiler(start):
    both = [start(CALL.format("spread")) for _ in range(2)]
    assert sorted(each.communicate() for each in both) == [("1.0 0 False\n", ""), ("1.0 1 True\n", "")]


def test_a_new_kernel_compiles_around_one_from_the_cache(start):
    start(CALL.format("spread")).communicate()
    assert start(CALL.format("reach")).communicate() == ("5.0 1 True\n", "")


def test_without_a_place_for_the_cache_kernels_still_run_and_one_line_names_the_fix(start, tmp_path):
    # Files where the folders would be, since root writes to a folder whatever its mode.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    out, errors = start("from kernels import *; print(spread(np.array([4.0, 3.0])))").communicate()
    assert out == "1.0\n"
    assert errors.count("\n") == errors.count("NUMBA_CACHE_DIR") == 1


@pytest.mark.parametrize(("ending", "kept"), [("nbi", 0), ("nbc", 0.5)])
def test_a_cut_file_in_the_cache_is_compiled_again_and_replaced(start, tmp_path, ending, kept):
    start(CALL.format("spread")).communicate()
    (file,) = tmp_path.glob(f"__pycache__/*.{ending}")
    os.truncate(file, int(file.stat().st_size * kept))
    assert start(CALL.format("spread")).communicate() == ("1.0 1 True\n", "")
    assert start(CALL.format("spread")).communicate() == ("1.0 0 False\n", "")
