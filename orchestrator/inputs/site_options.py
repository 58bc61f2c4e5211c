"""The keys that say how a site list is read."""

from typing import Literal

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import FilePath


class SiteOptions(Section):
    short_for = "file"

    file: FilePath
    """A table with a row for each cell, or GeoJSON with a point for each."""
    sheet: str | None = None
    """The sheet of a workbook; the only one with a table if absent."""
    columns: dict[str, str | None] = Field(default_factory=dict)
    """Your headings for name, x, y, latitude, longitude, azimuth, power, eirp, gain or kind. null ignores one."""
    position_unit: Literal["m", "km", "ft"] | None = None
    """The unit of x and y, where the header does not tell. Metres if absent."""
    azimuth_from: Literal["north", "east"] | None = None
    """Azimuths go clockwise from north, as on a compass, or anticlockwise from east. Needed beside x and y."""
    power_unit: Literal["dbm", "dbw", "w", "mw"] | None = None
    """The unit of the powers, where the header does not tell."""
    merge_colocated: bool = False
    """Of rows with the same position, azimuth and kind, such as a sector's carriers, keep only the first."""
    range_expansion_db: float = Field(6.0, ge=0, le=30)
    """UEs choose their cell as if micro and pico cells were this much stronger."""
