"""Each fault: what is done, and how it is undone."""

import resource
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import Any

import psutil

from ranloop.orchestrator.config.sections.soak import Fault
from ranloop.orchestrator.radios.modem_faults import Kill
from ranloop.orchestrator.soak.processes import SoakProcesses


def inject(fault: Fault, processes: SoakProcesses, made: dict[str, Any]) -> ExitStack:
    """Closing the result ends the fault. `made["struck"]` then counts the processes or the data that it reached."""
    undo = ExitStack()
    made["struck"] = 1
    agents = list(processes.agents) if fault.agent is None else [fault.agent]
    proxies = [processes.proxies[index] for index in agents]
    match fault.kind:
        case "kill_agent":
            for index in agents:
                with processes.agents[index] as process:
                    process.kill()
                undo.callback(processes.start_agent, index)
        case "freeze_agent":
            made["struck"] = _freeze((processes.agents[index].pid for index in agents), undo)
        case "kill_orchestrator":
            recorders = processes.helpers("recorder")
            processes.orchestrator.kill()
            processes.orchestrator.wait()
            undo.callback(processes.start_orchestrator, resume=True)
            # It stores what it had before it ends, and the next must find that.
            undo.callback(psutil.wait_procs, recorders, timeout=2)
        case "freeze_orchestrator":
            made["struck"] = _freeze([processes.orchestrator.pid], undo)
        case "delay":
            for proxy in proxies:
                proxy.delay_s = fault.delay
                undo.callback(setattr, proxy, "delay_s", 0.0)
        case "loss":
            for proxy in proxies:
                proxy.loss = fault.loss
                undo.callback(setattr, proxy, "loss", 0.0)
        case "partition" | "influx_down":
            cut = proxies if fault.kind == "partition" else list(filter(None, [processes.influx_proxy]))
            dropped = sum(proxy.dropped for proxy in cut)
            undo.callback(lambda: made.update(struck=sum(proxy.dropped for proxy in cut) - dropped))
            for proxy in cut:
                proxy.cut()
                undo.callback(proxy.restore)
        case "hang_solver":
            made["struck"] = _freeze((worker.pid for worker in processes.helpers("worker")), undo)
        case "crash_solver":
            made["struck"] = len(workers := processes.helpers("worker"))
            for worker in workers:
                with suppress(psutil.Error):
                    worker.kill()
        case "full_disk":
            made["struck"] = 0
            for recorder in processes.helpers("recorder"):
                _forbid_writing(recorder, undo, made)
        case "clock_step":
            processes.step_clock(fault.step)
            undo.callback(processes.step_clock, 0)
        case "kill_enb" | "kill_ue":
            assert processes.lab
            cells = [processes.names[index] for index in agents if index in processes.lab_agents]
            processes.lab.kill(Kill(cells, fault.kind == "kill_enb", fault.ue), made)
            undo.callback(processes.lab.restart)
    return undo


def _freeze(pids: Iterable[int], undo: ExitStack) -> int:
    # One may have ended by itself, or be ended for hanging.
    frozen = 0
    undo.enter_context(suppress(psutil.Error))
    for pid in pids:
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            process.suspend()
            undo.callback(process.resume)
            frozen += 1
    return frozen


def _forbid_writing(process: psutil.Process, undo: ExitStack, made: dict[str, Any]) -> None:
    """Every write to a file then fails, as on a full disk, and no real disk is filled."""
    undo.enter_context(suppress(psutil.Error))
    with suppress(psutil.Error):
        before = process.rlimit(resource.RLIMIT_FSIZE)
        process.rlimit(resource.RLIMIT_FSIZE, (0, before[1]))
        undo.callback(process.rlimit, resource.RLIMIT_FSIZE, before)
        writes = process.io_counters().write_count  # the calls, also those that fail
        undo.callback(lambda: made.update(struck=process.io_counters().write_count - writes))
