"""Radios and serial ports, as the kernel lists them. None is opened."""

import os
import shutil
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path

from serial.tools import list_ports

from ranloop.orchestrator.doctor.finding import Finding

# USB vendor and product, as in UHD's udev rules.
_USRPS = {
    ("fffe", "0002"): "USRP1",
    ("2500", "0002"): "USRP B100",
    ("2500", "0020"): "USRP B200 or B210",
    ("2500", "0021"): "USRP B200mini",
    ("2500", "0022"): "USRP B205mini",
    ("3923", "7813"): "NI USRP-2900",
    ("3923", "7814"): "NI USRP-2901",
}
_USB_3_MBPS = 5000


def check_uhd(root: Path = Path("/")) -> Iterator[Finding]:
    """Not by uhd_find_devices, which broadcasts on every network and loads firmware."""
    devices = sorted(root.glob("sys/bus/usb/devices/*"))
    models = {device: _USRPS.get((_read(device / "idVendor"), _read(device / "idProduct"))) for device in devices}
    found = {device: model for device, model in models.items() if model}
    if not found:
        yield Finding("note", "UHD", "no USRP on USB", "for one on a network, run `uhd_find_devices --args addr=...`")
    elif shutil.which("uhd_find_devices") is None:
        yield Finding("warn", "UHD", "its tools are not on the PATH", "install UHD (on Debian, uhd-host)")
    for device, model in found.items():
        node = root / "dev/bus/usb" / _read(device / "busnum").zfill(3) / _read(device / "devnum").zfill(3)
        speed_mbps = float(_read(device / "speed") or 0)
        if not os.access(node, os.R_OK | os.W_OK):
            fix = "install UHD's udev rules (uhd-usrp.rules), and plug it in again"
            yield Finding("warn", "UHD", f"{model}: this user may not open {node}", fix)
        elif speed_mbps < _USB_3_MBPS:
            fix = "a B2xx shows that until its firmware is loaded; if it stays, use a USB 3 port and cable"
            yield Finding("warn", "UHD", f"{model} is linked at {speed_mbps:g} Mbit/s", fix)
        else:
            yield Finding("ok", "UHD", f"{model} on USB 3")


def check_serial_ports(needed: Sequence[str]) -> Iterator[Finding]:
    """`needed` are those that the config names."""
    present = sorted(port.device for port in list_ports.comports())
    if not needed:
        yield Finding("note", "serial ports", ", ".join(present) or "none")
    for port in needed:
        try:
            is_port = stat.S_ISCHR(Path(port).stat().st_mode)
        except OSError:
            is_port = False
        if not is_port:
            fix = f"plug it in, or name another; this machine has {', '.join(present) or 'none'}"
            yield Finding("fail", "serial ports", f"there is no port {port}", fix)
        elif not os.access(port, os.R_OK | os.W_OK):
            fix = "run `sudo usermod -aG dialout $USER`, and log in again"
            yield Finding("fail", "serial ports", f"this user may not open {port}", fix)
        else:
            yield Finding("ok", "serial ports", f"{port} can be opened")


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
