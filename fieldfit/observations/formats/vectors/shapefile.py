"""Shapefiles: shapes in a .shp, their index in a .shx, attributes in a .dbf, a system in a .prj."""

import struct
from pathlib import Path

from fieldfit.errors import InputError
from fieldfit.observations import limits
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.failures import reading_as
from fieldfit.observations.formats.sidecars import alone, beside, no_prj_notes, prj_system
from fieldfit.observations.formats.vectors.ogr import read_layer
from fieldfit.observations.options import ReadOptions

_HEADER, _INDEX_ENTRY = 100, 8  # bytes
_TOGETHER = "copy all the files of the shapefile into one folder or zip"


def read(path: Path, options: ReadOptions) -> Columns:
    """Read the points and the chosen attributes."""
    index, table = beside(path, ".shx"), beside(path, ".dbf")
    if index is None:
        raise InputError(f"has no {path.stem}.shx beside it, the index of its shapes; {_TOGETHER}")
    if table is None and not options.sites_only and options.value != "z":
        raise InputError(f"has no {path.stem}.dbf beside it, which holds the values; {_TOGETHER}")
    files = {".shp": path, ".shx": index, ".dbf": table, ".cpg": beside(path, ".cpg")}
    with reading_as("a shapefile"), alone(files) as copy:
        _check_sizes(path, index, table)
        columns = read_layer(copy, options, None, prj_system(path, options), options.encoding)
    columns.notes += no_prj_notes(path, options)
    columns.heeded.add("encoding")
    return columns


def _check_sizes(shapes: Path, index: Path, table: Path | None) -> None:
    """GDAL would take what is cut off, or has no partner, for missing data."""
    stated = {file: 2 * struct.unpack(">24xI", _start(file, 28))[0] for file in (shapes, index)}
    count = rows = (stated[index] - _HEADER) // _INDEX_ENTRY
    if table is not None:
        rows, header, width = struct.unpack("<4xIHH", _start(table, 12))
        stated[table] = header + rows * width
    limits.check_rows(max(count, rows))
    for file, size in stated.items():
        if file.stat().st_size < size:
            raise InputError(f"{file.name} is shorter than its header says; copy it again")
    if rows != count:
        raise InputError(f"has {count:,} shapes, but its .dbf has {rows:,} rows; export it again")


def _start(path: Path, size: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(size).ljust(size, b"\0")
