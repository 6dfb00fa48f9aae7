"""GeoJSON, as one collection or as a feature on each line.

It is not left to GDAL, which fetches any address that a `crs` member gives.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely.geometry

from fieldfit.errors import InputError
from fieldfit.observations import crs, limits
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.failures import reading_as
from fieldfit.observations.formats.kinds import decompressed, marked_encoding
from fieldfit.observations.formats.sidecars import stated_system
from fieldfit.observations.formats.tables import arrow
from fieldfit.observations.formats.vectors import features
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.systems import could_be_degrees

_BETWEEN = re.compile(r"[\s\x1e]*")


def read(path: Path, options: ReadOptions) -> Columns:
    """Read the geometry and the chosen properties."""
    with reading_as("GeoJSON"):
        documents = list(_documents(_text(path, options)))
        found = [feature for document in documents for feature in _features(document)]
        limits.check_rows(len(found))
        if not found:
            raise InputError("holds no features")
        shapes = np.array([_shape(feature.get("geometry")) for feature in found], dtype=object)
        rows = [feature.get("properties") or {} for feature in found]
        names = list(dict.fromkeys(name for row in rows for name in row))
        sample = pa.table({name: _column(rows[: arrow.SAMPLE_ROWS], name) for name in names})
        layer = features.Layer(
            names,
            arrow.numeric_names(sample),
            lambda name: pa.chunked_array([_column(rows, name)]),
            lambda: [shapes],
            _system(documents[0].get("crs"), shapes, options),
        )
        columns = features.columns_of(layer, options)
    columns.heeded.add("encoding")
    return columns


def _text(path: Path, options: ReadOptions) -> str:
    content = bytearray()
    with decompressed(path) as stream:
        while block := stream.read(1 << 24):
            content += block
            limits.check_unpacked(len(content), path.stat().st_size)
    encoding = marked_encoding(path) or options.encoding or "utf-8"
    try:
        return content.decode(encoding)
    except UnicodeError:
        raise InputError(f"is not valid {encoding} text; pass --encoding, such as cp1252") from None


def _documents(text: str) -> Iterator[dict[str, Any]]:
    place, decoder = 0, json.JSONDecoder()
    while (gap := _BETWEEN.match(text, place)) and gap.end() < len(text):
        document, place = decoder.raw_decode(text, gap.end())
        yield document


def _features(document: dict[str, Any]) -> list[dict[str, Any]]:
    if document.get("type") == "FeatureCollection":
        return list(document["features"])
    if document.get("type") == "Feature":
        return [document]
    if "type" in document and ("coordinates" in document or "geometries" in document):
        return [{"geometry": document}]
    raise InputError("is JSON, but not GeoJSON; save the data as that, or as CSV")


def _shape(geometry: dict[str, Any] | None) -> Any:
    if not geometry:
        return None
    if geometry["type"] != "Point":
        return shapely.geometry.shape(geometry)
    place = geometry.get("coordinates") or [None]
    return None if None in place[:2] else shapely.Point([n for n in place[:3] if n is not None])


def _column(rows: list[dict[str, Any]], name: str) -> pa.Array:
    """A property may be a number in one feature and text, such as "<0.5", in another."""
    cells = [row.get(name) for row in rows]
    try:
        if not any(isinstance(cell, list | dict) for cell in cells):
            return pa.array(cells)
    except (pa.ArrowException, OverflowError):
        pass
    return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())


def _system(member: Any, shapes: np.ndarray, options: ReadOptions) -> str | None:
    """WGS 84, unless the file names another, as it could before RFC 7946."""
    if options.crs == "none":
        return None
    if member:
        about = member.get("properties", {}) if isinstance(member, dict) else {"name": member}
        if given := about.get("name") or about.get("code"):
            return stated_system(given, options)
        doubt = "gives its coordinate system as a link, which is not followed"
    elif could_be_degrees(*shapely.get_coordinates(shapes).T):
        return crs.wgs84()
    else:
        doubt = "names no coordinate system, and its points cannot be longitude and then latitude"
    if options.crs is None:
        raise InputError(f"{doubt}; give the system with {options.crs_flag}")
    return None
