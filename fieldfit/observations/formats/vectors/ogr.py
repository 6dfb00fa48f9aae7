"""A layer that GDAL reads, from a file whose first bytes have shown which driver will open it."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyogrio
import pyogrio.raw
import shapely

from fieldfit.observations import limits
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.choosing import choose_columns
from fieldfit.observations.formats.sidecars import stated_system
from fieldfit.observations.formats.tables import arrow
from fieldfit.observations.formats.vectors import features
from fieldfit.observations.options import ReadOptions


def read_layer(
    path: Path,
    options: ReadOptions,
    layer: str | None = None,
    system: str | None = None,
    encoding: str | None = None,
) -> Columns:
    """Read the geometry and the chosen attributes. `system` is for a layer that states none."""

    def table(**which: object) -> pa.Table:
        return pyogrio.read_arrow(path, layer, encoding, read_geometry=False, **which)[1]

    def fetch(name: str) -> pa.ChunkedArray:
        return table(columns=[name])[name]

    def shapes() -> Iterator[np.ndarray]:
        encoded = pyogrio.raw.read(path, layer, columns=[])[2]
        for start in range(0, len(encoded), features.BATCH):
            yield shapely.from_wkb(encoded[start : start + features.BATCH], on_invalid="fix")

    with warnings.catch_warnings(action="ignore"):  # of measures (M), and of newer versions
        about = pyogrio.read_info(path, layer, encoding, force_feature_count=True)
        limits.check_rows(about["features"])
        names = list(about["fields"])
        numeric = arrow.numeric_names(table(max_features=arrow.SAMPLE_ROWS)) if names else []
        if about["geometry_type"] is None:
            return arrow.columns_of(fetch, choose_columns(names, numeric, options), options)
        system = stated_system(about["crs"], options) or system
        return features.columns_of(features.Layer(names, numeric, fetch, shapes, system), options)
