"""What kind of file a path is, by its first bytes rather than its name wherever they tell."""

import bz2
import codecs
import gzip
import importlib
import lzma
import re
from pathlib import Path
from typing import IO, Any

from fieldfit.errors import InputError
from fieldfit.observations.formats.failures import reading_as

_READERS = {
    "text": "tables.text",
    "parquet": "tables.parquet",
    "workbook": "tables.workbook",
    "geopackage": "vectors.geopackage",
    "shapefile": "vectors.shapefile",
    "geojson": "vectors.geojson",
    "geotiff": "rasters.geotiff",
    "ascii_grid": "rasters.ascii_grid",
    "netcdf": "netcdf.reader",
    "rdata": "r.reader",
}
_SIGNATURES = {
    "parquet": (b"PAR1",),
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "workbook": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "geotiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "geopackage": (b"SQLite format 3\0",),
    "shapefile": (b"\0\0\x27\x0a",),
}
_OPENINGS = {  # each is more than a title above a table could be
    "geojson": re.compile(r'[\s\x1e]*\{\s*"[^"]*"\s*:(?!.*\}\s*\n\s*"?[\w#])'),
    "ascii_grid": re.compile(r"\s*(ncols|nrows)\s+\d+\s*[\r\n]\s*\w+[ \t]+[-+.\d]", re.IGNORECASE),
}
_XML = re.compile(r"\s*(<!--.*?-->\s*)?<(\?xml|VRT|OGR|GDAL|kml|wfs|WFS|WMS|WMT|WCS)", re.DOTALL)
_R_SUFFIXES = (".rda", ".rdata", ".rds")
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def kind_of(path: Path) -> str:
    """Such as "geotiff"."""
    if (suffix := path.suffix.lower()) in _SHAPEFILE_PARTS:
        raise InputError("is only a part of a shapefile or grid; pass its .shp or .asc file")
    if kind := signed_kind(path):
        return kind
    if suffix in _R_SUFFIXES:
        return "rdata"
    with reading_as("text"), decompressed(path) as stream:
        start = stream.read(4096).decode(marked_encoding(path) or "latin-1", "ignore")
    if _XML.match(start):
        raise InputError(
            "is XML, such as a virtual data set (VRT) or a web service's, which can name other "
            "files and addresses and is not read; save the data as a GeoTIFF or a GeoPackage"
        )
    return next((kind for kind, opening in _OPENINGS.items() if opening.match(start)), "text")


def reader_of(kind: str) -> Any:
    """The module with `read`. Only that one is imported: their libraries are slow to load."""
    return importlib.import_module(f"{__package__}.{_READERS[kind]}")


def signed_kind(path: Path) -> str | None:
    """The kind of a binary file."""
    try:
        with path.open("rb") as stream:
            start = stream.read(16)
    except OSError as error:
        raise InputError(str(error.strerror).lower()) from None
    return next((kind for kind, marks in _SIGNATURES.items() if start.startswith(marks)), None)


def decompressed(path: Path) -> IO[bytes]:
    """The file's bytes, through gzip, bzip2 or xz if need be."""
    with path.open("rb") as stream:
        start = stream.read(6)
    for signature, compression in _COMPRESSIONS.items():
        if start.startswith(signature):
            return compression.open(path, "rb")
    return path.open("rb")


def marked_encoding(path: Path) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of unmarked UTF-16."""
    with decompressed(path) as stream:
        start = stream.read(512)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
