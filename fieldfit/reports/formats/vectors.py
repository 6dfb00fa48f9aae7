"""Rows that have a point or a polygon each, as GeoPackage or GeoParquet."""

import io
import json
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fieldfit.errors import InputError
from fieldfit.files import ending, writing

LONLAT = "EPSG:4326"
MOST_FIELDS = 1_990  # of a GeoPackage: SQLite takes 2,000 columns
POINTS_AT_ONCE = 65_536


class Shapes(NamedTuple):
    """A geometry for each row, as WKB, all of one `kind`, in the system `crs` if it is known."""

    wkb: pa.ChunkedArray
    kind: str
    crs: str | None

    @classmethod
    def points(cls, coords: np.ndarray, crs: str | None) -> "Shapes":
        """A row of `coords`, (rows, 2), that lacks a number has no geometry."""
        import shapely

        parts = np.split(coords, range(POINTS_AT_ONCE, len(coords), POINTS_AT_ONCE))
        each = (np.where(np.isfinite(xy).all(axis=1), shapely.points(xy), None) for xy in parts)
        return cls(pa.chunked_array(map(shapely.to_wkb, each), pa.binary()), "Point", crs)

    @classmethod
    def polygons(cls, shapes: Iterable[Any], crs: str | None) -> "Shapes":
        """From shapely's polygons and multipolygons, since a layer has one kind."""
        import shapely

        wkb = [shapely.multipolygons(shapely.get_parts(shape)).wkb for shape in shapes]
        return cls(pa.chunked_array([wkb], pa.binary()), "MultiPolygon", crs)


def system_of(crs: str | None, geographic: bool) -> str | None:
    """Longitudes and latitudes that state no system are taken for WGS 84."""
    return crs or (LONLAT if geographic else None)


def check_fields(path: Path, names: list[str]) -> None:
    """Raise unless the file can take columns of these `names`."""
    if ending(path) != ".gpkg":
        return
    if len(names) > MOST_FIELDS:
        raise InputError(
            f"a GeoPackage takes {MOST_FIELDS:,} columns, not {len(names):,}; write a .parquet"
        )
    folded = [name.lower() for name in names]
    if twins := [name for name in names if folded.count(name.lower()) > 1]:
        raise InputError(
            f"a GeoPackage cannot tell the column '{twins[0]}' from '{twins[-1]}'; rename yours"
        )


def write_points(
    path: Path,
    columns: Mapping[str, Any],
    coords: np.ndarray,
    crs: str | None,
    provenance: Mapping[str, Any],
) -> None:
    """NaN becomes null. With no `crs`, a .parquet is a plain table, as it has no place on Earth."""
    table = pa.table({name: pa.array(columns[name], from_pandas=True) for name in columns})
    plain = crs is None and path.suffix.lower() == ".parquet"
    write_features(path, table, None if plain else Shapes.points(coords, crs), provenance)


def write_features(
    path: Path, table: pa.Table, shapes: Shapes | None, provenance: Mapping[str, Any]
) -> None:
    """In the format of the name's ending, with the `provenance` as JSON under the key fieldfit."""
    check_fields(path, table.column_names)
    metadata = {"fieldfit": json.dumps(provenance)}
    with writing(path) as draft:
        if shapes is None:
            pq.write_table(table.replace_schema_metadata(metadata), draft)
        elif ending(path) == ".gpkg":
            _write_geopackage(draft, path.stem, table, shapes, metadata)
        else:
            _write_geoparquet(draft, table, shapes, metadata)


def _write_geoparquet(
    path: Path, table: pa.Table, shapes: Shapes, metadata: dict[str, str]
) -> None:
    from pyproj import CRS

    name, crs = _spare("geometry", table), shapes.crs and CRS(shapes.crs).to_json_dict()
    described = {"encoding": "WKB", "geometry_types": [shapes.kind], "crs": crs}
    geo = {"version": "1.0.0", "primary_column": name, "columns": {name: described}}
    table = table.append_column(name, shapes.wkb)
    pq.write_table(table.replace_schema_metadata(metadata | {"geo": json.dumps(geo)}), path)


def _write_geopackage(
    path: Path, layer: str, table: pa.Table, shapes: Shapes, metadata: dict[str, str]
) -> None:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError
    from pyogrio.util import vsi_path

    table = pa.table(dict(zip(table.column_names, map(_flat, table.columns), strict=True)))
    name, reserved = _spare("geom", table), layer.lower().startswith(("gpkg", "sqlite_"))
    # pyogrio would take a path with a ! in it for one within an archive.
    target = path if vsi_path(str(path)) == str(path) else io.BytesIO()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.write_arrow(
                table.append_column(name, shapes.wkb),
                target,
                layer=layer if layer[0].isalnum() and not reserved else "results",
                driver="GPKG",
                geometry_name=name,
                geometry_type=shapes.kind,
                crs=shapes.crs,
                layer_metadata=metadata,
                dataset_options={"VERSION": "1.2"},  # older readers warn of a later one
                layer_options={"FID": _spare("fid", table), "GEOMETRY_NAME": name},
            )
    except (DataLayerError, DataSourceError) as error:
        raise OSError(str(error)) from None
    if isinstance(target, io.BytesIO):
        path.write_bytes(target.getbuffer())


def _flat(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Lists are joined as in CSV, and a column with no value at all becomes one of text."""
    if pa.types.is_list(column.type):
        return pc.binary_join(column.cast(pa.list_(pa.string())), ";")
    return column.cast(pa.string()) if pa.types.is_null(column.type) else column


def _spare(name: str, table: pa.Table) -> str:
    return _spare(f"{name}_", table) if name in map(str.lower, table.column_names) else name
