"""GeoJSON points as a site list: a feature's properties are its row."""

import re
from typing import Any

from ranloop.base.message_text import quoted
from ranloop.orchestrator.inputs.columns import parse_title
from ranloop.orchestrator.inputs.formats.documents import cell_text, json_documents, objects
from ranloop.orchestrator.inputs.site_columns import is_position
from ranloop.orchestrator.inputs.table import Table

# WGS 84, and ETRS89 and NAD83, which are within about a metre of it.
_DEGREES = re.compile(r"CRS84|\b(4326|4258|4269)\b")


def as_site_table(table: Table) -> Table:
    """Any file but JSON comes back as it is."""
    documents = json_documents(table)
    if documents is None:
        return table
    features = []
    for document in documents:
        if (crs := document.get("crs")) and not _DEGREES.search(str(crs)):
            raise table.error(None, "is not in degrees of WGS 84; convert it, as with ogr2ogr -t_srs EPSG:4326")
        features += [document] if document.get("type") == "Feature" else objects(document.get("features"))
    if not features:
        raise table.error(None, "is JSON, but has no GeoJSON features; give a FeatureCollection of points, or a table")
    properties = [_properties(feature) for feature in features]
    # The geometry is the position. Properties often repeat it, in another projection.
    titles = [
        title
        for title in dict.fromkeys(title for each in properties for title in each)
        if not is_position(parse_title(0, title))
    ]
    rows = [["longitude", "latitude", *titles]]
    for number, (feature, own) in enumerate(zip(features, properties, strict=True), 1):
        rows.append([*_point(table, number, feature), *(cell_text(own.get(title)) for title in titles)])
    return table.of_records(rows, "GeoJSON", "feature")


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    own = feature.get("properties")
    own = own if isinstance(own, dict) else {}
    return own | {"id": feature["id"]} if "id" in feature and "id" not in map(str.casefold, own) else own


def _point(table: Table, number: int, feature: dict[str, Any]) -> list[str]:
    match feature.get("geometry"):
        case {"type": "Point", "coordinates": [x, y, *_]} | {"type": "MultiPoint", "coordinates": [[x, y, *_]]}:
            return [cell_text(x), cell_text(y)]
        case {"type": str(kind)}:
            raise table.error(None, f"feature {number} is a {quoted(kind)}, and not one point; keep only the cells")
    raise table.error(None, f"feature {number} has no geometry; give it a point, or remove it")
