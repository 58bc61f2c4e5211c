import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.sections.scheduler import Scheduler
from ranloop.orchestrator.inputs.matrix import read_interference

NAMES = ["cell-0", "cell-1", "cell-2"]
EXPECTED = np.array([[0, 0.1, 0.01], [1, 0, 0.001], [10, 0, 0]])
PLAIN = "0,0.1,0.01\n1,0,0.001\n10,0,0\n"
NAMED = ",cell-0,cell-1,cell-2\ncell-0,0,0.1,0.01\ncell-1,1,0,0.001\ncell-2,10,0,0\n"
IN_DB = "-,-10,-20\n0,-,-30\n10,-inf,-\n"


@pytest.fixture
def read(tmp_path):
    def read(text, unit=None, names=NAMES):
        (tmp_path / "matrix.csv").write_text(text, "utf-8")
        return read_interference(tmp_path / "matrix.csv", unit, names)

    return read


SAVED = {
    "plain": PLAIN,
    "named": NAMED,
    "capitals and spaces": NAMED.upper().replace("-", " "),
    "decimal commas": NAMED.replace(",", ";").replace(".", ","),
    "aligned with spaces": NAMED.replace(",", "   "),
    "no corner": NAMED[1:],
    "column names alone": "cell-2,cell-0,cell-1\n0,10,0\n0.01,0,0.1\n0.001,1,0\n",
    "row names alone": "cell-2,0,10,0\ncell-0,0.01,0,0.1\ncell-1,0.001,1,0\n",
    "names last": "cell-2,cell-1,cell-0,cell\n0.01,0.1,0,cell-0\n0.001,0,1,cell-1\n0,0,10,cell-2\n",
    "notes": ",cell-0,cell-1,cell-2,note\ncell-0,0,0.1,0.01,roof\ncell-1,1,0,0.001,\ncell-2,10,0,0,new\n",
    "numbered from 0": NAMED.replace("cell-", ""),
    "numbered from 1": "from,1,2,3\n1,0,0.1,0.01\n3,10,0,0\n2,1,0,0.001\n",
    "title and padding": "Measured in hall 2\n\n" + "".join(f",{line},\n" for line in NAMED.splitlines()),
    "a remark": "# made by hand\n" + PLAIN.replace(",", " "),
    "missing values": ",0.1,0.01\n1,,0.001\n10,-,\n",
    "a filled diagonal": "1,0.1,0.01\n1,1,0.001\n10,0,1\n",
    "dB in the title": "Coupling [dB]\n" + IN_DB,
    "dB in the names": "cell-0 (dB),cell-1 (dB),cell-2 (dB)\n" + IN_DB.replace("-1", "−1"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_matrix_as_it_is_really_saved_reads_like_a_clean_one(read, form):
    assert read(SAVED[form]) == pytest.approx(EXPECTED)


def test_the_config_can_name_the_unit_or_hold_the_matrix(read):
    assert read(IN_DB, "db") == pytest.approx(EXPECTED)
    inline = Scheduler(interference=[[0, -10], [20, 0]], interference_unit="db")
    assert read_interference(inline.interference, inline.interference_unit, NAMES[:2]) == pytest.approx(
        np.array([[0, 0.1], [100, 0]])
    )
    assert read_interference(None, None, NAMES) is None


@given(st.permutations(range(5)), st.permutations(range(5)), st.sampled_from(",;\t"))
def test_names_put_rows_and_columns_in_the_order_of_the_cells(read, rows, columns, separator):
    names = ["no", "010", "roof, east", "=1+1", "<b>"]
    truth = np.random.default_rng(1).random((5, 5)) * (1 - np.eye(5))
    lines = [["", *(names[column] for column in columns)]]
    lines += [[names[row], *truth[row, columns]] for row in rows]
    text = "\n".join(separator.join(f'"{cell}"' for cell in line) for line in lines)
    assert np.array_equal(read(text, names=names), truth)


@pytest.mark.parametrize(
    ("text", "unit", "words"),
    [
        ("0,1\n1,0\n", None, ":2: the matrix has 2 rows, but there are 3 cells"),
        (NAMED + "total,11,0.1,0.011\n", None, ":5: the matrix has 4 rows"),
        (PLAIN.replace("1,0,0.001", "1,0,0,001"), None, ":2: has 4 columns"),
        (PLAIN.replace("10,0,0", "10,0"), None, ":3: has fewer than 3 values"),
        (PLAIN.replace("0,0.1", "#DIV/0!,0.1"), None, ":1: the value '#DIV/0!' is not a number"),
        (NAMED.replace("\ncell-1", "\ncel-1"), None, ":3: 'cel-1' is not the name of a cell; did you mean cell-1?"),
        (NAMED.replace("\ncell-1", "\ncell-0"), None, ":3: 'cell-0' is there twice"),
        (IN_DB, None, ":1: has -10, but a linear value is never negative"),
        ("Coupling [dB]\n" + IN_DB, "linear", ":1: says db, but"),
        (PLAIN.replace("10,", "1e6,"), "db", ":3: has 1e+06, which is too much for dB"),
    ],
)
def test_a_faulty_matrix_is_refused_with_its_line_and_cause(read, text, unit, words):
    with pytest.raises(InputError, match=r"matrix\.csv") as caught:
        read(text, unit)
    assert words in str(caught.value)
