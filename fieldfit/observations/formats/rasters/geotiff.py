"""GeoTIFF, through GDAL's one driver for it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp

from fieldfit.errors import InputError
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.failures import reading_as
from fieldfit.observations.formats.kinds import signed_kind
from fieldfit.observations.formats.rasters.bands import Raster, check_cells, columns_of
from fieldfit.observations.formats.sidecars import alone, beside, prj_system, stated_system
from fieldfit.observations.grids import Grid
from fieldfit.observations.options import ReadOptions

_CACHE_MEGABYTES = 64  # each block is read once


def read(path: Path, options: ReadOptions) -> Columns:
    """Read the chosen bands."""
    with opened(path, options) as raster:
        return columns_of(raster, options)


@contextmanager
def opened(path: Path, options: ReadOptions) -> Iterator[Raster]:
    """The raster, with none of its pixels read yet."""
    files = {".tif": path, ".tif.aux.xml": beside(path, ".aux.xml"), ".tif.msk": _mask(path)}
    files |= {ending: beside(path, ending) for ending in (".tfw", ".tifw", ".wld")}
    with (
        reading_as("a GeoTIFF"),
        alone(files) as copy,
        warnings.catch_warnings(action="ignore"),  # of no georeference, which gets a note
        rasterio.Env(GDAL_CACHEMAX=_CACHE_MEGABYTES << 20),
        rasterio.open(copy, driver="GTiff") as dataset,
    ):
        _check(dataset)
        a, b, c, d, e, f = dataset.transform[:6]
        grid = Grid(dataset.shape, (a, b, c, d, e, f))
        system = stated_system(dataset.crs, options) or prj_system(path, options)
        notes = []
        if dataset.transform.is_identity and system is None:
            notes.append(f"{path.name} has no georeference, so distances are counted in pixels.")
        pixels = partial(_pixels, dataset, options)
        yield Raster(path.stem, grid, system, _names(dataset), pixels, dataset.units, notes)


def _mask(path: Path) -> Path | None:
    mask = beside(path, ".msk")
    if mask is not None and signed_kind(mask) != "geotiff":
        raise InputError(f"its mask {mask.name} is not a TIFF, and is not opened; move it away")
    return mask


def _check(dataset: Any) -> None:
    # GDAL would open this file, wherever it is, as soon as it looked for a mask.
    if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
        raise InputError("names another file for its overviews, which is not opened; save a copy")
    check_cells(dataset.shape)
    check_cells(
        dataset.block_shapes[0], dataset.count if dataset.interleaving.name == "pixel" else 1
    )
    if dataset.dtypes[0].startswith("complex"):
        raise InputError("holds complex numbers; save their modulus or real part")
    if dataset.transform.is_identity and (dataset.gcps[0] or dataset.rpcs):
        raise InputError(
            "is placed by control points, not on a grid; warp it first, as gdalwarp does"
        )
    if dataset.transform.is_degenerate or not np.isfinite(dataset.transform).all():
        raise InputError("states that its cells have no size; repair its georeference")


def _names(dataset: Any) -> list[str]:
    """Descriptions, where they tell the bands apart. A last band of transparency is a mask."""
    given = [(text or "").strip() for text in dataset.descriptions]
    names = [t if t and given.count(t) == 1 else f"band_{i}" for i, t in enumerate(given, 1)]
    return names[:-1] if len(names) > 1 and dataset.colorinterp[-1] == ColorInterp.alpha else names


def _pixels(dataset: Any, options: ReadOptions, band: int, rows: slice) -> np.ndarray:
    window = (rows.start, rows.stop), (0, dataset.width)
    try:
        stored = dataset.read(band + 1, window=window)
        absent = dataset.read_masks(band + 1, window=window) == 0
    except rasterio.RasterioIOError as error:  # whose own words only point to its cause
        raise OSError(str(error.__cause__ or error).removeprefix("data.tif, ")) from error
    if (nodata := dataset.nodatavals[band]) is not None:  # which a mask would override
        absent |= stored == nodata
    scale, offset = dataset.scales[band], dataset.offsets[band]
    numbers = stored.astype(np.float64)
    if (scale, offset) != (1, 0):
        absent |= np.isin(stored, options.missing_numbers)
        numbers *= scale
        numbers += offset
    numbers[absent] = np.nan
    return np.asarray(numbers)
