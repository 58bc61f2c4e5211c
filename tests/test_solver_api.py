import subprocess
import sys

import pytest

from tests.solver_api import solver_api

pytestmark = pytest.mark.slow

# Only the event that Python raises before a connection: no socket is made.
ANNOUNCE = "import sys; sys.audit('socket.connect', None, ('no host at all', 0))"


def test_the_guard_refuses_other_hosts_here_and_in_children_and_fails_the_test(tmp_path):
    with pytest.raises(AssertionError, match=r"tried to reach no host at all\n *no host at all"), solver_api(tmp_path):
        with pytest.raises(PermissionError):
            exec(ANNOUNCE)
        subprocess.run([sys.executable, "-c", ANNOUNCE], capture_output=True)
