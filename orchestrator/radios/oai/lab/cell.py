"""One cell of the lab: its base station and UEs, each in a network namespace of its own, and their traffic."""

import logging
import math
import shutil
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial
from itertools import cycle, islice
from pathlib import Path

from msgspec.structs import replace

from ranloop.agents.oai.process import EnbProcess, Modem
from ranloop.agents.oai.traffic_log import TrafficLog
from ranloop.base.errors import InputError
from ranloop.hw.channel.emulator import ChannelEmulator
from ranloop.hw.channel.port import Port, listen
from ranloop.hw.oai.ring import Ring, find_ring, remove_ring
from ranloop.orchestrator.radios.oai.lab.modems import CHANNEL_PORT
from ranloop.orchestrator.radios.oai.lab.namespace import Namespace
from ranloop.orchestrator.radios.oai.lab.plan import Conditions, LabPlan
from ranloop.orchestrator.radios.oai.lab.plugins import plugin_for
from ranloop.orchestrator.radios.oai.lab.traffic import UDP_PORT, Flows, udp_socket

log = logging.getLogger(__name__)

# Without a core network OAI has these addresses, and the last byte picks the UE in order of attachment.
_NETWORK, _CELL_BYTE, _FIRST_UE_BYTE = "10.0.1", 1, 2
_UE_ADDRESSES = [f"{_NETWORK}.{byte}" for byte in range(_FIRST_UE_BYTE, 255)]
_UE_TUNNEL = "oaitun_ue1"
_SPARE_ADDRESSES = 4  # an attempt to attach that fails halfway uses one up
_GREETING_SLOTS = 100
_UPLINK_TARGET_DB = 16  # the SNR that OAI's configs steer a UE to
_IP_PKTINFO = 8
_NO_TTI, _NOT_ATTACHED = "scheduled no TTI within start_timeout", "did not attach within oai_lab.attach_timeout"
_CELL_LEAD_MS = 3  # from the end of what a base station has read to the end of what it has written, about


class Node:
    """A modem's place in the lab."""

    port: Port

    def __init__(self, name: str, stack: ExitStack) -> None:
        self.name, self.namespace = name, stack.enter_context(closing(Namespace()))
        with self.namespace.entered():
            self.listener, self.udp = stack.enter_context(listen(CHANNEL_PORT)), stack.enter_context(udp_socket())
        self.modem: Modem | None = None  # None until it is started, and while it is dead by a soak's order
        self.address = ""
        self.rnti = 0
        self.attached = False  # for a base station: it schedules
        stack.callback(self.kill)

    def start(self, modem: Modem) -> None:
        with self.namespace.entered():
            modem.start(tied=True)
        self.modem = modem

    def kill(self) -> None:
        if self.modem:
            self.modem.kill()
        self.modem, self.attached = None, False

    def datagrams(self) -> Iterator[tuple[bytes, str]]:
        with suppress(BlockingIOError):
            while True:
                payload, (source, _) = self.udp.recvfrom(2048)
                yield payload, source


