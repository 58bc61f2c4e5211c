"""One of each message, with every field set. The first release's bytes for them are in format-1/messages.json."""

import struct
import zlib

from ranloop.agents.emulated.setup import EmulatedSetup, Replay, ReplayedCqi, Traffic
from ranloop.agents.oai.setup import OaiLaunch, OaiSetup
from ranloop.agents.protocol import messages as wire
from ranloop.agents.protocol.air import HEADER
from ranloop.agents.protocol.arrays import WireArray
from ranloop.hw.annealers.fpga import protocol as serial
from ranloop.hw.annealers.fpga.framing import frame
from ranloop.hw.meters.scpi import Instrument
from ranloop.hw.radio.layout import Layout, Station
from ranloop.hw.radio.power import PowerModel

# Level 0, since builds of zlib differ in how they compress.
_REPLAY = Replay(
    [2], zlib.compress(struct.pack("<2q", 10, 30), 0), zlib.compress(struct.pack("<2d", 1.5, 4), 0), True, 7
)
_STATION = Station("cell-0", "macro", 10.0, -20.0, 30.0, PowerModel(46.0, 18.0, 279.0, 15.08), 6.0, 150.0)
_EMULATED = EmulatedSetup(
    seed=3, rbs=50, carrier_ghz=2.1, layout=Layout((_STATION,), 500.0, 3), shares=[0, 1], share=0,
    air_path="tcp://127.0.0.1:5556", ues_per_cell=4, traffic=Traffic("on_off", _REPLAY, 12000, 800000, 40.0, 60.0),
    mac="proportional_fair", shadowing_db=8.0, speed_kmh=3.0, fading=True, interferers=12,
    features={"uplink": {"rbs": 25}}, cqi=ReplayedCqi(_REPLAY, "replayed"),
)  # fmt: skip
_LAUNCH = OaiLaunch("oai/build", "enb.conf", ["--rfsim"], ["sudo"], "ranloop_dl", "plugin.so", "work")
_OAI = OaiSetup("enb-a", 25, "ring", 10**9, 60.0, _LAUNCH, True)
_INSTRUMENT = Instrument("ASRL1::INSTR", ("V?", "I?"), 0.5, ("*RST",), 3.0, "\r", 9600, "@py")
_METERS = (wire.MeterSetup("lab.meters[0]", 0.1, (1.0,), "powercap", _INSTRUMENT),)
_LOOPS = (wire.Loop("masks", 100, 90_000_000, ("ue_cqi",)),)
_MASKS = WireArray("|b1", (1, 4), bytes([1, 0, 0, 1]))
_FIGURE = WireArray("<f4", (1,), struct.pack("<f", 2.5))

FROM_AGENT = {
    "hello": wire.Hello(1, "emu-0", "5eed", "ranloop 0.1.0 on lab-host", ("emulated", "oai")),
    "ready": wire.Ready("run-1", wire.Capabilities("oai", 1, ("ue_cqi",), ("masks",), True, 2)),
    "report": wire.Report(98, 99, struct.pack("<2H", 300, 17), {"ue_cqi": _FIGURE}),
    "acks": wire.Acks([wire.Ack(0, 4, "applied", 350_000, 1_000_000, 501), wire.Ack(1, 5, "late", None)]),
    "sample": wire.Sample(200, 100, {"carried_mbps": _FIGURE}, _FIGURE),
    "heartbeat": wire.Heartbeat(512, {"overruns": 2}),
    "goodbye": wire.Goodbye("failed", "the eNB has ended"),
}
FROM_ORCHESTRATOR = {
    "refusal": wire.Refusal("no seat has that name"),
    "setup emulated": wire.Setup("run-1", True, 10_000, 100, 2000, 3 * 10**9, _LOOPS, _EMULATED, _METERS, True, (1,)),
    "setup oai": wire.Setup("run-1", False, 10_000, 100, 2000, 3 * 10**9, _LOOPS, _OAI),
    "start": wire.Start(5, 20_000_000, 123_456_789, "a-boot"),
    "plan": wire.Plan(0, 4, 499, {"masks": _MASKS}),
    "heartbeat": FROM_AGENT["heartbeat"],
    "stop": wire.Stop(750),
    "rejoin": wire.Rejoin(),
    "goodbye": FROM_AGENT["goodbye"],
}
_IDENTITY = serial.Identity(
    version=1, kind=serial.Kind.SIMULATED, variables=128, weight_bits=16, lanes=8, most_reads=64,
    most_payload_bytes=4096, clock_hz=50_000_000,
)  # fmt: skip
_RUN = serial.Run(seed=7, reads=3, steps=1000, hold_steps=10, temperature=70_000, cooling=60_000, offset_step=5)
FRAMES = {
    "air join": HEADER.pack(2, 1000),
    **{f"serial {each.name.lower()}": frame(serial.REQUEST_HEAD.pack(each, 258)) for each in serial.Command},
    **{f"serial status {each.name.lower()}": frame(serial.REPLY_HEAD.pack(0x84, 258, each)) for each in serial.Status},
    "serial identity": frame(serial.IDENTITY.pack(*_IDENTITY)),
    "serial load head": frame(serial.LOAD_HEAD.pack(40, 2, 3)),
    "serial run settings": frame(serial.RUN.pack(*_RUN)),
}
