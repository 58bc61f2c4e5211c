"""The emulator's radio model beside outside references: 3GPP's calibration, ns-3 and Sionna."""

import json
import math
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np

from ranloop.agents.emulated.population import populate
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.base.arrays import FloatArray
from ranloop.hw.radio import lte, nr, urban
from ranloop.hw.radio.link import needed_sinr_db, nr_link, shannon_sinr_db
from ranloop.hw.radio.propagation import NOISE_PER_RB_DBM
from ranloop.orchestrator.bench.closed_loop import measure
from ranloop.orchestrator.bench.row import Row, at_most, mean_of
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.testbed import Testbed

PERCENTILES = (5, 50, 95)
# TR 36.873, section 8.2, phase 1: 3D-UMa with one antenna element, the median of the companies' results.
# The figures are those that QuaDRiGa tabulates in calib_3GPP_ref_data.m.
REFERENCE_DB = {"geometry": (-3.1, 4.9, 22.6), "coupling loss": (84.1, 112.3, 132.1)}
_REFERENCE_DBI = 8.0
AS_3GPP = {"sites": 19, "wrap_around": True, "indoor_share": 0.8, "path_loss": "tr38901"}
_NETWORKS: dict[str, dict[str, object]] = {
    "3 sites, the default": {},
    "7 sites": {"sites": 7},
    "7 sites, wrapped": {"sites": 7, "wrap_around": True},
    "19 sites, wrapped": {"sites": 19, "wrap_around": True},
    "19 sites, wrapped, 80% indoors": AS_3GPP | {"path_loss": "m2135"},
    "19 sites, wrapped, 80% indoors, tr38901": AS_3GPP,
}
_UES, _TOLERANCE_DB = 9000, 1.5

_BLOCK_RBS, _SHOWN_MCS = 17, (0, 4, 9, 13, 16, 20, 24, 27, 28)
# Of an RB's 168, with three control symbols and two antenna ports, and with one of each.
_OUR_ELEMENTS, _MOST_ELEMENTS = 120, 150
_NS3_LIBRARIES = ("lte", "spectrum", "propagation", "mobility", "network", "core")

_LOOP = {"emulated.sites": 7, "emulated.load_mbps": 4, "duration": "5s", "warmup": "2s"}
_WRAPPED = {"emulated.wrap_around": True}
_MODELS: dict[str, Mapping[str, object]] = {
    "the default model": {},
    "wrapped": _WRAPPED,
    "wrapped, with ns-3's mean link curve": _WRAPPED | {"emulated.link_offset_db": -2.6},
    "wrapped, 80% indoors, tr38901": _WRAPPED | {"emulated.indoor_share": 0.8, "emulated.path_loss": "tr38901"},
}
_POLICIES, _SEEDS = ("first_fit", "coordinated"), range(201, 206)


def run(cases: Path | None) -> Iterator[Row]:
    yield from _networks()
    with tempfile.TemporaryDirectory() as folder:
        if probe := build_probe(Path(folder)):
            yield from _lte_link(probe)
            yield at_most("TR 38.901 path loss: largest difference from ns-3", path_loss_error_db(probe), 0.01, "dB")
        else:
            yield Row("link curves and path loss beside ns-3: needs g++ and libns3-dev", None)
    yield from _nr_link()
    yield from _sensitivity()


def _networks() -> Iterator[Row]:
    for figure, reference_db in REFERENCE_DB.items():
        yield _spread(f"{figure}, 3GPP TR 36.873", reference_db)
    for name, keys in _NETWORKS.items():
        for figure, ours_db in drop_percentiles_db(keys, _UES).items():
            yield _spread(f"{figure}, {name}", ours_db)
            if keys is AS_3GPP:
                error_db = np.abs(ours_db - REFERENCE_DB[figure]).max()
                yield at_most(f"{figure}, {name}: largest difference from 3GPP's", error_db, _TOLERANCE_DB, "dB")


def _spread(what: str, percentiles_db: Iterable[float]) -> Row:
    low_db, median_db, high_db = percentiles_db
    return Row(f"{what}: 5% {low_db:.1f}, 95% {high_db:.1f}, median", round(float(median_db), 1), "dB")


def drop_percentiles_db(keys: Mapping[str, object], ues: int) -> dict[str, FloatArray]:
    """Of about so many UEs, as a run drops them. The coupling loss is restated for the reference's antenna gain."""
    overrides = [f"emulated.{key}={value}" for key, value in {**keys, "agents": 1}.items()]
    each = math.ceil(ues / load_config(None, overrides).cells)
    testbed = Testbed(load_config(None, [*overrides, f"emulated.ues_per_cell={each}"]))
    setup, power = testbed.radio_setup(testbed.specs[0], ""), testbed.stations[0].power
    assert isinstance(setup, EmulatedSetup)
    population = populate(setup)
    received_dbm = 10 * np.log10(population.signal) + NOISE_PER_RB_DBM + 10 * math.log10(setup.rbs)
    figures_db = {
        "geometry": 10 * np.log10(population.signal / population.interference.sum(axis=2)),
        "coupling loss": power.tx_dbm - received_dbm + power.antenna_dbi - _REFERENCE_DBI,
    }
    return {figure: np.percentile(values_db, PERCENTILES) for figure, values_db in figures_db.items()}


