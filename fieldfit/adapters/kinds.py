"""Which calls are more than plain arrays. Every call passes here, so nothing is imported."""

from typing import Any

import numpy as np


def library(given: Any) -> str:
    """That of its class, or of the first base class that is not a user's own."""
    names = (kind.__module__.partition(".")[0] for kind in type(given).__mro__)
    return next(
        (name for name in names if name in ("geopandas", "pandas", "xarray", "shapely")), ""
    )


def has_geometry(given: Any) -> bool:
    """Whether it is from GeoPandas or shapely, or a list, array or Series of shapes."""
    if type(given) is np.ndarray and given.dtype.kind != "O":
        return False
    if isinstance(given, np.ndarray | list | tuple) or hasattr(type(given), "iloc"):
        dtype = getattr(given, "dtype", object)
        if library(given) == "geopandas" or str(getattr(dtype, "name", "")) == "geometry":
            return True
        if dtype != np.dtype(object) or getattr(given, "ndim", 1) != 1:
            return False
        return library(next((cell for cell in given if cell is not None), None)) == "shapely"
    return library(given) in ("shapely", "geopandas")


def is_table(given: Any) -> bool:
    """Whether it is a DataFrame."""
    return hasattr(type(given), "columns") and library(given) in ("pandas", "geopandas")


def is_labelled(coords: Any, values: Any) -> bool:
    """Whether the data are other than (n, 2) coordinates beside their values."""
    if type(coords) is np.ndarray and coords.ndim == 2:
        return False
    named = values is None or isinstance(values, str)
    if is_table(coords):
        listed = isinstance(values, list) and all(isinstance(one, str) for one in values)
        named = named or (listed and any(one in coords.columns for one in values))
        return named or len(coords.columns) > 2 or "geometry" in coords or has_geometry(coords)
    if library(coords) == "xarray":
        return named or not hasattr(type(coords), "shape") or is_raster(coords)
    return has_geometry(coords)


def is_raster(given: Any) -> bool:
    """Whether it is from xarray, and not just a list of (m, 2) coordinates."""
    if not hasattr(type(given), "dims") or library(given) != "xarray":
        return False
    on_axes = len(given.coords) > 0 and set(given.dims) in ({"x", "y"}, {"lon", "lat"})
    return on_axes or getattr(given, "shape", ())[1:] != (2,)
