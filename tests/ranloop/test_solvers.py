import dataclasses
import inspect
import json
import pickle
import subprocess
import sys
from importlib import import_module

import dimod
import msgspec
import numpy as np
import pytest

from ranloop import MaskPlanner, Network, solvers
from ranloop.base.errors import InputError
from ranloop.cli.solve import solve
from ranloop.orchestrator.solvers import KINDS
from ranloop.solvers import solve_joint, solve_masks, solve_power, solve_uplink
from tests.needs import ROOT

MASKS = {"interference": [[0, 1], [2, 0]], "requests": [3, 2], "rbs": 4}


def case(kind):
    problem = json.loads((ROOT / f"tests/cases/{kind}.jsonl").read_text().splitlines()[0])
    keys = inspect.signature(getattr(solvers, f"solve_{kind}")).parameters
    return {key: value for key, value in problem.items() if key in keys}


@pytest.mark.parametrize(
    ("kind", "method"),
    [*((kind, None) for kind in KINDS), ("masks", "qubo"), ("joint", "qubo"), ("uav", "steepest")],
)
def test_a_function_on_arrays_answers_as_the_command_does(tmp_path, capsys, kind, method):
    (tmp_path / "p").write_text(json.dumps(case(kind)))
    solve(kind, str(tmp_path / "p"), method)
    printed = json.loads(capsys.readouterr().out)
    arrays = {key: np.array(value, str if key == "rate_model" else float)[()] for key, value in case(kind).items()}
    result = pickle.loads(pickle.dumps(getattr(solvers, f"solve_{kind}")(**arrays, method=method)))
    if kind == "masks":
        printed["masks"] = [[digit == "1" for digit in mask] for mask in printed["masks"]]
    for key, value in printed.items():
        assert isinstance(getattr(result, key), np.ndarray) == isinstance(value, list)
        if "_ms" not in key and key != "sampler_metrics":
            np.testing.assert_equal(getattr(result, key), value)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.method = "other"


@pytest.mark.parametrize("kind", KINDS)
def test_a_function_takes_the_keys_of_its_problem_with_their_defaults(kind):
    parameters = inspect.signature(getattr(solvers, f"solve_{kind}")).parameters
    for field in msgspec.structs.fields(import_module(f"ranloop.orchestrator.solvers.{kind}.json_io").KIND.line):
        if field.name != "feedback":  # it refers to the line before
            assert parameters[field.name].default == (inspect.Parameter.empty if field.required else field.default)


def test_a_users_own_sampler_is_used_named_and_left_open():
    class Mine(dimod.ExactSolver):
        calls = 0

        def sample(self, bqm):
            self.calls += 1
            return super().sample(bqm)

        def close(self):
            raise AssertionError

    result = solve_masks(1 - np.eye(3), [2, 2, 2], rbs=4, sampler=(mine := Mine()))
    assert (result.method, result.sampler, result.cost, mine.calls > 0) == ("qubo", "Mine", 4, True)


def test_a_stand_in_is_labelled_and_follows_its_settings():
    settings = {"samplers.mock_qpu.size": 2, "samplers.qpu.reads": 7}
    result = solve_joint(**case("joint"), sampler="mock-qpu", settings=settings)
    assert "stand-in" in result.sampler
    assert result.sampler_metrics["reads"] == 7 * (1 + result.retries)


def test_a_channel_of_zeros_serves_nobody_in_arrays_that_still_index():
    result = solve_joint(np.zeros((3, 2)), np.zeros((3, 2)), served=2, noise_w=1, max_power_w=1)
    assert (np.ones(3)[result.users].size, result.powers_w.dtype, result.rate) == (0, np.float64, 0)


def test_an_infeasible_demand_is_a_result_without_powers():
    result = solve_power([[1.0]], [100], rbs=2, rb_hz=1, noise_w=1, max_rb_power_w=1)
    assert (result.feasible, result.rb_power_w, result.users_at_fault.tolist()) == (False, None, [0])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"interference": np.eye(2) * 1j}, r"interference\[0\]\[0\]: .*complex"),
        ({"interference": np.ones(2)}, r"interference\[0\]: Expected `array`"),
        ({"interference": [np.ones(2), np.ones(1)]}, r"interference\[1\] has 1 values"),
        ({"interference": np.ma.masked_equal(np.eye(2), 0)}, r"interference\[0\]\[1\]"),
        ({"requests": np.array([1, np.nan])}, r"requests\[1\] is nan"),
        ({"rbs": 4.5}, "rbs: .*whole number"),
        ({"method": "best"}, "no method 'best'"),
        ({"method": "exact", "sampler": "neal"}, "exact takes no sampler"),
        ({"sampler": dimod.ExactSolver}, "sampler is .*an instance"),
        ({"time_limit_s": "1s"}, "time_limit_s is '1s'"),
        ({"seed": -1}, "seed is -1"),
        ({"settings": {"radio.rbs": 5}}, "settings: radio.rbs"),
        ({"settings": {"samplers.neal.read": 5}}, "settings: .*reads"),
    ],
)
def test_bad_input_names_the_argument(change, cause):
    with pytest.raises(InputError, match=cause):
        solve_masks(**MASKS | change)


def test_an_unknown_choice_lists_the_known_ones():
    with pytest.raises(InputError, match=r"rate_model: .*choose from shannon, lte"):
        solve_uplink(**case("uplink") | {"rate_model": "nr"})


@pytest.mark.slow
def test_a_call_imports_no_other_solvers_libraries():
    program = (
        "import sys; from ranloop.solvers import solve_uplink\n"
        "solve_uplink([1], min_rate=0, circuit_power_w=1, max_power_w=1)\n"
        "print(*{'cvxpy', 'dimod', 'highspy', 'pydantic', 'zmq'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout == b"\n"


def network_of(**shape):
    interference = np.array([[0, 1, 4], [1, 0, 2], [4, 2, 0]], float)
    places = {"positions_m": np.zeros((3, 2)), "azimuths_deg": np.zeros(3)}
    return Network(("a", "b", "c"), 12, interference=interference, seed=0, **{"group_rbs": 1, **places, **shape})


def test_the_planner_rounds_sizes_up_caps_them_and_keeps_masks_in_place():
    planner = MaskPlanner(network_of(), clusters=[["a", "c"]])
    first = planner.plan([5.2, 0, 3])
    assert (first.masks.sum(axis=1).tolist(), first.cost, first.optimal) == ([6, 0, 3], 0, True)
    grown = planner.plan([7, 1, 3], 1.0)
    assert (grown.masks >= first.masks).all()
    assert grown.churn_rbs == 0
    assert planner.plan([np.inf, 1, 1]).masks[0].all()


def test_the_planner_makes_masks_of_the_shape_that_the_network_needs():
    masks = MaskPlanner(network_of(group_rbs=2, contiguous=True, least_rbs=3)).plan([5, 1, 4]).masks
    assert masks.sum(axis=1).tolist() == [6, 4, 4]
    assert (np.diff(masks, prepend=False, append=False).sum(axis=1) == 2).all()
    assert (masks[:, ::2] == masks[:, 1::2]).all()


def test_the_planner_refuses_what_is_no_size_or_no_cell():
    with pytest.raises(InputError, match="clusters names 'z'"):
        MaskPlanner(network_of(), clusters=[["z"]])
    for sizes, message in (([1, 2], "2 requests for 3 cells"), ([1, np.nan, 1], r"\[1\] is nan")):
        with pytest.raises(InputError, match=message):
            MaskPlanner(network_of()).plan(sizes)
