"""GeoPackage: layers of features in an SQLite database."""

import sqlite3
from contextlib import closing
from pathlib import Path

from fieldfit.errors import InputError
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.choosing import choose_table
from fieldfit.observations.formats.failures import reading_as
from fieldfit.observations.formats.sidecars import alone
from fieldfit.observations.formats.vectors.ogr import read_layer
from fieldfit.observations.options import ReadOptions

# GDAL's own virtual tables and SQL functions can open other files and addresses.
_OUTWARD = ("virtualogr", "ogr_geocode", "ogr_datasource_load", "gdal_get_")


def read(path: Path, options: ReadOptions) -> Columns:
    """Read the one layer of features, or the one named by --table."""
    with reading_as("a GeoPackage"), alone({".gpkg": path}) as copy:
        kinds = _contents(copy)
        tables = [name for name in kinds if kinds[name] in ("features", "attributes", "aspatial")]
        if kinds and not tables:
            raise InputError("holds only tiles of rasters; save the one you need as a GeoTIFF")
        spatial = [name for name in tables if kinds[name] == "features"] or tables
        is_named = options.wanted_table in tables
        columns = read_layer(
            copy, options, choose_table(tables if is_named else spatial, "layer", options)
        )
    columns.heeded.add("table")
    return columns


def _contents(path: Path) -> dict[str, str]:
    """The kind of each table."""
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
        schema = dict(database.execute("SELECT name, lower(sql) FROM sqlite_master"))
        if "gpkg_contents" not in schema:
            raise InputError("is an SQLite database, but not a GeoPackage; save its table as one")
        for name, definition in schema.items():
            if any(word in (definition or "") for word in _OUTWARD):
                raise InputError(f"'{name}' draws on other files, which are not opened; drop it")
        return dict(database.execute("SELECT table_name, data_type FROM gpkg_contents"))
