"""One point, on a worker. Its result comes back as plain data, so workers need no shared folder.

A keeper process stands between the worker and the command. It owns the scratch folder, and its input closes when
the worker ends, so even a killed worker leaves no run and no files behind.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from ranloop.base.errors import RunError
from ranloop.hw.host import die_with_parent

_GRACE_S = 10.0


def run_point(config_yaml: str, study: bool, keep_in: str | None) -> dict[str, Any]:
    """The run's summary or the study's results. The command has a process of its own, as it would from a shell."""
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True) as keeper:
        assert keeper.stdin and keeper.stdout
        keeper.stdin.write(json.dumps([config_yaml, study, keep_in]).encode() + b"\n")
        keeper.stdin.flush()
        answer = json.loads(keeper.stdout.read() or '{"failure": "its process was killed"}')
    if "failure" in answer:
        raise RunError(answer["failure"])
    result: dict[str, Any] = answer["result"]
    return result


def _keep(config_yaml: str, study: bool, keep_in: str | None) -> dict[str, Any]:
    with tempfile.TemporaryDirectory(prefix="ranloop-sweep-", ignore_cleanup_errors=True) as scratch:
        config, out = Path(scratch, "config.yaml"), Path(scratch, "out")
        config.write_text(config_yaml, encoding="utf-8")
        command = [sys.executable, "-P", "-m", "ranloop", "study" if study else "run", str(config), f"--out={out}"]
        quiet = subprocess.DEVNULL
        run = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=subprocess.PIPE, preexec_fn=die_with_parent)
        threading.Thread(target=_end_with_the_worker, args=(run,), daemon=True).start()
        error_messages = run.communicate()[1].decode(errors="replace").strip()
        if keep_in and out.exists():  # of a failed run too, whose logs say why
            shutil.rmtree(keep_in, ignore_errors=True)
            shutil.copytree(out, keep_in)
        if run.returncode:
            raise RunError(error_messages.rpartition("\n")[2] or f"it ended with code {run.returncode}")
        result: dict[str, Any] = json.loads((out / ("results.json" if study else "summary.json")).read_bytes())
    if result.get("status", "finished") != "finished":
        raise RunError(f"it was {result['status']}")
    return result


def _end_with_the_worker(run: "subprocess.Popen[bytes]") -> None:
    os.read(sys.stdin.fileno(), 1)
    run.terminate()
    with suppress(subprocess.TimeoutExpired):
        run.wait(_GRACE_S)
    run.kill()


def main() -> None:
    if not (request := sys.stdin.readline()):
        return
    answer: dict[str, Any]
    try:
        answer = {"result": _keep(*json.loads(request))}
    except (RunError, OSError) as error:
        answer = {"failure": str(error)}
    with suppress(BrokenPipeError), open(sys.stdout.fileno(), "w", closefd=False) as worker:
        json.dump(answer, worker)


if __name__ == "__main__":
    main()
