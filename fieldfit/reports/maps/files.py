"""The files that a map run leaves behind."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fieldfit.observations.cells import Grid
from fieldfit.reports.formats.vectors import LONLAT, Shapes, write_features
from fieldfit.reports.maps.layers import MapInfo, drawn, make_layers, parameters_of, unit_of
from fieldfit.reports.maps.outlines import flatten
from fieldfit.reports.maps.page import page_outlines, render_page
from fieldfit.reports.maps.pictures import Canvas, write_pictures
from fieldfit.version import __version__

__all__ = ["MapInfo", "Outlines", "write_map"]

FORMAT_VERSION = 1

_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class Outlines:
    """The cells' shapes, sorted by name, as each file wants them. No estimate is needed."""

    def __init__(self, cells: Iterable[str], resolution: int) -> None:
        grid = Grid(resolution)
        shapes = [flatten(grid.boundary(cell)) for cell in sorted(cells)]
        self.polygons = Shapes.polygons(shapes, LONLAT)
        self.geometries = [_json(shape.__geo_interface__) for shape in shapes]
        self.page, self.canvas = page_outlines(shapes, resolution), Canvas(shapes)


def write_map(
    folder: Path, cells: pd.DataFrame, info: MapInfo, outlines: Outlines | None = None
) -> None:
    """Write the cells in three formats, report.html and PNG maps into an existing folder.

    `cells` has a row for each cluster: `cell`, `lon`, `lat`, `n_cell` and the columns of a fit.
    Any other column is kept, after those.
    """
    table = _typed_table(cells)
    provenance = _provenance(list(cells), info)
    outlines = outlines or Outlines(cells["cell"], info.resolution)
    for name in "cells.parquet", "cells.gpkg":
        write_features(folder / name, table, outlines.polygons, provenance)
    _write_geojson(folder / "cells.geojson", table, outlines.geometries, provenance)

    cells = table.to_pandas()
    layers = make_layers(cells, info)
    (folder / "report.html").write_text(render_page(cells, outlines.page, layers, info), "utf-8")
    write_pictures(folder, outlines.canvas, layers, info)


def _typed_table(cells: pd.DataFrame) -> pa.Table:
    """Fixed types and order, which hold even when every estimate is null and no flag is set."""
    ends, counts = ("", "_lower", "_upper"), ["n_outliers"] * ("n_outliers" in cells)
    estimates = [name + end for name in parameters_of(list(cells)) for end in ends]
    types = {
        "cell": pa.string(),
        **dict.fromkeys(["lon", "lat"], pa.float64()),
        **dict.fromkeys(["n_cell", "n", "n_used"], pa.int64()),
        **dict.fromkeys(estimates, pa.float64()),
        **dict.fromkeys(counts, pa.int64()),
        "flags": pa.list_(pa.string()),
    }
    cells = cells.sort_values("cell").astype(dict.fromkeys(counts, "Int64"))
    cells["flags"] = [[str(flag) for flag in flags] for flags in cells["flags"]]
    cells[estimates] = cells[estimates].to_numpy(float, na_value=np.nan)
    names = [*types, *(name for name in cells if name not in types)]
    return pa.table(
        {name: pa.array(cells[name].tolist(), types.get(name), from_pandas=True) for name in names}
    )


def _provenance(columns: list[str], info: MapInfo) -> dict[str, object]:
    parameters, pictures = parameters_of(columns), drawn(columns, info.parameters, info.covariates)
    mean = {"trend": info.trend, "covariates": list(info.covariates)}
    return {
        "format_version": FORMAT_VERSION,
        "fieldfit_version": __version__,
        "model": info.model,
        "grid": "ISEA3H",
        "resolution": int(info.resolution),
        "sources": [str(source) for source in info.sources],
        "simulated": info.simulated,
        "detrend": info.detrend,
        **(mean if info.covariates or info.trend != "none" else {}),
        "value_name": info.value_name,
        "units": {name: unit_of(name, info) for name in parameters},
        **({"pictures": pictures} if pictures != parameters else {}),
        "dropped": {reason: int(count) for reason, count in info.dropped.items()},
    }


def _write_geojson(
    path: Path, table: pa.Table, geometries: list[str], provenance: dict[str, object]
) -> None:
    features = ",".join(
        _with({"type": "Feature", "id": row["cell"], "properties": row}, "geometry", geometry)
        for row, geometry in zip(table.to_pylist(), geometries, strict=True)
    )
    collection = {"type": "FeatureCollection", "fieldfit": provenance}
    path.write_text(_with(collection, "features", f"[{features}]") + "\n")


def _with(members: dict[str, Any], name: str, encoded: str) -> str:
    """A JSON object whose last member is `encoded` already."""
    return f'{_json(members)[:-1]},"{name}":{encoded}}}'
