"""Which columns of a site list hold what."""

from collections.abc import Mapping

from ranloop.base.message_text import listed, quoted
from ranloop.orchestrator.inputs.columns import Column, called, choose, find_header, parse_header
from ranloop.orchestrator.inputs.table import Row, Table

KEY = "emulated.site_list"

# For each role, its titles without spaces and units. Those of an earlier group win.
_TITLES = {
    "name": ("cellname", "name", "cell", "cellid", "id", "station", "sitename", "site", "siteid"),
    "latitude": ("latitude lat",),
    "longitude": ("longitude lon long lng",),
    "x": ("x posx xpos positionx xposition east easting",),
    "y": ("y posy ypos positiony yposition north northing",),
    "azimuth": ("azimuth azimut az azi bearing direction dir orientation heading antennaazimuth",),
    "power": ("power pwr tx txpower txpwr ptx transmitpower maxpower maxtxpower outputpower",),
    "eirp": ("eirp",),
    "gain": ("gain antennagain antgain",),
    "kind": ("kind celltype", "type class"),
}
# A title with one of these may be the role's, or something else: an RS power is not the cell's whole power.
_HINTS = {
    "azimuth": {"azimuth", "bearing", "az"},
    "power": {"power", "pwr", "erp", "eirp", "dbm", "dbw", "w", "mw"},
    "gain": {"gain", "dbi"},
    "kind": {"kind"},
}
_UNITS = {
    name: names.split()[0]
    for names in (
        "m metre metres meter meters", "km", "ft feet foot ftus usft", "mi miles", "cm", "mm",
        "deg degree degrees", "rad radians", "dbm", "dbw", "w watt watts", "mw", "kw", "dbi db", "dbd",
    )
    for name in names.split()
}  # fmt: skip


def stem(column: Column) -> str:
    return "".join(word for word in column.words if word not in _UNITS)


def is_position(column: Column) -> bool:
    return any(stem(column) in _TITLES[role][0].split() for role in ("x", "y", "latitude", "longitude"))


def unit_of(column: Column) -> str | None:
    words = (*column.words, (column.unit or "").casefold())
    return next((_UNITS[word] for word in words if word in _UNITS), column.unit)


def find_site_columns(table: Table, named: Mapping[str, str | None]) -> tuple[Row, dict[str, Column]]:
    """The header, and the column of each role that the table has."""
    for role in named.keys() - _TITLES.keys():
        raise table.error(None, f"{KEY}.columns has {quoted(role)}; its keys are {listed(list(_TITLES))}")

    def fit(columns: list[Column]) -> int:
        return sum(
            any(_found(columns, role, named) for role in axis) for axis in (("x", "longitude"), ("y", "latitude"))
        )

    header = find_header(table, fit)
    if header is None:
        raise table.error(None, "has no header; put a row above the data that names the columns: name,x [m],y [m]")
    columns = parse_header(header)
    roles = [role for role in _TITLES if named.get(role) or _found(columns, role, named)]
    # Where a list has both, its plane is the user's own choice of projection.
    plane = {"x", "y"} <= {*roles} and not (named.get("latitude") or named.get("longitude"))
    mapped = not plane and not {"latitude", "longitude"}.isdisjoint(roles)
    position, other = (("latitude", "longitude"), ("x", "y"))[:: 1 if mapped else -1]
    chosen = {
        role: choose(table, header, _found(columns, role, named), role, f"{KEY}.columns.{role}", named.get(role))
        for role in _TITLES
        if role in position or (role in roles and role not in other and not (role == "eirp" and "power" in roles))
    }
    spare = [column for column in columns if column not in chosen.values()]
    for role, hints in _HINTS.items():
        settled = role in chosen or role in named or (role == "power" and "eirp" in chosen)
        if not settled and (near := [column.title for column in spare if hints.intersection(column.words)]):
            raise table.error(
                header.line, f"{quoted(near[0])} may be the {role}; set {KEY}.columns.{role} to it, or to null"
            )
    if "gain" in chosen and unit_of(chosen["gain"]) not in (None, "dbi"):
        raise table.error(header.line, f"{quoted(chosen['gain'].title)} is not in dBi; convert it")
    return header, chosen


def _found(columns: list[Column], role: str, named: Mapping[str, str | None]) -> list[Column]:
    if role in named:
        return called(columns, title) if (title := named[role]) else []
    groups = ([column for column in columns if stem(column) in group.split()] for group in _TITLES[role])
    return next(filter(None, groups), [])
