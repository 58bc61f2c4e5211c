"""What controllers may observe of a base station: its newest TTI, and totals since the agent came."""

import math
from collections.abc import Sequence

import numpy as np

from ranloop.agents.oai.uplink import uplink_snr_db
from ranloop.base.arrays import AnyArray
from ranloop.hw.oai.order import UES
from ranloop.hw.oai.ring import UNKNOWN, Record, Ue


class Observations:
    def __init__(self) -> None:
        self.ues: Sequence[Ue] = ()
        self._ttis = self._sent_bytes = self._backlog_bytes = self._used_rbs = 0
        self._ue_sent_bytes: dict[int, int] = {}  # by RNTI, as is the size of its last uplink grant
        self._uplink_rbs: dict[int, int] = {}

    def set_ues(self, rntis: Sequence[int]) -> None:
        self._ue_sent_bytes = {rnti: self._ue_sent_bytes.get(rnti, 0) for rnti in rntis}
        self._uplink_rbs = {rnti: self._uplink_rbs.get(rnti, 0) for rnti in rntis}

    def add(self, record: Record) -> None:
        self.ues = record.ues
        self._ttis += 1
        self._sent_bytes += record.sent_bytes
        self._backlog_bytes += record.backlog_bytes
        self._used_rbs += record.used.bit_count()
        for ue in record.ues:
            self._ue_sent_bytes[ue.rnti] += ue.sent_bytes
            if ue.uplink_rbs:
                self._uplink_rbs[ue.rnti] = ue.uplink_rbs

    def observe(self, name: str) -> AnyArray:
        match name:
            case "total_ttis":
                return np.array([self._ttis], np.int64)
            case "total_carried_bytes":
                return np.array([self._sent_bytes], np.int64)
            case "total_backlog_bytes":
                return np.array([self._backlog_bytes], np.int64)
            case "total_power_rbs":
                return np.array([self._used_rbs], float)
            case "ue_total_carried_bytes":
                return _padded([self._ue_sent_bytes[ue.rnti] for ue in self.ues], np.int64)
            case "ue_uplink_snr_db":
                return _padded([uplink_snr_db(ue, self._uplink_rbs[ue.rnti]) for ue in self.ues], float)
            case "ue_uplink_headroom_db":
                tenths = [ue.uplink_headroom_tenths for ue in self.ues]
                return _padded([math.nan if each == UNKNOWN else each / 10 for each in tenths], float)
        return _padded([getattr(ue, name.removeprefix("ue_")) for ue in self.ues], np.int64)


def _padded(values: Sequence[float], dtype: type) -> AnyArray:
    row: AnyArray = np.zeros((1, UES), dtype)
    row[0, : len(values)] = values
    return row
