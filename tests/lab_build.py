"""A build folder of stand-in modems, for the tests that run a whole lab."""

import os
from pathlib import Path

from tests import modems
from tests.needs import missing, program


def install_modems(build):
    """Returns the plug-in. Skips the test on a host that cannot run a lab."""
    if os.geteuid() or not Path("/dev/net/tun").exists():
        missing("needs root, for network namespaces and tunnels")
    program("ip", "iproute2")
    build.mkdir()
    return modems.install(build)
