"""An agent's power meters, shared out over its cells."""

from collections.abc import Sequence

import numpy as np

from ranloop.agents.protocol.messages import MeterSetup
from ranloop.base.arrays import AnyArray
from ranloop.base.errors import InputError
from ranloop.hw.meters.meter import Meter, MeterError
from ranloop.hw.meters.poller import Poller
from ranloop.hw.meters.rapl import Rapl
from ranloop.hw.meters.scpi import Scpi


def open_meter(setup: MeterSetup) -> Meter:
    return Scpi(setup.instrument) if setup.instrument else Rapl(setup.powercap)


class Metering:
    def __init__(self, setups: Sequence[MeterSetup]) -> None:
        self._meters: list[tuple[str, AnyArray, Poller]] = []
        for setup in setups:
            try:
                poller = Poller(open_meter(setup), setup.interval_s)
            except MeterError as error:
                self.close()
                raise InputError(f"{setup.place}: {error}") from None
            self._meters.append((f"meter.{setup.source}_w", np.array(setup.shares), poller))

    def start(self) -> None:
        """What set-up drew is no part of the run."""
        for _, _, poller in self._meters:
            poller.forget()

    def columns(self) -> dict[str, AnyArray]:
        """Meters of one kind on one cell add up, and the sum is unknown if any of them is."""
        watts: dict[str, AnyArray] = {}
        covered: dict[str, AnyArray] = {}
        for name, shares, poller in self._meters:
            watts[name] = watts.get(name, 0) + np.where(shares > 0, shares * poller.take_w(), 0)
            covered[name] = covered.get(name, False) | (shares > 0)
        return {name: np.where(covered[name], watts[name], np.nan) for name in watts}

    def counters(self) -> dict[str, int]:
        return {"meter_failures": sum(poller.failures for _, _, poller in self._meters)} if self._meters else {}

    def close(self) -> None:
        for _, _, poller in self._meters:
            poller.close()
