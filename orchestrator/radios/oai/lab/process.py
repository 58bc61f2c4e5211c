"""The lab's process: one thread for the channel emulator, the traffic and the modems. It ends with the orchestrator.

It sends the orchestrator None when every UE has attached, an error if it fails, and a last line about its speed.
"""

import logging
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing

import numpy as np

from ranloop.base.errors import InputError, RunError
from ranloop.hw.channel.emulator import ChannelEmulator
from ranloop.hw.oai.compiler import compile_amplifier
from ranloop.orchestrator.child import Channel, parent_channel
from ranloop.orchestrator.radios.oai.lab.cell import LabCell
from ranloop.orchestrator.radios.oai.lab.links import REFERENCE_AMPLITUDE
from ranloop.orchestrator.radios.oai.lab.plan import Conditions, LabPlan

log = logging.getLogger(__name__)

_LOOK_EVERY_S, _SUPERVISE_EVERY_S = 0.02, 0.5
_PAUSE_S = 0.02
_SETTLING_S = 0.2  # of radio time, for the UEs to report on the coupled links
_PUBLISH_EVERY_SLOTS = 10


class Lab:
    def __init__(self, plan: LabPlan, parent: Channel, stack: ExitStack) -> None:
        self._plan, self._parent = plan, parent
        self._cells = [LabCell(plan, index, stack) for index in range(len(plan.cells))]
        stations, ues = [cell.station for cell in self._cells], [ue for cell in self._cells for ue in cell.ues]
        listeners = [{node.name: node.listener for node in side} for side in (stations, ues)]
        # A UE takes the strongest cell, and any cell answers its preamble. So the cells are coupled only afterwards.
        emulator = ChannelEmulator(plan.channel, listeners[0], listeners[1], *plan.conditions.budget.links(False))
        self._emulator = stack.enter_context(closing(emulator))
        for node, port in zip(stations + ues, emulator.cells + emulator.ues, strict=True):
            node.port = port
        emulator.poller.watch(parent.descriptor, self._hear_parent)
        # The mean |sample|² of a modem that fills the band with elements of the reference amplitude.
        band_hz = plan.modems.context.numerology.rb_hz * plan.modems.context.rbs
        self._full_power = REFERENCE_AMPLITUDE**2 * band_hz / plan.channel.rate_hz
        self._ready_s: tuple[float, float, float] | None = None  # wall, radio and CPU time
        self.stopping = False

    def run(self) -> None:
        emulator, starting = self._emulator, self._start()
        look_s = supervise_s = 0.0
        slots = 0
        while not self.stopping:
            emulator.receive()
            for cell in self._cells:
                slots += cell.offer_traffic()
            emulator.advance()
            if slots >= _PUBLISH_EVERY_SLOTS * len(self._cells):
                slots = 0
                self._publish()
            if (now_s := time.monotonic()) > look_s:
                look_s = now_s + _LOOK_EVERY_S
                next(starting, None)
                if now_s > supervise_s:
                    supervise_s = now_s + (_SUPERVISE_EVERY_S if self._ready_s else 5 * _LOOK_EVERY_S)
                    for cell in self._cells:
                        cell.supervise()

    def account(self) -> str:
        if not self._ready_s:
            return ""
        wall_s, radio_s, cpu_s = np.subtract(self._times_s(), self._ready_s)
        clipped = sum(int(each.mixer.clipped.sum()) for each in (self._emulator.downlink, self._emulator.uplink))
        return (
            f"The channel emulator ran at {radio_s / wall_s:.2f} times real time, "
            f"took {cpu_s / max(radio_s, 1e-3):.0%} of a core per radio second, and clipped {clipped:,} values."
        )

    def _times_s(self) -> tuple[float, float, float]:
        return time.monotonic(), self._emulator.time_s, time.process_time()

    def _start(self) -> Iterator[None]:
        plan, emulator = self._plan, self._emulator
        controls_power = "uplink" in plan.modems.context.controllers
        amplifier = compile_amplifier(plan.modems.build, plan.folder / "amplifier.so") if controls_power else None
        attaching = [cell.attach(emulator, amplifier) for cell in self._cells]
        while attaching := [steps for steps in attaching if next(steps, True) is None]:
            yield
        log.info("every UE has attached, after %.1f s of radio time", emulator.time_s)
        emulator.set_links(*plan.conditions.budget.links())
        settled_s = emulator.time_s + _SETTLING_S
        while emulator.time_s < settled_s:
            yield
        self._parent.send(None)
        # The agents and controllers get the cores to start on, and all cells begin the run together.
        while not (self.stopping or all(cell.log.wanted for cell in self._cells)):
            emulator.pause(_PAUSE_S)
            for cell in self._cells:
                cell.supervise()
        self._ready_s = self._times_s()

    def _hear_parent(self) -> None:
        for conditions in self._parent.receive():
            if isinstance(conditions, Conditions):
                self._emulator.set_links(*conditions.budget.links())
                for cell in self._cells:
                    cell.change(conditions)
            else:
                self.stopping = True
        self.stopping |= self._parent.closed

    def _publish(self) -> None:
        downlink, uplink = self._emulator.downlink.mixer, self._emulator.uplink.mixer
        for index, cell in enumerate(self._cells):
            ues = slice(index * len(cell.ues), (index + 1) * len(cell.ues))
            cell.log.header["clipped"] = uplink.clipped[index] + downlink.clipped[ues].sum()
            cell.log.header["stalls"] = sum(node.port.stalls for node in (cell.station, *cell.ues))
            cell.log.header["sent"] = downlink.energy[index] / (self._full_power, 1)
            cell.log.ues["sent"] = uplink.energy[ues] / (self._full_power, 1)


def main() -> None:
    parent = parent_channel()
    plan = next(iter(parent), None)
    if not isinstance(plan, LabPlan):
        return
    try:
        with ExitStack() as stack:
            stack.callback(shutil.rmtree, plan.folder, ignore_errors=True)
            plan.logs.mkdir(exist_ok=True)
            logging.basicConfig(filename=plan.logs / "oai_lab.log", level="INFO", format="%(asctime)s %(message)s")
            lab = Lab(plan, parent, stack)
            signal.signal(signal.SIGTERM, lambda *_: setattr(lab, "stopping", True))
            lab.run()
            if account := lab.account():
                log.info("%s", account)
                parent.send(account)
    except (InputError, RunError) as error:
        parent.send(error)
    except OSError as error:
        parent.send(RunError(f"oai_lab: {error.filename or 'the lab failed'}: {error.strerror}"))


if __name__ == "__main__":
    main()
