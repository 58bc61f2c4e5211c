"""How OAI's programs are started for the lab: from its own config files, with a few settings overridden."""

import re
import subprocess
from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar

from ranloop.base.errors import InputError
from ranloop.orchestrator.radios.group import RadioContext

CHANNEL_PORT = 4043  # in each modem's own namespace
_CLIENT = [
    "--rfsim", "--noS1", "--rfsimulator.serveraddr", "127.0.0.1", "--rfsimulator.serverport", str(CHANNEL_PORT),
    "--log_config.global_log_options", "nocolor",
]  # fmt: skip
_CONFIGS = "ci-scripts/conf_files"
_PREAMBLE_MARGIN_DB = 14  # half of what correlating with a preamble gains


class Modems(ABC):
    """The base station and the UE of one standard."""

    ue_program: ClassVar[str]
    ue_lead_slots: ClassVar[int]  # from the end of what a UE has read to the end of what it has written
    band_setting: ClassVar[str]

    def __init__(self, build: Path, context: RadioContext) -> None:
        self.build, self.context = build, context

    @abstractmethod
    def config_name(self) -> str:
        """Of OAI's own file for this band."""

    @abstractmethod
    def rate_hz(self, arguments: list[str]) -> int: ...

    @abstractmethod
    def frame_offset(self, cell: int) -> int:
        """In slots."""

    @abstractmethod
    def cell_arguments(self, cell: int, uplink_snr_db: float) -> list[str]:
        """`uplink_snr_db` is that of its weakest UE."""

    @abstractmethod
    def prepare_ue(self, folder: Path, cell_config: Path, cell_folder: Path) -> list[str]:
        """Puts what a UE needs into its folder, and returns its arguments."""

    def accepts_ues(self, cell_folder: Path) -> bool:
        """Asked of a base station that has begun to schedule."""
        return True

    def cell_config(self, given: str | None) -> Path:
        config = Path(given).expanduser() if given else self.own_file(self.config_name())
        if (rbs := int(setting(config, self.band_setting))) != self.context.rbs:
            raise InputError(f"{config} has {rbs} RBs, but radio.rbs is {self.context.rbs}; make the two agree")
        return config

    def own_file(self, name: str) -> Path:
        cache = self.build / "CMakeCache.txt"
        sources = re.search(r"^CMAKE_HOME_DIRECTORY:\w+=(.+)$", cache.read_text() if cache.is_file() else "", re.M)
        for tree in ([Path(sources[1])] if sources else []) + list(self.build.parents):
            if (file := tree / _CONFIGS / name).is_file():
                return file
        raise InputError(
            f"oai_lab: the sources of {self.build} have no {_CONFIGS}/{name}; "
            "see that they are in place, or give each cell a config for this band"
        )

    def program(self, name: str) -> Path:
        for folder in (self.build, *(parent / "nas_sim_tools/build" for parent in self.build.parents)):
            if (folder / name).is_file():
                return folder / name
        raise InputError(f"oai_lab: {self.build} holds no {name}; build that target of OAI too")


