from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.keys import all_keys, dotted
from ranloop.orchestrator.config.loader import dump_config, load_config
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.influx import Influx


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(text, *overrides, encoding="utf-8"):
    Path("lab.yaml").write_bytes(text.encode(encoding))
    return load_config(Path("lab.yaml"), overrides)


def refusal(text, *overrides):
    with pytest.raises(InputError) as caught:
        load(text, *overrides)
    return str(caught.value)


@pytest.mark.parametrize("text", ["", "# nothing\n", "---\n", "radio:\n  # rbs: 25\n"])
def test_a_config_that_sets_nothing_has_the_defaults(text):
    assert load(text) == load_config(None) == Config()


@pytest.mark.parametrize(
    ("key", "written", "value"),
    [
        ("duration", "2", 2),
        ("duration", "9ms", 0.009),
        ("duration", "1.5 min", 90),
        ("duration", "1h30m", 5400),
        ("duration", "1e3ms", 1),
        ("duration", "2500µs", 0.0025),
        ("scheduler.deadline", "20ms", 0.02),
        ("emulated.load_mbps", "500kbps", 0.5),
        ("emulated.load_mbps", "1 Gbit/s", 1000),
        ("emulated.load_mbps", "2MB/s", 16),
        ("emulated.load_mbps", "2 MBPS", 2),
        ("seed", "1e6", 1_000_000),
        ("seed", "010", 10),
        ("seed", "1_000", 1000),
        ("seed", "9223372036854775807", 2**63 - 1),
        ("influx.database", "no", "no"),
        ("influx.database", "010", "010"),
        ("influx.database", "1:30", "1:30"),
        ("influx.database", "'null'", "null"),
        ("emulated.fading", "off", False),
        ("radio.preset", "5G", "5g"),
        ("control.bind", "tcp://*:5555", "tcp://*:5555"),
    ],
)
def test_a_value_means_the_same_in_the_file_and_in_an_override(key, written, value):
    text = "".join(f"\n{'  ' * depth}{name}:" for depth, name in enumerate(key.split("."))) + f" {written}"
    for found in (load(text), load_config(None, [f"{key}={written}"])):
        for name in key.split("."):
            found = getattr(found, name)
        assert found == value


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_config_saved_on_windows_reads_the_same(encoding):
    assert load("seed: 4\r\ninflux:\r\n  database: büro\r\n", encoding=encoding).influx.database == "büro"


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("scheduler:\n  period_tti: 5", 2, "scheduler.period_tti is not a key; did you mean period_ttis?"),
        ("seed: 1\nsites: 2", 2, "did you mean emulated.sites?"),
        ("radio.rbs: 25", 1, "indent it"),
        ("radio: {rbs:25}", 1, "a space"),
        ("radio: 25", 1, "is a section"),
        ("clock: lockstop", 1, "did you mean lockstep?"),
        ("radio:\n  rbs: 2", 2, "at least 6"),
        ("radio:\n  rbs: 25.5", 2, "a whole number"),
        ("radio:\n  rbs: true", 2, "a whole number"),
        ("radio:\n  carrier_ghz: .nan", 2, "a number"),
        ("duration: 1e999", 1, "finite"),
        ("duration: 1:30", 1, "1h30m or 1m30s"),
        ("duration: 5Mbps", 1, "not a duration"),
        ("duration:", 1, "has no value"),
        ("emulated:\n  load_mbps: 5MB/S", 2, "not a rate"),
        ("seed: 1\nclock: realtime\nseed: 2", 3, "already set at lab.yaml:1"),
        ("radio:\n\trbs: 25", 2, "tab"),
        ("seed:\u00a01\nclock: realtime", 1, "no-break space"),
        ("seed: 1\nradio: {rbs: 25\nclock: realtime\n", 2, "close the bracket"),
        ('emulated:\n  trace: "C:\\Users\\drive.csv"', 2, "single quotes"),
        ("seed: 1\n\x07", 2, "control character"),
        ("seed: 1\n---\nseed: 2", 3, "second document"),
        ("- seed: 1", 1, "key: value"),
        ("seed: !!python/name:os.getcwd", 1, "tags"),
        ("radio: &a {rbs: *a}", 1, "anchor"),
        ("emulated:\n  trace: lab.yml", 2, "did you mean lab.yaml?"),
        ("emulated:\n  trace: .", 2, "folder"),
        ("emulated:\n  trace: {scale: 2}", 2, "emulated.trace.file is missing"),
        ("emulated:\n  sites: 1\n  agents: 4", 3, "only 3 cells"),
        ("radio: {rbs: 6}\nscheduler:\n  floor_rbs: 7", 3, "has 6 RBs"),
        ("scheduler:\n  deadline: 50", 2, "a bare number is seconds"),
        ("scheduler:\n  interference: [[0, 1], [1, 0]]", 2, "2 rows, but there are 9 cells"),
        ("scheduler:\n  interference:\n  - [0, 1]\n  - [x, 0]", 4, "interference[1][0]: 'x'"),
        ("influx:\n  database: a\n  bucket: b", 3, "both"),
        ("influx:\n  database: runs/today", 2, "takes no name like"),
        ("influx:\n  org: lab", 2, "goes with a bucket"),
        ("influx:\n  url: localhost:8086", 2, "like http://"),
        ("influx:\n  url: http://localhost:99999", 2, "like http://"),
        ("control:\n  bind: 127.0.0.1:5555", 2, "tcp://HOST:PORT"),
    ],
)
def test_a_fault_is_told_once_with_its_line_and_fix(text, line, words):
    [message] = refusal(text).splitlines()
    assert message.startswith(f"lab.yaml:{line}: ")
    assert words in message


