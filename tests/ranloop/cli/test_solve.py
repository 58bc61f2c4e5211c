import json
import subprocess
import sys

import numpy as np
import pytest

from ranloop.base.errors import InputError
from ranloop.cli.solve import solve
from tests.needs import ranloop
from tests.orchestrator.solvers.masks.references import CASES, CASES_FILE, cost_of

GOOD = {"rbs": 4, "interference": [[0, 1], [2, 0]], "requests": [3, 2.0]}


@pytest.mark.slow
def test_each_line_gets_its_proven_optimum():
    result = ranloop("solve", "masks", CASES_FILE)
    assert (result.returncode, result.stderr) == (0, "")
    for case, answer in zip(CASES, map(json.loads, result.stdout.splitlines()), strict=True):
        masks = np.array([[digit == "1" for digit in mask] for mask in answer["masks"]])
        assert masks.shape == (len(case["requests"]), case["rbs"])
        assert cost_of(case["interference"], masks) == pytest.approx(case["expected"]["cost"], abs=1e-6)
        assert answer["optimal"] is True
        assert {"cost", "lower_bound", "solve_ms"} <= answer.keys()


def test_naming_a_sampler_chooses_the_qubo_and_the_answer_says_so(tmp_path, capsys):
    (tmp_path / "p").write_text(json.dumps(GOOD))
    solve("masks", str(tmp_path / "p"), sampler="neal")
    answer = json.loads(capsys.readouterr().out)
    assert (answer["method"], answer["sampler"], answer["cost"]) == ("qubo", "neal", 3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"requests": [5, 1]}, r"requests\[0\] is 5, but the band has 4"),
        ({"requests": [1, -1]}, r"requests\[1\] is -1"),
        ({"requests": [1, 1.5]}, "whole number"),
        ({"requests": [1, float("nan")]}, "whole number"),
        ({"requests": [1]}, "1 requests for 2 cells"),
        ({"interference": [[0, float("nan")], [1, 0]]}, r"interference\[0\]\[1\] is nan"),
        ({"interference": [[0, 1], [-30, 0]]}, "not dB"),
        ({"interference": [[0, 1e308], [1e308, 0]]}, "overflow"),
        ({"interference": [[0, 1], [1]]}, r"interference\[1\] has 1 values"),
        ({"interference": [[0, "1"], [1, 0]]}, r"interference\[0\]\[1\]"),
        ({"interference": []}, "one row and one column"),
        ({"rbs": 0}, "rbs is 0"),
        ({"rbs": None}, "rbs"),
        ({"group_rbs": 0}, "group_rbs is 0"),
        ({"group_rbs": 10**30}, "group_rbs is 1000"),
    ],
)
def test_a_bad_problem_is_named_with_its_place(tmp_path, change, cause):
    (tmp_path / "p").write_text(json.dumps(GOOD | change))
    with pytest.raises(InputError, match=f"/p:1: .*{cause}"):
        solve("masks", str(tmp_path / "p"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"kind": "mask"}, "choose from masks"),
        ({"file": "absent.jsonl"}, "absent.jsonl: No such file"),
        ({"file": "/dev/null"}, "holds no problem"),
        ({"method": "best"}, "choose from exact"),
        ({"sampler": "abacus"}, "no sampler"),
        ({"time_limit": 0}, "above 0"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        solve(**{"kind": "masks", "file": str(CASES_FILE)} | arguments)


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("cp1252", "\r")]
)
def test_a_file_as_other_tools_save_it_gives_the_same_answers(tmp_path, capsys, encoding, end):
    line = json.dumps(GOOD | {"rbs": 4.0, "site": "Zürich"}, ensure_ascii=False) + end
    (tmp_path / "p").write_bytes(2 * line.encode(encoding))
    solve("masks", str(tmp_path / "p"), "first_fit")
    assert [json.loads(answer)["cost"] for answer in capsys.readouterr().out.splitlines()] == [6, 6]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(GOOD, indent=2), "several lines; .*jq -c"),
        (json.dumps([GOOD]), "not a JSON object"),
        ('{"rbs": 4, "rbs": 5}', "'rbs' is there 2 times"),
        ("[" * 100_000, "too deep"),
        ('{"site": "表示"}', "not in UTF-8"),
    ],
    ids=["indented", "array", "twice", "deep", "code page"],
)
def test_what_is_not_one_object_a_line_is_named(tmp_path, text, cause):
    (tmp_path / "p").write_text(text, "cp932")
    with pytest.raises(InputError, match=f"/p:1: .*{cause}"):
        solve("masks", str(tmp_path / "p"))


def test_a_misspelt_key_is_ignored_with_one_warning(tmp_path, capsys):
    (tmp_path / "p").write_text(2 * (json.dumps(GOOD | {"Group_RB": 2, "expected": 1}) + "\n"))
    solve("masks", str(tmp_path / "p"), "first_fit")
    assert (
        capsys.readouterr().err == f"{tmp_path}/p:1: 'Group_RB' is not a key, and is ignored; did you mean group_rbs?\n"
    )


@pytest.mark.slow
def test_each_answer_comes_before_the_next_problem_and_a_bad_line_exits_2():
    command = [sys.executable, "-m", "ranloop", "solve", "masks", "-", "--method", "first_fit"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        server.stdin.write(json.dumps(GOOD).encode() + b"\n")
        server.stdin.flush()
        assert json.loads(server.stdout.readline())["masks"] == ["1110", "1100"]
        _, problem = server.communicate(b"\n{oops\n")
    assert (server.returncode, problem[:11]) == (2, b"<stdin>:3: ")
