"""The band."""

from typing import Any, Literal

from pydantic import Field, model_validator

from ranloop.base.section import Section
from ranloop.hw.radio.numerology import Numerology

_PRESET_RBS = {"4g": 50, "5g": 250}
_NR_DEFAULTS = {"preset": "5g", "rbs": 106}


class Radio(Section):
    preset: Literal["4g", "5g"] = "4g"
    """Sets the default band, the transmit powers and the power model, for LTE or NR. With nr, the default is 5g."""
    standard: Literal["lte", "nr"] = "lte"
    """Sets the cells' slot structure, MCS tables and transport block sizes."""
    scs_khz: Literal[15, 30] = 15
    """The subcarrier spacing. A slot is 1 ms at 15 kHz, and 0.5 ms at 30 kHz, which needs nr."""
    tdd: str | None = Field(None, pattern="^[DSU]{1,80}$")
    """The repeating pattern of downlink, special and uplink slots, such as DDDDDDDSUU. FDD if absent."""
    rbs: int = Field(50, ge=6, le=275)
    """Resource blocks in the band. The default is 106 with nr, or else 250 with the 5g preset."""
    carrier_ghz: float = Field(2.0, ge=0.4, le=6)
    """The carrier frequency, for path loss and Doppler."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_standard_and_preset(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if value.get("standard") == "nr":
            return _NR_DEFAULTS | value
        return {"rbs": _PRESET_RBS.get(str(value.get("preset")), 50), **value}

    @property
    def numerology(self) -> Numerology:
        return Numerology(self.standard, self.scs_khz, self.tdd or "")
