"""DataFrames, with a geometry or with columns of coordinates, and shapely's points."""

import json
from copy import copy as shallow_copy
from typing import Any

import numpy as np
import pandas as pd

from fieldfit.adapters.kinds import has_geometry, is_table, library
from fieldfit.adapters.layout import Layout, plain_cells
from fieldfit.dataset import as_coords
from fieldfit.errors import InputError
from fieldfit.observations import crs
from fieldfit.observations.formats.choosing import (
    NoCoordinatesError,
    choose_coordinates,
    choose_value,
)
from fieldfit.observations.names import AXES, is_usual, listed, spelled, unit_in
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.records import widen


class Table(Layout):
    """A row for each observation. `placing` are the columns that say where it is."""

    def __init__(self, given: Any, options: ReadOptions) -> None:
        self.frame = frame = _with_levels(_as_frame(given), options)
        self._units = noted(frame).get("units", {})
        self.shape, self._options = (len(frame),), options
        geometry = getattr(frame, "active_geometry_name", None)
        if geometry is not None and not options.names_coordinates:
            self.placing, self.coords = [geometry], _points(frame.geometry)
            self.crs = frame.crs and crs.parse(frame.crs)
        else:
            self._by_columns()
            self.placing += [geometry] * (geometry is not None)
        if options.replicate is not None:
            self._by_replicate(name := self._label(options.replicate))
            self.placing.append(name)

    def names(self) -> list[Any]:
        return list(self.frame.columns)

    def flat(self, given: Any) -> np.ndarray:
        """A list of names, or an array, may hold a row for each replicate."""
        if isinstance(given, str):
            return plain_cells(self.frame[self._label(given)])
        cells: Any = given if hasattr(given, "ndim") else np.array(given, dtype=object)
        if is_table(cells) and len(cells) == len(self.frame):
            return np.array([plain_cells(column) for _, column in cells.items()])
        if cells.ndim == 2 and self.rows is None:
            return np.asanyarray(given)
        if cells.shape != self.shape:
            raise InputError(
                f"{len(self.frame):,} rows cannot take an array of shape {cells.shape}"
            )
        return plain_cells(cells.values if library(cells) == "xarray" else cells)

    def default_values(self) -> str:
        """The one column of measurements, found as in a file."""
        taken = [*self.placing, *self._options.covariates]
        rest = self.frame.drop(columns=taken, errors="ignore").rename(columns=str)
        names, numeric = list(rest.columns), list(rest.select_dtypes("number").columns)
        if not names:
            raise InputError("there are only sites; give the values as the second argument")
        return str(choose_value(names, names, numeric, ReadOptions()))

    def repeated(self, labels: pd.Index) -> "Table":
        count, copy = len(self.frame), shallow_copy(self)
        copy.frame = self.frame.iloc[np.tile(np.arange(count), len(labels))].copy()
        copy.frame[labels.name] = labels.repeat(count)
        copy.shape, copy.labels, copy.placing = (
            (len(copy.frame),),
            labels,
            [*self.placing, labels.name],
        )
        copy.rows = np.arange(len(copy.frame)).reshape(len(labels), count)
        return copy

    def wrap(self, columns: dict[str, np.ndarray], unit: str | None) -> Any:
        own = [name for name in self.placing if name not in self.frame.index.names]
        placing = self.frame[own].reset_index(drop=True)
        found = pd.concat([placing, pd.DataFrame(columns)], axis=1)
        found.index, found.attrs = self.frame.index, {}
        return found

    def describe(self, values: Any) -> tuple[str, str | None]:
        name = super().describe(values)[0]
        return name, self._units.get(name)

    def _label(self, name: str) -> Any:
        labels = {str(label): label for label in self.frame.columns}
        if len(found := spelled(name, [str(label) for label in self.frame.columns])) > 1:
            raise InputError(f"{len(found)} columns are named '{name}'; rename all but one")
        if not found:
            raise InputError(f"there is no column '{name}' among {listed(list(labels))}")
        return labels[found[0]]

    def _by_columns(self) -> None:
        """Two columns with other names are taken in their order."""
        names, options = [str(label) for label in self.frame.columns], self._options
        try:
            x, y, self.geographic, absent = choose_coordinates(names, options)
        except NoCoordinatesError:
            if len(names) != 2 or options.names_coordinates:
                raise
            (x, y), absent = names, None
        self.placing = [self._label(name) for name in (x, y) if name != absent]
        axes = [np.zeros(self.shape) if name == absent else self.flat(name) for name in (x, y)]
        self.coords, self.unit = (
            as_coords(np.column_stack(axes), False),
            self._units.get(x) or unit_in(x),
        )

    def _by_replicate(self, name: Any) -> None:
        codes, labels = pd.factorize(self.frame[name], sort=True)
        if (count := np.count_nonzero(codes < 0)) or not len(codes):
            raise InputError(f"'{name}' is missing in {count:,} of {len(codes):,} rows")
        self.coords, (rows,) = widen(self.coords, [np.arange(len(codes))], codes)
        self.rows, self.labels = (
            np.nan_to_num(rows, nan=-1).astype(int),
            pd.Index(list(labels), name=name),
        )


def noted(given: Any) -> dict[str, Any]:
    """What `fieldfit.read` noted of the columns' parts and units. It is text, as NetCDF needs."""
    return dict(json.loads(getattr(given, "attrs", {}).get("fieldfit", "{}")))


def _as_frame(given: Any) -> Any:
    if is_table(given):
        if library(given) == "geopandas" or not has_geometry(given.get("geometry", ())):
            return given
    elif not has_geometry(given):
        return pd.DataFrame(as_coords(given, False), columns=["first", "second"])
    import geopandas
    import shapely

    if is_table(given):
        return geopandas.GeoDataFrame(given)
    shapes = shapely.get_parts(given) if library(given) == "shapely" else given
    try:
        return geopandas.GeoDataFrame(geometry=geopandas.GeoSeries(shapes))
    except TypeError:
        raise InputError("shapely's points cannot be mixed with other things") from None


def _with_levels(frame: Any, options: ReadOptions) -> Any:
    """With any coordinates or replicates in the index as columns too, as after `to_dataframe`."""
    named = options.lon, options.lat, options.x, options.y, options.replicate
    levels = {
        name: frame.index.get_level_values(name)
        for name in frame.index.names
        if isinstance(name, str) and name not in frame.columns
        if name in named or any(is_usual(role, name) for role in AXES)
    }
    return frame.assign(**levels) if levels else frame


def _points(geometry: Any) -> np.ndarray:
    """NaN where a row has none."""
    import shapely

    shapes, coords = geometry.to_numpy(), np.full((len(geometry), 2), np.nan)
    if (wrong := shapely.get_num_coordinates(shapes) > 1).any():
        kind = shapes[wrong.argmax()].geom_type
        remedy = ".explode()" if kind == "MultiPoint" else ".centroid, or .representative_point(),"
        raise InputError(f"sites must be points, and one is a {kind}; {remedy} makes points")
    found, rows = shapely.get_coordinates(shapes, return_index=True)
    coords[rows] = found
    return coords
