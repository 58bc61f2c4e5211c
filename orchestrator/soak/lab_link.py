"""A soak's end of its connection to the lab of real cells: the lab's clock, and the killing of its modems."""

from pathlib import Path
from typing import Any

from ranloop.base.errors import RunError
from ranloop.orchestrator.child import Channel
from ranloop.orchestrator.radios.modem_faults import Clock, Kill, Recovered, Restart, connect_to_lab
from ranloop.orchestrator.soak.radio_time import READING_EVERY_S


class LabLink:
    def __init__(self, folder: Path, epoch_ns: int) -> None:
        try:
            self._channel = Channel(connect_to_lab(folder))
        except OSError:
            raise RunError("the soak's lab ended as it began; see logs/oai_lab.log in the run folder") from None
        self._epoch_ns = epoch_ns
        self._readings: list[tuple[float, float]] = []
        self._newest = 0.0, 0.0
        self._killed: dict[str, Any] | None = None  # the record of the fault that the lab has yet to recover from

    @property
    def radio_s(self) -> float:
        return self._newest[1]

    @property
    def ready(self) -> bool:
        """Whether it runs, with every UE attached."""
        return bool(self._readings) and self._killed is None

    @property
    def readings(self) -> list[tuple[float, float]]:
        """Wall time and radio time, in seconds from the start."""
        return [*self._readings, self._newest]

    def listen(self) -> None:
        while messages := self._channel.receive():
            for message in messages:
                self._read_clock(message.clock if isinstance(message, Recovered) else message)
                if isinstance(message, Recovered) and self._killed is not None:
                    self._killed |= {
                        "attached_s": self._newest[0],
                        "attached_radio_s": self.radio_s,
                        "ues": message.ues,
                        "lost_packets": message.lost_packets,
                        "ttis_off_air": message.ttis_off_air,
                    }
                    self._killed = None

    def kill(self, kill: Kill, made: dict[str, Any]) -> None:
        """`made` is the soak's record of the fault. It is completed as the lab recovers."""
        self._channel.send(kill)
        self._killed = made
        made |= {"cells": kill.cells, "struck": int(not self._channel.closed)}

    def restart(self) -> None:
        self._channel.send(Restart())
        if self._killed is not None:
            self._killed["restarted_radio_s"] = self.radio_s

    def close(self) -> None:
        self._channel.close()

    def _read_clock(self, clock: Clock) -> None:
        self._newest = round((clock.at_ns - self._epoch_ns) / 1e9, 3), round(clock.radio_s, 3)
        if not self._readings or self._newest[0] >= self._readings[-1][0] + READING_EVERY_S:
            self._readings.append(self._newest)
