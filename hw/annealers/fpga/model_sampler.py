"""`fpga-model`: the same driver and the same frames, with the software model in place of a board."""

from ranloop.hw.annealers.fpga.link import Link
from ranloop.hw.annealers.fpga.model import Model
from ranloop.hw.annealers.fpga.sampler import FpgaAnnealer
from ranloop.hw.annealers.fpga.settings import FpgaSettings
from ranloop.hw.annealers.settings import SamplerSettings
from ranloop.hw.fpga.design import Design


class ModelPort:
    def __init__(self, design: Design) -> None:
        self._model, self._baud, self._replies = Model(design), design.baud, b""

    def write(self, data: bytes) -> None:
        self._replies += self._model.advance(data, self._baud)

    def read(self) -> bytes:
        replies, self._replies = self._replies, b""
        return replies

    def close(self) -> None:
        pass


def make(settings: SamplerSettings) -> FpgaAnnealer:
    chosen = settings.fpga or FpgaSettings()
    return FpgaAnnealer("fpga-model", Link("fpga-model", lambda: ModelPort(chosen.model), chosen), chosen)
