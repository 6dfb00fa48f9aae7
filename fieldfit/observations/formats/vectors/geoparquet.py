"""The geometry of a Parquet file: as GeoParquet describes it, or in Parquet's own type."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import shapely
from pyarrow.parquet import ParquetFile

from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.sidecars import stated_system
from fieldfit.observations.formats.vectors import features
from fieldfit.observations.options import ReadOptions

_DEFAULT = "OGC:CRS84"


def read(file: ParquetFile, names: list[str], numeric: list[str], options: ReadOptions) -> Columns:
    """Read the primary geometry, and the chosen ones among the columns `names`."""
    described = _geometries(file)
    primary, about = next(iter(described.items()))

    def shapes() -> Iterator[np.ndarray]:
        for batch in file.iter_batches(features.BATCH, columns=[primary]):
            yield _decoded(batch[primary], about.get("encoding", "WKB"))

    layer = features.Layer(
        [name for name in names if name not in described],
        numeric,
        lambda name: file.read([name])[name],
        shapes,
        stated_system(about.get("crs", _DEFAULT), options),
    )
    return features.columns_of(layer, options, or_columns=True)


def _geometries(file: ParquetFile) -> dict[str, dict[str, Any]]:
    """What the file says of each column of geometries. The primary one comes first."""
    metadata = file.metadata.metadata or {}
    if b"geo" in metadata:
        geo = json.loads(metadata[b"geo"])
        return {geo["primary_column"]: {}} | dict(geo["columns"])
    found = {}
    for column in file.schema:
        about = json.loads(column.logical_type.to_json())
        if about["Type"] in ("Geometry", "Geography"):
            system = about.get("crs") or _DEFAULT
            if isinstance(system, str) and system.startswith("projjson:"):
                system = metadata[system.removeprefix("projjson:").encode()].decode()
            system = system.replace("srid:", "EPSG:") if isinstance(system, str) else system
            found[column.name] = {"crs": None if system == "EPSG:0" else system}
    return found


def _decoded(column: pa.Array, encoding: str) -> np.ndarray:
    if encoding == "WKB":
        return np.asarray(shapely.from_wkb(column.to_numpy(zero_copy_only=False), on_invalid="fix"))
    import geopandas

    field = pa.field(
        "shape", column.type, metadata={"ARROW:extension:name": f"geoarrow.{encoding}"}
    )
    table = pa.table([column], schema=pa.schema([field]))
    return np.array(geopandas.GeoDataFrame.from_arrow(table).geometry)