class LabCell:
    def __init__(self, plan: LabPlan, index: int, stack: ExitStack) -> None:
        self._plan, self._index, self._own = plan, index, plan.cells[index]
        if running := find_ring(self._own.ring):
            with closing(running):
                raise InputError(
                    f"a base station (process {running.pid}) already runs as {self._own.name}; "
                    f"rename the cell, or end it with: ranloop oai stop {self._own.ring}"
                )
        stack.callback(remove_ring, self._own.ring)
        stack.callback(self._own.traffic_log.unlink, missing_ok=True)
        conditions, self._slot_samples = plan.conditions, plan.channel.slot_samples
        ues = conditions.downlink.ues_per_cell
        self.station = Node(self._own.name, stack)
        self.ues = [Node(f"{self._own.name}-ue-{rank}", stack) for rank in range(ues)]
        self.log = stack.enter_context(closing(TrafficLog(self._own.traffic_log, ues)))
        self._downlink = Flows(conditions.downlink, index, self.log, uplink=False)
        self._uplink = Flows(conditions.uplink, index, self.log, uplink=True)
        self._cell_lead = _CELL_LEAD_MS * conditions.downlink.numerology.ttis_per_ms
        self._origin: int | None = None  # the slot at which the run's traffic began
        self._slot = 0
        self._next_address = 0  # the place in _UE_ADDRESSES at which the base station's next UE is expected
        self.lost_packets = self.ttis_off_air = 0  # since the last kill

    def attach(self, emulator: ChannelEmulator, amplifier: Path | None) -> Iterator[None]:
        """Starts whatever does not run: the base station, and then its UEs in turn. It yields when it has to wait."""
        station = self.station
        if not station.attached:
            station.start(self._new_station())
            yield from self._await(station, self._is_scheduling, self._own.start_timeout_s, _NO_TTI)
            station.attached, self._next_address = True, 0
            emulator.poller.watch(station.udp.fileno(), self._receive_uplink)
        for rank, ue in enumerate(self.ues):
            if not ue.attached:
                yield from self._attach_ue(ue, rank, amplifier)
                emulator.poller.watch(ue.udp.fileno(), partial(self._receive_downlink, rank))

    def kill(self, emulator: ChannelEmulator, station: bool, ranks: Iterable[int]) -> None:
        """Until `attach`, which starts them again."""
        self.supervise()  # one that has just died by itself is no part of the plan
        self.lost_packets = self.ttis_off_air = 0
        for node in [self.station] * station + [self.ues[rank] for rank in ranks]:
            node.kill()
            node.port.close()
            emulator.poller.forget(node.udp.fileno())
            log.info("killed %s", node.name)
        self._drop_for_absent_ues()

    def change(self, conditions: Conditions) -> None:
        self._downlink.change(conditions.downlink)
        self._uplink.change(conditions.uplink)

    def offer_traffic(self) -> bool:
        """From the first TTI of the cell's agent on. True once for each slot."""
        slot = self._next_slot(self.station)
        if slot == self._slot:
            return False
        passed, self._slot = slot - self._slot, slot
        if self._origin is None and self.log.wanted:
            self._origin = slot
        elif self._origin is not None and not self.station.attached:
            # A dead base station has no TTIs, so its traffic goes on from where it was.
            self._origin += passed
            self.ttis_off_air += passed
        if self._origin is not None:
            ues, tti = self.ues, slot - self._origin
            self._downlink.offer(tti, self._send_downlink, lambda _: slot)
            self._uplink.offer(tti, self._send_uplink, lambda rank: self._next_slot(ues[rank]))
            self._drop_for_absent_ues()
        return True

    def supervise(self) -> None:
        """A lab that has lost a modem would go on with wrong numbers."""
        for node in (self.station, *self.ues):
            if node.modem:
                if node.port.fault or not node.modem.running:
                    # A modem that is disconnected ends too, and one that ends closes its socket first.
                    raise node.modem.failure(", and ".join(filter(None, [node.port.fault, node.modem.ending()])))
                # With no device to wait for, OAI's real-time threads would take every core of a small machine.
                node.modem.drop_priority()

    def _new_station(self) -> EnbProcess:
        plan, name, launch = self._plan, self.station.name, self._own.launch
        standard = plan.modems.context.standard
        if not launch.plugin:
            launch = replace(launch, plugin=str(plugin_for(Path(launch.build_dir), standard, plan.folder)))
        # A UE must not be given the files of a gNB that was killed.
        shutil.rmtree(plan.folder / name, ignore_errors=True)
        return EnbProcess(launch, name, self._own.ring, plan.logs / f"{name}-modem.log", standard)

    def _attach_ue(self, ue: Node, rank: int, amplifier: Path | None) -> Iterator[None]:
        plan, folder = self._plan, self._plan.folder / ue.name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        arguments = plan.modems.prepare_ue(folder, Path(self._own.launch.config), plan.folder / self.station.name)
        command = [str(plan.modems.program(plan.modems.ue_program)), *arguments, *plan.ue_arguments]
        if amplifier:
            best_snr_db = plan.conditions.budget.uplink_snr_db[self._index * len(self.ues) + rank, self._index]
            headroom_db = round(best_snr_db + 10 * math.log10(plan.modems.context.rbs)) - _UPLINK_TARGET_DB
            command = ["env", f"LD_PRELOAD={amplifier}", f"RANLOOP_HEADROOM_DB={headroom_db}", *command]
        with ExitStack() as stack:
            if ring := find_ring(self._own.ring):  # if there is none, `supervise` tells why
                stack.callback(ring.close)
            ue.start(Modem(ue.name, command, folder, plan.logs / f"{ue.name}.log"))
            yield from self._await(ue, self._greeter(ue, ring), plan.attach_timeout_s, _NOT_ATTACHED)
        ue.attached, self._next_address = True, _UE_ADDRESSES.index(ue.address) + 1
        self.log.ues["rnti"][rank] = ue.rnti

    def _drop_for_absent_ues(self) -> None:
        for rank, ue in enumerate(self.ues):
            if not ue.attached:
                self.lost_packets += self._downlink.drop_waiting(rank) + self._uplink.drop_waiting(rank)

    def _await(self, node: Node, done: Callable[[], bool], timeout_s: float, failure: str) -> Iterator[None]:
        assert node.modem
        limit_s = time.monotonic() + timeout_s
        while not done():
            if time.monotonic() > limit_s:
                raise node.modem.failure(f"{failure}, {timeout_s:g} s")
            yield

    def _is_scheduling(self) -> bool:
        if not (ring := find_ring(self._own.ring)):
            return False
        with closing(ring):
            scheduling = ring.written > 0 and self.station.port.awaited
        return scheduling and self._plan.modems.accepts_ues(self._plan.folder / self.station.name)

    def _greeter(self, ue: Node, ring: Ring | None) -> Callable[[], bool]:
        """A UE has attached when a packet has reached it, which tells its address, and the base station lists it."""
        others = [other for other in self.ues if other.attached]
        taken = {other.address for other in others}
        following = (each for each in islice(cycle(_UE_ADDRESSES), self._next_address, None) if each not in taken)
        likely = [*islice(following, _SPARE_ADDRESSES), *({ue.address} - taken - {""})]
        greeted_at: set[bytes] = set()
        rntis: dict[int, None] = {}  # that the base station lists, the newest last
        due_slot, ue.address, ue.rnti = 0, "", 0
        list(ue.datagrams())  # an earlier UE's

        def greeted() -> bool:
            nonlocal due_slot
            while ring and (record := ring.read()):
                rntis.update(dict.fromkeys(each.rnti for each in record.ues))
            if self._slot >= due_slot and not ue.address and ue.namespace.is_up(_UE_TUNNEL):
                due_slot = self._slot + _GREETING_SLOTS
                # After many UEs OAI's count comes round, at a size that differs between builds. So all get their turn.
                for address in [*likely, *islice(following, _SPARE_ADDRESSES)]:
                    ue.namespace.add_address(address)
                    greeted_at.add(address.encode())
                    with suppress(OSError):
                        self.station.udp.sendto(address.encode(), (address, UDP_PORT))
            ue.address = ue.address or next((each.decode() for each, _ in ue.datagrams() if each in greeted_at), "")
            if ue.address:
                ue.rnti = next((rnti for rnti in reversed(rntis) if all(rnti != other.rnti for other in others)), 0)
            return bool(ue.rnti)

        return greeted

    def _next_slot(self, node: Node) -> int:
        return -(-node.port.reader.horizon // self._slot_samples)

    def _send_downlink(self, rank: int, payload: bytes) -> None:
        if self.ues[rank].attached:
            self.station.udp.sendto(payload, (self.ues[rank].address, UDP_PORT))

    def _send_uplink(self, rank: int, payload: bytes) -> None:
        if not self.ues[rank].attached:
            return
        # Every UE's tunnel has the same address, so the packet is told which to come from.
        source = bytes(4) + socket.inet_aton(self.ues[rank].address) + bytes(4)
        control = [(socket.IPPROTO_IP, _IP_PKTINFO, source)]
        self.ues[rank].udp.sendmsg([payload], control, 0, (f"{_NETWORK}.{_CELL_BYTE}", UDP_PORT))

    def _receive_downlink(self, rank: int) -> None:
        ue = self.ues[rank]
        for payload, _ in ue.datagrams():
            self._downlink.receive(rank, payload, self._next_slot(ue) - self._plan.modems.ue_lead_slots)

    def _receive_uplink(self) -> None:
        ranks = {ue.address: rank for rank, ue in enumerate(self.ues) if ue.attached}
        for payload, source in self.station.datagrams():
            if source in ranks:
                self._uplink.receive(ranks[source], payload, self._next_slot(self.station) - self._cell_lead)
