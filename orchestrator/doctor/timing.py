"""Whether a machine can keep a 1 ms loop: its timers, its governor and this user's real-time rights."""

import os
import resource
import select
import threading
from pathlib import Path
from time import monotonic_ns

from ranloop.hw.host import sharpen_timers
from ranloop.orchestrator.doctor.finding import Finding

_WAKE_UPS, _INTERVAL_NS = 1000, 1_000_000
_GOOD_P99_US = 250  # a quarter of a TTI


def wake_up_lateness_us() -> list[float]:
    """Sleeps as an agent does, to absolute deadlines 1 ms apart."""
    sharpen_timers()
    start_ns, lateness_us = monotonic_ns(), []
    for tti in range(1, _WAKE_UPS + 1):
        due_ns = start_ns + tti * _INTERVAL_NS
        select.select((), (), (), max(0, due_ns - monotonic_ns()) / 1e9)
        lateness_us.append((monotonic_ns() - due_ns) / 1000)
    return lateness_us


def check_jitter(lateness_us: list[float]) -> Finding:
    ordered = sorted(lateness_us)
    p50_us, p99_us = (ordered[(len(ordered) - 1) * percent // 100] for percent in (50, 99))
    text = (
        f"{len(ordered):,} wake-ups were late by {p50_us:,.0f} µs (p50), {p99_us:,.0f} (p99), {ordered[-1]:,.0f} (max)"
    )
    if p99_us <= _GOOD_P99_US:
        return Finding("ok", "timer jitter", text)
    return Finding("warn", "timer jitter", text, "stop other work there, or run ranloop under `chrt -f 50`")


def check_governor(root: Path = Path("/")) -> Finding:
    files = root.glob("sys/devices/system/cpu/cpu[0-9]*/cpufreq/scaling_governor")
    governors = sorted({file.read_text().strip() for file in files if os.access(file, os.R_OK)})
    if not governors:
        return Finding("note", "CPU governor", "none, as in a virtual machine, whose host sets the clock")
    if governors == ["performance"]:
        return Finding("ok", "CPU governor", "performance")
    return Finding(
        "warn",
        "CPU governor",
        f"{', '.join(governors)}: a core that has slowed down adds latency",
        "run `sudo cpupower frequency-set -g performance`",
    )


def check_realtime_rights() -> Finding:
    granted = threading.Event()

    def attempt() -> None:
        # On Linux this changes only the calling thread, which then ends.
        try:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
        except OSError:
            return
        granted.set()

    thread = threading.Thread(target=attempt)
    thread.start()
    thread.join()
    if granted.is_set():
        return Finding("ok", "real-time rights", "this user may run at SCHED_FIFO 50")
    return Finding(
        "warn",
        "real-time rights",
        f"this user may not run at SCHED_FIFO 50 (its rtprio limit is {resource.getrlimit(resource.RLIMIT_RTPRIO)[0]})",
        "add `USER - rtprio 99` to /etc/security/limits.conf and log in again; give a container CAP_SYS_NICE",
    )
