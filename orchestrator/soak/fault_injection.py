"""Each fault: what is done, and how it is undone."""

import resource
from collections.abc import Iterable
from contextlib import ExitStack, suppress

import psutil

from ranloop.orchestrator.config.sections.soak import Fault
from ranloop.orchestrator.soak.processes import SoakProcesses


def inject(fault: Fault, processes: SoakProcesses) -> ExitStack:
    """Closing the result ends the fault."""
    undo = ExitStack()
    agents = list(processes.agents) if fault.agent is None else [fault.agent]
    proxies = [processes.proxies[index] for index in agents]
    match fault.kind:
        case "kill_agent":
            for index in agents:
                with processes.agents[index] as process:
                    process.kill()
                undo.callback(processes.start_agent, index)
        case "freeze_agent":
            _freeze((processes.agents[index].pid for index in agents), undo)
        case "kill_orchestrator":
            recorders = processes.helpers("recorder")
            processes.orchestrator.kill()
            processes.orchestrator.wait()
            undo.callback(processes.start_orchestrator, resume=True)
            # It stores what it had before it ends, and the next must find that.
            undo.callback(psutil.wait_procs, recorders, timeout=2)
        case "freeze_orchestrator":
            _freeze([processes.orchestrator.pid], undo)
        case "delay":
            for proxy in proxies:
                proxy.delay_s = fault.delay
                undo.callback(setattr, proxy, "delay_s", 0.0)
        case "loss":
            for proxy in proxies:
                proxy.loss = fault.loss
                undo.callback(setattr, proxy, "loss", 0.0)
        case "partition" | "influx_down":
            for proxy in proxies if fault.kind == "partition" else filter(None, [processes.influx_proxy]):
                proxy.cut()
                undo.callback(proxy.restore)
        case "hang_solver":
            _freeze((worker.pid for worker in processes.helpers("worker")), undo)
        case "crash_solver":
            for worker in processes.helpers("worker"):
                with suppress(psutil.Error):
                    worker.kill()
        case "full_disk":
            for recorder in processes.helpers("recorder"):
                _forbid_writing(recorder, undo)
        case "clock_step":
            processes.step_clock(fault.step)
            undo.callback(processes.step_clock, 0)
    return undo


def _freeze(pids: Iterable[int], undo: ExitStack) -> None:
    # One may have ended by itself, or be ended for hanging.
    undo.enter_context(suppress(psutil.Error))
    for pid in pids:
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            process.suspend()
            undo.callback(process.resume)


def _forbid_writing(process: psutil.Process, undo: ExitStack) -> None:
    """Every write to a file then fails, as on a full disk, and no real disk is filled."""
    undo.enter_context(suppress(psutil.Error))
    with suppress(psutil.Error):
        before = process.rlimit(resource.RLIMIT_FSIZE)
        process.rlimit(resource.RLIMIT_FSIZE, (0, before[1]))
        undo.callback(process.rlimit, resource.RLIMIT_FSIZE, before)
