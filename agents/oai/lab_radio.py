"""A real cell in the lab, where it is also known what its UEs were offered, and what reached them."""

from pathlib import Path
from time import monotonic_ns
from typing import Any

import numpy as np

from ranloop.agents.oai.traffic_log import BYTES, DELAY_US, EVENT, UE, UPLINK, Event, TrafficLog
from ranloop.agents.radio import Radio, Tti
from ranloop.base.arrays import AnyArray, FloatArray, IntArray


class LabRadio:
    """Adds to the samples and counters of `radio`, and leaves all else to it."""

    def __init__(self, radio: Radio, traffic_log: Path) -> None:
        self._radio, self._log = radio, TrafficLog(traffic_log)
        self._sampled_ns = self._newest_ns = 0  # the wall clock at the last TTI of the last sample, and at the newest
        self._sent = self._energies()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._radio, name)

    def step(self, tti: int) -> Tti | None:
        done = self._radio.step(tti)
        if not self._sampled_ns:
            self._sampled_ns, self._sent = monotonic_ns(), self._energies()
            self._log.begin()
        if done:
            self._newest_ns = done.started_ns
        return done

    def sample(self, ttis: int) -> tuple[dict[str, AnyArray], AnyArray]:
        columns, sinr_db = self._radio.sample(ttis)
        # By the time of the cell's TTIs, so that an agent that lags behind still puts each packet in its interval.
        rows, length_us = self._log.read(self._newest_ns), ttis * self._radio.capabilities.slot_ns / 1000
        down, up = ([rows[(rows[:, UPLINK] == way) & (rows[:, EVENT] == event)] for event in Event] for way in (0, 1))
        figures = {
            "lab.sent_mbps": columns["carried_mbps"][0],
            "lab.slowdown": (self._newest_ns - self._sampled_ns) / 1000 / length_us,
            **self._powers(),
        }
        for event, name in zip(Event, ("offered", "dropped", "carried"), strict=True):
            figures[f"{name}_mbps"] = 8 * down[event][:, BYTES].sum() / length_us
            figures[f"lab.uplink_{name}_mbps"] = 8 * up[event][:, BYTES].sum() / length_us
        if len(up[Event.DELIVERED]):
            figures["lab.uplink_delay_ms"] = up[Event.DELIVERED][:, DELAY_US].mean() / 1000
        self._sampled_ns = self._newest_ns
        delays_us, packets = np.unique(down[Event.DELIVERED][:, DELAY_US], return_counts=True)
        columns |= {name: np.array([figure], float) for name, figure in figures.items()}
        columns["packet_delays"] = np.stack([np.zeros_like(packets), delays_us, packets], axis=1)
        return columns | self._by_ue(columns, down[Event.OFFERED], down[Event.DELIVERED]), sinr_db

    def counters(self) -> dict[str, int]:
        header = self._log.header
        own = {"clipped_values": int(header["clipped"]), "modem_stalls": int(header["stalls"])}
        return {**self._radio.counters(), **own, "traffic_rows_missed": self._log.missed}

    def close(self, run_ended: bool = True) -> None:
        self._radio.close(run_ended)
        self._log.close()

    def _by_ue(self, columns: dict[str, AnyArray], offered: IntArray, delivered: IntArray) -> dict[str, AnyArray]:
        """The lab's UEs alone, in order of attachment. The base station may also list attempts that came to nothing."""
        rntis = self._log.ues["rnti"].copy()

        def total(rows: IntArray, column: int) -> IntArray:
            return np.bincount(rows[:, UE], rows[:, column], len(rntis)).astype(np.int64)

        packets = np.bincount(delivered[:, UE], minlength=len(rntis))
        same = rntis[:, None] == columns["ue_rnti"]
        theirs = {name: np.where(same, each, 0).sum(axis=1) for name, each in columns.items() if name[:3] == "ue_"}
        own = {
            "ue_rnti": rntis,
            "ue_offered_bits": 8 * total(offered, BYTES),
            "ue_carried_bits": 8 * total(delivered, BYTES),
            "ue_packets": packets,
            "ue_delay_ms": total(delivered, DELAY_US) / 1000 / np.where(packets > 0, packets, np.nan),
            "ue_slice": np.where(same.any(axis=1), theirs["ue_slice"], -1),
        }
        return {name: values[None] for name, values in (theirs | own).items()}

    def _energies(self) -> FloatArray:
        return np.vstack([self._log.header["sent"], self._log.ues["sent"]])

    def _powers(self) -> dict[str, float]:
        """Of each modem while it sent, over that of a full band."""
        before, self._sent = self._sent, self._energies()
        names = ["lab.tx_db", *(f"lab.ue_{rank}_tx_db" for rank in range(len(self._log.ues)))]
        return {
            name: 10 * np.log10(energy / samples)
            for name, (energy, samples) in zip(names, self._sent - before, strict=True)
            if energy > 0 and samples > 0
        }
