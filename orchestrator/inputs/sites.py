"""A site list: each cell's name, position, azimuth, power and kind."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import get_args

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.base.message_text import listed, quoted
from ranloop.base.units import NUMBER
from ranloop.hw.radio.geodesy import east_north_m
from ranloop.hw.radio.layout import ListedCell
from ranloop.hw.radio.power import Kind
from ranloop.orchestrator.inputs.columns import Column, body
from ranloop.orchestrator.inputs.decimals import is_value, read_numbers
from ranloop.orchestrator.inputs.formats.geojson import as_site_table
from ranloop.orchestrator.inputs.site_columns import KEY, find_site_columns, stem, unit_of
from ranloop.orchestrator.inputs.site_options import SiteOptions
from ranloop.orchestrator.inputs.table import Cell, Row, Table, is_missing, read_table
from ranloop.orchestrator.inputs.text import is_garbled

MAX_CELLS = 4000
MAX_NAME_CHARACTERS = 200
MAX_SPAN_KM = 500

_MOST_CARRIERS = 20
_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
_OMNI = {"omni", "omnidirectional"}
_POWER = re.compile(r"(?<=[0-9])\s*(dbm|dbw|mw|w)$", re.IGNORECASE)
_PART = r"([0-9]+(?:[.,][0-9]+)?)\s*"
_DEGREES = re.compile(
    rf"([-nsew]?)\s*{_PART}(?:[°º:\s]\s*(?:{_PART}(?:['′’:\s]\s*(?:{_PART}[\"″”']*)?)?)?)?\s*([nsew]?)"
)


@dataclass(frozen=True, slots=True)
class Listing:
    cells: tuple[ListedCell, ...]
    readings: tuple[str, ...]  # what each column was taken for, in words
    unread: tuple[str, ...]  # the titles of the other columns
    comment_lines: tuple[int, ...]  # under the header, where a cell called #1 would pass for a comment


class SiteList(SiteOptions):
    """A user's own sites, in place of the grid."""

    @cached_property
    def listing(self) -> Listing:
        """The file, read once: the number of cells and their names are asked for all over."""
        return read_site_list(self)


def read_site_list(settings: SiteOptions) -> Listing:
    return _Reader(as_site_table(read_table(settings.file, settings.sheet, f"{KEY}.sheet")), settings).listing()


