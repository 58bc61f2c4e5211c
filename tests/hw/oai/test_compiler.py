import shutil

import pytest

from tests.needs import program, ranloop

pytestmark = pytest.mark.slow

NINJA = 'build CMakeFiles/L2.dir/mac/pre_processor.c.o: C a.c\n  DEFINES = -DA="\\"b c\\""\n  INCLUDES = -Iinc\n'
MAKE = 'C_DEFINES = -DA="\\"b c\\""\n\nC_INCLUDES = -Iinc\n'


def refusal(build):
    done = ranloop("oai", "build", build)
    assert (done.returncode, done.stdout) == (2, "")
    assert not list(build.glob("**/*.so"))
    return done.stderr


def test_a_folder_without_an_enb_is_refused(tmp_path):
    assert "holds no lte-softmodem" in refusal(tmp_path)


def test_an_enb_without_its_build_records_is_refused(tmp_path):
    (tmp_path / "lte-softmodem").touch()
    assert "no record" in refusal(tmp_path)


@pytest.mark.parametrize(("name", "text"), [("build.ninja", NINJA), ("CMakeFiles/L2.dir/flags.make", MAKE)])
def test_headers_that_do_not_fit_are_refused_after_compiling_with_the_trees_own_flags(tmp_path, name, text):
    shutil.copy(program("true", "coreutils"), tmp_path / "lte-softmodem")
    files = {
        name: text,
        "CMakeCache.txt": f"CMAKE_C_COMPILER:FILEPATH={program('cc', 'gcc')}\n",
        "inc/LAYER2/MAC/mac.h": "_Static_assert(0, A);\n",
    }
    for path, content in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(content)
    message = refusal(tmp_path)
    assert "does not fit" in message
    assert '"b c"' in message
