"""The processor's own energy counters, through Linux's powercap files."""

from collections.abc import Callable
from pathlib import Path
from time import monotonic

from ranloop.hw.meters.meter import MeterError

POWERCAP = "/sys/class/powercap"
_MOST_ZONE_W = 2000  # more than any package draws: a counter that says so was reset, and did not wrap


class Rapl:
    """Packages and their DRAM. `core` and `uncore` are parts of a package and `psys` holds it, so they are left out."""

    def __init__(self, root: str = POWERCAP, clock_s: Callable[[], float] = monotonic) -> None:
        # The colon keeps out intel-rapl-mmio, which shows the same package again. AMD uses Intel's name.
        zones = sorted(Path(root).glob("intel-rapl:*"))
        self._zones = [zone for zone in zones if _read(zone / "name").startswith(("package", "dram"))]
        if not self._zones:
            raise MeterError(
                f"{root} has no RAPL counters; run `sudo modprobe intel_rapl_msr`. A virtual machine has none"
            )
        self._ranges_uj = [_number(zone / "max_energy_range_uj") for zone in self._zones]
        self._clock_s = clock_s
        self._before: tuple[float, list[int]] | None = None

    def read_w(self) -> float | None:
        counts_uj = [_number(zone / "energy_uj") for zone in self._zones]
        now_s = self._clock_s()
        before, self._before = self._before, (now_s, counts_uj)
        if before is None:
            return None
        elapsed_s = now_s - before[0]
        most_uj, total_uj = 1e6 * _MOST_ZONE_W * elapsed_s, 0
        for now_uj, before_uj, range_uj in zip(counts_uj, before[1], self._ranges_uj, strict=True):
            used_uj = now_uj - before_uj + (range_uj if now_uj < before_uj else 0)
            if most_uj > range_uj:
                raise MeterError(f"a counter may have wrapped twice in {elapsed_s:.0f} s; read it more often")
            if used_uj > most_uj:
                raise MeterError("a counter jumped, as after a suspend")
            total_uj += used_uj
        return total_uj / 1e6 / elapsed_s

    def close(self) -> None:
        """It keeps nothing open."""


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except PermissionError:
        raise MeterError(
            f"this user may not read {path}; run `sudo chmod a+r {path.parent.parent}/intel-rapl:*/energy_uj`, "
            "which lasts until the next boot"
        ) from None
    except OSError as error:
        raise MeterError(f"{path} cannot be read: {error.strerror}") from None


def _number(path: Path) -> int:
    text = _read(path)
    if not text.isdecimal():
        raise MeterError(f"{path} does not hold a count")
    return int(text)
