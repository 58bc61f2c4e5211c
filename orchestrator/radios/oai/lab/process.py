"""The lab's process: one thread for the channel emulator, the traffic and the modems. It ends with the orchestrator.

It sends the orchestrator None when every UE has attached, an error if it fails, and a last line about its speed.
A soak may connect to it, to have modems killed and started again.
"""

import logging
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from ranloop.base.errors import InputError, RunError
from ranloop.hw.channel.emulator import ChannelEmulator
from ranloop.hw.oai.compiler import compile_amplifier
from ranloop.orchestrator.child import Channel, parent_channel
from ranloop.orchestrator.radios.modem_faults import Clock, Kill, Recovered, listen_for_soak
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
        self._plan, self._parent, self._stack, self._budget = plan, parent, stack, plan.conditions.budget
        self._cells = [LabCell(plan, index, stack) for index in range(len(plan.cells))]
        stations, ues = [cell.station for cell in self._cells], [ue for cell in self._cells for ue in cell.ues]
        listeners = [{node.name: node.listener for node in side} for side in (stations, ues)]
        # A UE takes the strongest cell, and any cell answers its preamble. So the cells are coupled only afterwards.
        emulator = ChannelEmulator(plan.channel, listeners[0], listeners[1], *plan.conditions.budget.links(False))
        self._emulator = stack.enter_context(closing(emulator))
        for node, port in zip(stations + ues, emulator.cells + emulator.ues, strict=True):
            node.port = port
        emulator.poller.watch(parent.descriptor, self._hear_parent)
        self._soak: Channel | None = None
        self._soak_listener = stack.enter_context(listen_for_soak(plan.folder))
        emulator.poller.watch(self._soak_listener.fileno(), self._accept_soak)
        self._killed: list[tuple[LabCell, list[int]]] = []  # with the ranks of its UEs, until they are back
        self._amplifier: Path | None = None
        self._steps = self._start()  # of starting modems
        # The mean |sample|² of a modem that fills the band with elements of the reference amplitude.
        band_hz = plan.modems.context.numerology.rb_hz * plan.modems.context.rbs
        self._full_power = REFERENCE_AMPLITUDE**2 * band_hz / plan.channel.rate_hz
        self._ready_s: tuple[float, float, float] | None = None  # wall, radio and CPU time
        self.stopping = False

    def run(self) -> None:
        emulator = self._emulator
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
                next(self._steps, None)
                if self._soak and self._ready_s and not self._soak.unsent:
                    self._soak.send(self._clock())
                elif self._soak:
                    self._soak.flush()
                if now_s > supervise_s:
                    supervise_s = now_s + (
                        5 * _LOOK_EVERY_S if self._killed or not self._ready_s else _SUPERVISE_EVERY_S
                    )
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
        if "uplink" in plan.modems.context.controllers:
            self._amplifier = compile_amplifier(plan.modems.build, plan.folder / "amplifier.so")
        yield from self._attach()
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

    def _attach(self) -> Iterator[None]:
        attaching = [cell.attach(self._emulator, self._amplifier) for cell in self._cells]
        while attaching := [steps for steps in attaching if next(steps, True) is None]:
            yield
        log.info("every UE has attached, after %.1f s of radio time", self._emulator.time_s)
        self._set_links()

    def _set_links(self) -> None:
        self._emulator.set_links(*self._budget.links([ue.attached for cell in self._cells for ue in cell.ues]))

    def _clock(self) -> Clock:
        assert self._ready_s
        return Clock(time.monotonic_ns(), self._emulator.time_s - self._ready_s[1])

    def _accept_soak(self) -> None:
        end, _ = self._soak_listener.accept()
        end.setblocking(False)
        self._soak = self._stack.enter_context(closing(Channel(end)))
        self._emulator.poller.forget(self._soak_listener.fileno())
        self._emulator.poller.watch(end.fileno(), self._hear_soak)

    def _hear_soak(self) -> None:
        assert self._soak
        for message in self._soak.receive():
            if isinstance(message, Kill):
                self._kill(message)
            else:
                self._steps = self._recover(self._soak)
        if self._soak.closed:
            self._emulator.poller.forget(self._soak.descriptor)

    def _kill(self, kill: Kill) -> None:
        for cell in (each for each in self._cells if each.station.name in kill.cells):
            ranks = [rank for rank in range(len(cell.ues)) if kill.station or kill.ue in (None, rank)]
            cell.kill(self._emulator, kill.station, ranks)
            self._killed.append((cell, ranks))
        self._set_links()

    def _recover(self, soak: Channel) -> Iterator[None]:
        yield from self._attach()
        killed, self._killed = self._killed, []
        ues = [(cell.station.name, cell.ues[rank].rnti) for cell, ranks in killed for rank in ranks]
        lost_packets = sum(cell.lost_packets for cell, _ in killed)
        soak.send(Recovered(self._clock(), ues, lost_packets, sum(cell.ttis_off_air for cell, _ in killed)))

    def _hear_parent(self) -> None:
        for conditions in self._parent.receive():
            if isinstance(conditions, Conditions):
                self._budget = conditions.budget
                self._set_links()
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