class LteModems(Modems):
    ue_program, ue_lead_slots, band_setting = "lte-uesoftmodem", 2, "N_RB_DL"

    def config_name(self) -> str:
        rbs = self.context.rbs
        if self.context.tdd:
            return f"enb.band38.{rbs}prb.rfsim.conf"
        return f"enb.band7.{rbs}prb.rfsim{'.nos1' * (rbs == 25)}.conf"

    def rate_hz(self, arguments: list[str]) -> int:
        full_hz = {6: 1_920_000, 25: 7_680_000, 50: 15_360_000, 100: 30_720_000}[self.context.rbs]
        return full_hz * 3 // 4 if "-E" in arguments and self.context.rbs == 100 else full_hz

    def frame_offset(self, cell: int) -> int:
        # OAI's UE measures noise beside the synchronisation signals. Were they aligned, its CQI would miss the others.
        return 0 if self.context.tdd else cell % 5

    def cell_arguments(self, cell: int, uplink_snr_db: float) -> list[str]:
        carrier = "eNBs.[0].component_carriers.[0]"
        settings: dict[str, object] = {
            "eNBs.[0].eNB_ID": 0xE00 + cell,
            f"{carrier}.Nid_cell": 10 + cell,
            f"{carrier}.prach_root": 8 * cell,
            # In tenths of a dB over the noise. At OAI's 10 dB, the data of a neighbour's UE passes for a preamble.
            "L1s.[0].prach_dtx_threshold": round(10 * max(10, uplink_snr_db + _PREAMBLE_MARGIN_DB)),
            "MACRLCs.[0].scheduler_mode": "default",
            # The eNB exits if its second thread for the transforms is a moment late, as it may be on a busy host.
            # In lower case, since OAI takes any argument whose second letter is O for its -O.
            "worker-config": "worker_disable",
        }
        return [*_CLIENT, *_options(settings)]

    def prepare_ue(self, folder: Path, cell_config: Path, cell_folder: Path) -> list[str]:
        command: list[str | Path] = [
            self.program("conf2uedata"),
            "-c",
            self.own_file("lteue.usim-ci.conf"),
            "-o",
            folder,
        ]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise InputError(f"oai_lab: conf2uedata could not make a SIM: {(done.stdout + done.stderr)[-300:]}")
        tuning = ["-C", setting(cell_config, "downlink_frequency"), "-r", str(self.context.rbs)]
        return [*_CLIENT, *tuning, *["-T"] * bool(self.context.tdd)]


class NrModems(Modems):
    """In OAI's do-ra mode, which needs no core network. The gNB hands its one UE the cell's settings in two files."""

    ue_program, ue_lead_slots, band_setting = "nr-uesoftmodem", 3, "dl_carrierBandwidth"
    _FILES: ClassVar = {"--reconfig-file": "reconfig.raw", "--rbconfig-file": "rbconfig.raw"}

    def config_name(self) -> str:
        return f"gnb.band{78 if self.context.tdd else 66}.{self.context.rbs}prb.rfsim.phytest-dora.conf"

    def rate_hz(self, arguments: list[str]) -> int:
        bins = max(512, 1 << (12 * self.context.rbs).bit_length())
        if self.context.rbs == 162:  # 60 MHz, which OAI fits into the smaller transform
            bins = 2048
        return bins * 1000 * self.context.scs_khz * (3 if "-E" in arguments else 4) // 4

    def frame_offset(self, cell: int) -> int:
        return 0

    def cell_arguments(self, cell: int, uplink_snr_db: float) -> list[str]:
        settings = {"gNBs.[0].gNB_ID": 0xE00 + cell, "gNBs.[0].servingCellConfigCommon.[0].physCellId": 10 + cell}
        return [*_CLIENT, "--do-ra", *_options(settings)]

    def accepts_ues(self, cell_folder: Path) -> bool:
        files = [cell_folder / name for name in self._FILES.values()]
        return all(file.is_file() and file.stat().st_size for file in files)

    def prepare_ue(self, folder: Path, cell_config: Path, cell_folder: Path) -> list[str]:
        files = [part for option, name in self._FILES.items() for part in (option, str(cell_folder / name))]
        return [*_CLIENT, "--do-ra", *files]


def modems_of(context: RadioContext) -> type[Modems]:
    return NrModems if context.standard == "nr" else LteModems


def setting(config: Path, name: str) -> str:
    """The first whole number of that name in one of OAI's config files."""
    try:
        text = config.read_text(errors="replace")
    except OSError as error:
        raise InputError(f"{config}: {error.strerror}; fix the cell's config") from None
    if found := re.search(rf"^[ \t-]*{name}\s*[=:]\s*(\d+)", text, re.MULTILINE):
        return found[1]
    raise InputError(f"{config} does not set {name}, which the lab needs; set it in that file itself")


def _options(settings: dict[str, object] | dict[str, int]) -> list[str]:
    return [part for name, value in settings.items() for part in (f"--{name}", str(value))]
