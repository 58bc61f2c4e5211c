import pytest

from ranloop.agents.oai.scheduler import stock_scheduler

OPTION = "--MACRLCs.[0].default_sched_dl_algo"
SETTING = 'default_sched_dl_algo = "theirs";\n'


@pytest.mark.parametrize(
    ("config", "arguments", "expected"),
    [
        ("", [], "round_robin_dl"),
        (f"/* {SETTING} */ # {SETTING} // {SETTING}", [], "round_robin_dl"),
        ('default_sched_dl_algo = "ranloop_dl";', [], "round_robin_dl"),
        (f'logs = "/tmp/*.log"; name = "#1"; {SETTING} /* the end */', [], "theirs"),
        ('@include "parts/outer.conf"\n', [], "theirs"),
        ('# @include "parts/outer.conf"\n', [], "round_robin_dl"),
        ('@include "enb.conf"\n', [], "round_robin_dl"),
        (SETTING, [OPTION, "first", "--rfsim", OPTION, "last"], "last"),
    ],
)
def test_the_scheduler_inside_the_mask_is_the_one_that_oai_would_have_run(tmp_path, config, arguments, expected):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/outer.conf").write_text('MACRLCs = ({\n  @include "parts/inner.conf"\n});')
    (tmp_path / "parts/inner.conf").write_text(SETTING)
    (tmp_path / "enb.conf").write_text(config)
    assert stock_scheduler(tmp_path / "enb.conf", arguments) == expected