def test_faults_of_every_kind_come_together_in_the_order_of_the_file():
    text = "emulated:\n  agents: 12\n  trace: gone.csv\nsed: 1\nradio: {rbs: 1000}\n"
    places = [line.split(": ")[0] for line in refusal(text, "clock=fast", "seed").splitlines()]
    assert places[:4] == ["lab.yaml:2", "lab.yaml:3", "lab.yaml:4", "lab.yaml:5"]
    assert sorted(places[4:]) == ["--set clock=fast", "--set seed"]


def test_no_rule_is_judged_by_the_default_of_a_refused_value():
    assert len(refusal("emulated: {sites: many, agents: 12}").splitlines()) == 1


@pytest.mark.parametrize(
    ("text", "overrides"),
    [
        ("influx:\n  token: s3cr3t", []),
        ("influx: {token:s3cr3t}", []),
        ("influx:\n  password: s3cr3t", []),
        ("influx:\n  url: http://me:s3cr3t@127.0.0.1:8086", []),
        ("influx:\n  url: http://127.0.0.1:8086?p=s3cr3t", []),
        ("influx:\n  token_env: s3cr3t==", []),
        ("influx:\n  token_file: s3cr3t", []),
        ("influx: http://me:s3cr3t@127.0.0.1", []),
        ('influx:\n  token: "s3cr3t', []),
        ("", ["influx.token=s3cr3t"]),
        ("", ["influx.token:s3cr3t"]),
        ("", ["influx.key=s3cr3t"]),
        ("", ["influx={token: s3cr3t}"]),
        ("", ["influx.url=http://me:s3cr3t@127.0.0.1"]),
    ],
)
def test_a_secret_is_refused_without_being_shown(text, overrides):
    assert "s3cr3t" not in refusal(text, *overrides)


def test_a_token_key_points_to_the_two_safe_places():
    message = refusal("influx: {token: abc}")
    assert "token_env" in message
    assert "token_file" in message


@pytest.mark.parametrize(("sites", "agents"), [(1, 1), (2, 2), (3, 3), (7, 3)])
def test_the_default_of_agents_is_at_most_the_sites(sites, agents):
    assert load(f"emulated: {{sites: {sites}}}").emulated.agents == agents


def test_an_empty_section_is_on_and_null_is_off():
    assert load("influx:\n").influx == Influx()
    assert load("influx: {database: a}", "influx=null").influx is None


def test_aliases_and_merges_work():
    config = load("duration: &long 5s\ncontrol: {<<: {hold: 2s, join_timeout: 1s}, join_timeout: *long}")
    assert (config.control.hold, config.control.join_timeout) == (2, 5)


def test_paths_start_at_the_config_in_it_and_at_the_working_folder_in_overrides(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for folder in ("lab/logs", "logs", "home"):
        Path(folder).mkdir(parents=True)
        Path(folder, "a #1.csv").touch()
    config = Path("lab/lab.yaml")
    config.write_text("emulated:\n  trace: 'logs\\a #1.csv'")

    trace = load_config(config, ["emulated.trace.scale=2"]).emulated.trace
    assert (trace.file, trace.scale) == (tmp_path / "lab/logs/a #1.csv", 2)
    assert load_config(config, ["emulated.trace=logs/a #1.csv"]).emulated.trace.file == tmp_path / "logs/a #1.csv"
    assert load_config(config, ["emulated.trace=~/a #1.csv"]).emulated.trace.file == tmp_path / "home/a #1.csv"


@given(name=st.sampled_from(["no", "010", "1e6", "null", "~", "a: b", "=1,'\"<script>"]), ms=st.integers(1, 10**7))
@pytest.mark.slow
def test_a_dumped_config_loads_back_from_another_folder(name, ms):
    Path("drive.csv").touch()
    Path("run").mkdir(exist_ok=True)
    text = yaml.safe_dump({"influx": {"bucket": name}}, default_style='"')
    matrix = "scheduler.interference=[[0,1e-9,2],[1,0,3],[4,5,0]]"
    config = load(text, f"duration={ms}ms", "emulated={sites: 1, trace: drive.csv}", matrix)
    Path("run/config.yaml").write_text(dump_config(config))
    assert load_config(Path("run/config.yaml")) == config
    assert Config.model_validate(yaml.safe_load(dump_config(config))) == config
    assert (config.influx.bucket, config.ttis) == (name, ms)


def test_an_alias_bomb_is_refused():
    text = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1},' * 10}]\n" for n in range(1, 15))
    assert "limit of 200,000 values" in refusal(text)


def test_deep_nesting_and_a_huge_file_are_refused():
    assert "limit of 20" in refusal("seed: " + "[" * 100_000)
    assert "limit of 10 MB" in refusal("#" * 10_000_001)


VALUES = st.text("01.-e:,[]{}&*!'\" \n\tms~<a\0", max_size=12) | st.text(max_size=6)


@given(st.lists(st.tuples(st.sampled_from([dotted(key) for key in all_keys()]), VALUES), max_size=8), VALUES)
def test_any_input_loads_or_is_refused_with_its_place(overrides, value):
    try:
        config = load(f"emulated:\n  trace: {value}", *(f"{key}={text}" for key, text in overrides))
    except InputError as error:
        assert str(error).startswith(("lab.yaml:", "--set "))
    else:
        assert load(dump_config(config)) == config