class _Reader:
    def __init__(self, table: Table, settings: SiteOptions) -> None:
        self._table, self._settings = table, settings
        self._header, self._columns = find_site_columns(table, settings.columns)
        most_rows = MAX_CELLS * (_MOST_CARRIERS if settings.merge_colocated else 1)
        self._rows: list[Row] = list(islice(body(table, self._header), most_rows + 1))
        self._notes: dict[str, str] = {}
        if not self._rows:
            raise table.error(self._header.line, "has no cell under this header; add a row for each")
        listed_rows = len(self._rows)
        if listed_rows <= most_rows and settings.merge_colocated:
            self._rows = [row for row, first in zip(self._rows, self._first_twins(), strict=True) if first is row]
        self._merged = listed_rows - len(self._rows)
        if len(self._rows) > MAX_CELLS:
            raise table.error(None, f"has more than the limit of {MAX_CELLS:,} cells; keep those of one area")

    def listing(self) -> Listing:
        x_m, y_m = self._positions_m().T.tolist()
        gains_dbi = self._numbers("gain")
        self._require(~(abs(gains_dbi - 10) > 40), "gain", "is not from -30 to 50 dBi; fix it")
        optional = (self._azimuths_deg(), self._powers_dbm("power"), self._powers_dbm("eirp"), gains_dbi)
        given = ([None if math.isnan(value) else value for value in each.tolist()] for each in optional)
        cells = tuple(
            ListedCell(*fields) for fields in zip(self._names(), self._kinds(), x_m, y_m, *given, strict=True)
        )
        self._refuse_twins()
        readings = [f"read from {self._table.origin}"] * bool(self._table.origin)
        readings += (f"{role} from {c.title!r}{self._notes.get(role, '')}" for role, c in self._columns.items())
        readings += [f"{self._merged:,} rows merged into cells of the same position and azimuth"] * bool(self._merged)
        used = {column.index for column in self._columns.values()}
        unread = (title for index, title in enumerate(self._header.cells) if title and index not in used)
        comments = (row.line for row in self._table.rows() if row.is_comment and row.line > self._header.line)
        return Listing(cells, tuple(readings), tuple(unread), tuple(comments))

    def _cells(self, role: str) -> list[Cell]:
        column = self._columns.get(role)
        return [Cell(row.line, row.cell(column.index) if column else "") for row in self._rows]

    def _numbers(self, role: str) -> FloatArray:
        return read_numbers(self._table, self._cells(role), role)

    def _require(self, sound: np.typing.ArrayLike, role: str, problem: str) -> None:
        if not np.all(sound):
            line, text = self._cells(role)[int(np.argmin(sound))]
            raise self._table.error(line, f"the {role} {quoted(text)} {problem}")

    def _unit(self, column: Column, known: tuple[str, ...], key: str) -> str | None:
        stated, configured = unit_of(column), getattr(self._settings, key)
        if stated and (stated not in known or configured not in (None, stated)):
            fix = f"remove that, or {KEY}.{key}" if stated in known else f"convert it to {listed(known, 'or')}"
            raise self._table.error(self._header.line, f"{quoted(column.title)} is in {stated}; {fix}")
        return stated or configured

    def _require_degrees(self, column: Column) -> None:
        if unit_of(column) not in (None, "deg"):
            raise self._table.error(self._header.line, f"{quoted(column.title)} is not in degrees; convert it")

    def _positions_m(self) -> FloatArray:
        if "latitude" in self._columns:
            roles, places_m = ("latitude", "longitude"), east_north_m(*map(self._degrees, ("latitude", "longitude")))
        else:
            roles, places_m = ("x", "y"), self._plane_m()
        near = np.linalg.norm(places_m - np.median(places_m, axis=0), axis=1) <= 1000 * MAX_SPAN_KM
        self._require(near, roles[0], f"and its {roles[1]} are over the limit of {MAX_SPAN_KM} km from the others")
        return np.round(places_m, 6) + 0.0  # without -0

    def _plane_m(self) -> FloatArray:
        units = {role: self._unit(self._columns[role], tuple(_METRES), "position_unit") for role in "xy"}
        axes = []
        for role, other in ("xy", "yx"):
            unit = units[role] or units[other] or "m"
            axes.append(self._numbers(role) * _METRES[unit])
            self._require(abs(axes[-1]) < 1e8, role, "is no position; give every cell one")
            self._notes[role] = f" in {unit}"
        if not any(units.values()) and 0 < np.ptp(axes, axis=1).max() < 20:
            raise self._table.error(
                self._header.line,
                "all cells are within 20 of each other, so the positions may be kilometres or degrees; "
                f"set {KEY}.position_unit, or name the columns latitude and longitude",
            )
        return np.column_stack(axes)

    def _degrees(self, role: str) -> FloatArray:
        self._require_degrees(self._columns[role])
        sides, most = ("ns", 90) if role == "latitude" else ("ew", 180)
        degrees = np.array([_angle_deg(text, sides) for _, text in self._cells(role)])
        self._require(abs(degrees) <= most, role, f"is not an angle up to {most}; write it like -8.3964 or 8°23'47\"W")
        return degrees

    def _azimuths_deg(self) -> FloatArray:
        """Anticlockwise from east, and NaN for an omnidirectional antenna."""
        cells = [Cell(line, text.removesuffix("°").strip()) for line, text in self._cells("azimuth")]
        # Planning tools write 360 both for north and for no direction.
        self._require([text != "360" for _, text in cells], "azimuth", "may mean no direction; write 0, or omni")
        cells = [Cell(line, "" if text.casefold() in _OMNI else text) for line, text in cells]
        degrees = read_numbers(self._table, cells, "azimuth")
        if np.isnan(degrees).all():
            return degrees
        self._require(~(abs(degrees) > 360), "azimuth", "is not from -360 to 360 degrees; fix it")
        column = self._columns["azimuth"]
        self._require_degrees(column)
        on_a_map = "x" not in self._columns or stem(self._columns["x"]) == "easting" or stem(column) == "bearing"
        origin = self._settings.azimuth_from or ("north" if on_a_map else None)
        if origin is None:
            raise self._table.error(
                self._header.line,
                f"{quoted(column.title)} may go clockwise from north (y) or anticlockwise from east (x); "
                f"set {KEY}.azimuth_from to north or east",
            )
        self._notes["azimuth"] = ", clockwise from north" if origin == "north" else ", anticlockwise from east"
        return (90 - degrees if origin == "north" else degrees) % 360

    def _powers_dbm(self, role: str) -> FloatArray:
        cells = self._cells(role)
        parts = [_POWER.split(text) for _, text in cells]
        numbers = [Cell(cell.line, number) for cell, (number, *_) in zip(cells, parts, strict=True)]
        fix = f"fix it, or set {KEY}.columns.{role} to null"
        self._require([is_value(text) for _, text in numbers], role, f"is not a number; {fix}")
        values = read_numbers(self._table, numbers, role)
        if np.isnan(values).all():
            return values
        column = self._columns[role]
        usual = self._unit(column, ("dbm", "dbw", "w", "mw"), "power_unit")
        units = np.array([own[0].lower() if own else usual or "" for _, *own in parts])
        if (units[~np.isnan(values)] == "").any():
            raise self._table.error(
                self._header.line,
                f"{quoted(column.title)} may be in dBm or in watts; "
                f"set {KEY}.power_unit, or put the unit in the header, as in power [dBm]",
            )
        linear = np.isin(units, ("w", "mw"))
        self._require(~(linear & (values <= 0)), role, "is not above 0; remove the row of a cell that is off")
        values[linear] = 10 * np.log10(values[linear])
        dbm = values + 30 * np.isin(units, ("w", "dbw"))
        self._require(~((dbm < -40) | (dbm > 90)), role, "is not from -40 to 90 dBm; check its unit")
        self._notes[role] = " in " + listed(sorted({*units.tolist()} - {""})).replace("w", "W").replace("b", "B")
        return dbm

    def _kinds(self) -> list[Kind]:
        known = {kind: kind for kind in get_args(Kind)}
        texts = [text for _, text in self._cells("kind")]
        words = ["macro" if is_missing(text) else re.sub(r"[\s_-]*cell$", "", text.casefold()) for text in texts]
        fix = f"fix it, or set {KEY}.columns.kind to null"
        self._require([word in known for word in words], "kind", f"is not {listed(list(known), 'or')}; {fix}")
        return [known[word] for word in words]

    def _names(self) -> list[str]:
        if "name" not in self._columns:
            return [f"cell-{index}" for index in range(len(self._rows))]
        names = [text for _, text in self._cells("name")]
        self._require([name != "" for name in names], "name", "is empty; give every cell one")
        short = [len(name) <= MAX_NAME_CHARACTERS for name in names]
        self._require(short, "name", f"is longer than the limit of {MAX_NAME_CHARACTERS} characters; shorten it")
        plain = [not re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", name) for name in names]
        self._require(plain, "name", "has a control character; delete it")
        if not self._table.unicode:
            fix = "may be in another code page than Windows-1252; save the table as UTF-8"
            self._require([not is_garbled(name) for name in names], "name", fix)
        if stem(self._columns["name"]).startswith("site") and len(set(names)) < len(names):
            names = [f"{name}-{count}" for name, count in zip(names, _occurrences(names), strict=True)]
        fix = f"give each cell its own, or choose another column with {KEY}.columns.name"
        self._require([count == 1 for count in _occurrences(names)], "name", f"is there twice; {fix}")
        return names

    def _first_twins(self) -> list[Row]:
        """For each row, the first with its position, azimuth and kind."""
        azimuths_deg = np.nan_to_num(self._azimuths_deg(), nan=-1.0).tolist()
        antennas = zip(*self._positions_m().T.tolist(), azimuths_deg, self._kinds(), strict=True)
        firsts: dict[object, Row] = {}
        return [firsts.setdefault(antenna, row) for antenna, row in zip(antennas, self._rows, strict=True)]

    def _refuse_twins(self) -> None:
        for row, first in zip(self._rows, self._first_twins(), strict=True):
            if first is not row:
                raise self._table.error(
                    row.line,
                    f"has the position and the azimuth of {self._table.place(first.line)}, so one of them would serve "
                    f"nobody; give sectors their azimuths, or set {KEY}.merge_colocated",
                )


def _occurrences(names: list[str]) -> list[int]:
    """For each name, how often it has stood so far."""
    seen, counts = Counter[str](), []
    for name in names:
        seen[name] += 1
        counts.append(seen[name])
    return counts


def _angle_deg(text: str, sides: str) -> float:
    """From decimal degrees, or degrees, minutes and seconds. `sides` are the letters for positive and negative."""
    if re.fullmatch(NUMBER, decimal := text.replace(",", ".")):
        return float(decimal)
    match = _DEGREES.fullmatch(text.casefold().replace("−", "-").removeprefix("+"))
    if match is None or (side := match[1] + match[5]) not in ("", "-", *sides):
        return math.nan
    whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.group(2, 3, 4))
    if minutes >= 60 or seconds >= 60:
        return math.nan
    return (whole + minutes / 60 + seconds / 3600) * (-1 if side in ("-", sides[1]) else 1)
