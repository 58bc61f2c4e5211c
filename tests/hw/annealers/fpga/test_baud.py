from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranloop.base.errors import InputError
from ranloop.hw.annealers.fpga.baud import check_baud, nearest_rates
from ranloop.hw.annealers.fpga.board import serial_annealer
from ranloop.hw.annealers.fpga.settings import FpgaSettings

EVERY_RATE = [3_000_000, 2_000_000, *(round(3e6 / (eighths / 8)) for eighths in range(16, 3000))]


@given(st.integers(9600, 3_125_000))
def test_the_nearest_rate_is_the_nearest_of_all_that_the_chip_makes(baud):
    assert abs(nearest_rates(baud)[0] - baud) == min(abs(rate - baud) for rate in EVERY_RATE)


def test_the_usual_rates_pass_and_those_between_the_fastest_do_not():
    for baud in (9600, 115_200, 921_600, 1_000_000, 1_500_000, 2_000_000, 3_000_000):
        check_baud(baud, "baud")
    for baud, fix in ((2_500_000, "2000000 or 3000000"), (1_843_200, "1500000 or 2000000"), (3_125_000, "3000000")):
        with pytest.raises(InputError, match=f"baud is {baud}, .* cannot make; use {fix}$"):
            check_baud(baud, "baud")


def test_the_driver_refuses_such_a_rate_on_that_chip_alone(monkeypatch, tmp_path):
    (link := tmp_path / "by-id").symlink_to(tmp_path / "ttyUSB0")
    chips = [
        SimpleNamespace(device=str(tmp_path / "ttyUSB0"), vid=0x0403, pid=0x6015),
        SimpleNamespace(device=str(tmp_path / "ttyUSB1"), vid=0x0403, pid=0x6010),
    ]
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: chips)
    with pytest.raises(InputError, match=r"fpga\.baud is 2500000"):
        serial_annealer(FpgaSettings(str(link), 2_500_000))
    serial_annealer(FpgaSettings(str(tmp_path / "ttyUSB1"), 2_500_000)).close()