def build_probe(folder: Path) -> Path | None:
    """The program that asks ns-3, or None where ns-3 or a compiler is missing."""
    source, probe = Path(__file__).with_name("ns3_probe.cc"), folder / "ns3_probe"
    command = ["g++", "-std=c++17", str(source), "-o", str(probe), *(f"-lns3-{name}" for name in _NS3_LIBRARIES)]
    return probe if shutil.which("g++") and not subprocess.run(command, capture_output=True).returncode else None


def _ask(probe: Path, questions: Iterable[Iterable[object]]) -> FloatArray:
    text = "".join(" ".join(map(str, question)) + "\n" for question in questions)
    return np.loadtxt(subprocess.run(probe, input=text, capture_output=True, text=True, check=True).stdout.splitlines())


def path_loss_error_db(probe: Path) -> float:
    """Up to the height at which the model draws its break point at random."""
    errors_db = []
    for macro, heights_m in ((True, (1.5, 4.5, 10.5)), (False, (1.5, 4.5, 7.5))):
        links = list(product((35, 100, 250, 600, 1500, 4000), heights_m))
        distance_m, height_m = np.transpose(links)
        for carrier_ghz in (0.8, 2.0, 3.5, 6.0):
            ours_db = urban.path_loss_db(distance_m, height_m, np.array(macro), carrier_ghz)
            theirs_db = _ask(probe, (("loss", +macro, sight, *link, carrier_ghz) for sight in (1, 0) for link in links))
            errors_db.append(np.abs(np.concatenate(ours_db) - theirs_db).max())
    return float(max(errors_db))


def _lte_link(probe: Path) -> Iterator[Row]:
    ours_db, ours_bits = lte.mcs_sinr_db(), lte.block_bits(_BLOCK_RBS)[:, -1]
    bits, theirs_db = _ask(probe, (("block", mcs, _BLOCK_RBS, 0.1) for mcs in range(len(ours_db)))).T
    yield at_most(f"LTE, {_BLOCK_RBS} RBs: block sizes that differ from ns-3's", np.sum(bits != ours_bits), 0)
    efficiency = lte.block_bits(50)[:, -1] / 50 / _OUR_ELEMENTS
    bound_db, fewer_db = shannon_sinr_db(efficiency), needed_sinr_db(efficiency * _OUR_ELEMENTS / _MOST_ELEMENTS)
    for mcs in _SHOWN_MCS:
        others = f"Shannon {bound_db[mcs]:.1f}, ns-3 {theirs_db[mcs]:.1f}"
        yield Row(f"LTE MCS {mcs}, SINR for 10% errors: {others}, ours", round(ours_db[mcs], 1), "dB")
    yield _difference("LTE, ours over ns-3's", ours_db - theirs_db)
    yield _difference(f"LTE, ours with {_MOST_ELEMENTS} data elements an RB over ns-3's", fewer_db - theirs_db)
    yield _difference(f"LTE, ours over Shannon's bound for {_OUR_ELEMENTS} data elements", ours_db - bound_db)
    yield _difference(f"LTE, ns-3's over Shannon's bound for {_OUR_ELEMENTS} data elements", theirs_db - bound_db)


def _nr_link() -> Iterator[Row]:
    """Sionna ships the block errors of its LDPC decoder as tables, so it is not imported."""
    spec = find_spec("sionna")
    path = Path(spec.origin).parent / "sys/bler_tables/PDSCH_table2.json" if spec and spec.origin else None
    if path is None or not path.exists():
        yield Row("NR link curves beside Sionna: needs pip install --no-deps sionna-no-rt", None)
        return
    curves = json.loads(path.read_text())["category"]["1"]["index"]["2"]["MCS"]
    ours_db = nr_link(_BLOCK_RBS, nr.Pdsch("qam256")).mcs_db
    theirs_db = {int(mcs): _tenth_fails_db(each["SNR_db"], each["CBS"]["2000"]["BLER"]) for mcs, each in curves.items()}
    theirs_db = {mcs: sinr_db for mcs, sinr_db in theirs_db.items() if not math.isnan(sinr_db)}
    for mcs in sorted(theirs_db.keys() & _SHOWN_MCS):
        yield Row(f"NR MCS {mcs}, SINR for 10% errors: Sionna {theirs_db[mcs]:.1f}, ours", round(ours_db[mcs], 1), "dB")
    what = f"NR, MCS {min(theirs_db)} to {max(theirs_db)}, ours over Sionna's"
    yield _difference(what, ours_db[list(theirs_db)] - np.array(list(theirs_db.values())))


def _sensitivity() -> Iterator[Row]:
    """How much a result in closed loop depends on these choices."""
    for name, keys in _MODELS.items():
        open_band, coordinated = np.transpose([
            [measure({**_LOOP, **keys, "seed": seed, "scheduler.policy": policy}).rb_power_w for policy in _POLICIES]
            for seed in _SEEDS
        ])  # fmt: skip
        watts = f"first_fit {open_band.mean():.0f} W, coordinated {coordinated.mean():.0f} W"
        yield mean_of(f"RB power, {name}: {watts}, saved", (100 * (1 - coordinated / open_band)).tolist(), "%")


def _tenth_fails_db(sinr_db: list[float], errors: list[float]) -> float:
    """NaN if the curve ends before that."""
    return float(np.interp(-0.1, -np.minimum.accumulate(errors), sinr_db, left=math.nan, right=math.nan))


def _difference(what: str, differences_db: FloatArray) -> Row:
    extremes = f"{differences_db.min():.1f} to {differences_db.max():.1f}"
    return Row(f"{what}: {extremes}, mean", round(float(differences_db.mean()), 1), "dB")
