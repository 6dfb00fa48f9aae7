"""xarray's DataArrays and Datasets: grids, swaths and stations, with any time as replicates."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fieldfit.adapters.layout import Layout, plain_cells
from fieldfit.errors import InputError, warn
from fieldfit.observations import crs, systems
from fieldfit.observations.names import is_marked, is_usual, listed
from fieldfit.observations.options import ReadOptions

_LAYERS = re.compile(r"bands?|depth|lev|level|plev|z|height|altitude|pressure|variable", re.I)
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
_IN_UNIT = ("mean", "sd", "median", "lower", "upper", "draws")


class Raster(Layout):
    """The `template` has the dimensions and coordinates of the entries."""

    def __init__(self, given: Any, options: ReadOptions, template: Any = None) -> None:
        self.source, self._options = given, options
        self.template = template = self._template() if template is None else template
        self.shape, self._mapping = template.shape, _mapping(given, template)
        x, y = self._axes()
        x, y = xr.broadcast(x.reset_coords(drop=True), y.reset_coords(drop=True))
        space = [dim for dim in template.dims if dim in x.dims]
        axes = [axis.transpose(*space).values.astype(float).ravel() for axis in (x, y)]
        self.coords, self.unit = np.column_stack(axes), x.attrs.get("units")
        if self._mapping is not None:
            self.crs = _system(self._mapping[1], self.unit, self.geographic)
        if (replicate := self._replicate(space)) is not None:
            self.labels = template.get_index(replicate).rename(replicate)
        places = xr.Variable(template.dims, np.arange(template.size).reshape(self.shape))
        self.rows = places.transpose(..., *space).values.reshape(-1, len(self.coords))

    def names(self) -> list[Any]:
        own = self.source.data_vars if isinstance(self.source, xr.Dataset) else [self.source.name]
        return [*own, *self.source.coords]

    def flat(self, given: Any) -> np.ndarray:
        """A DataArray is matched by its dimensions, and anything else by its shape."""
        array, template = self._array(given), self.template
        try:
            if isinstance(array, xr.DataArray):
                array = array.squeeze([d for d in array.dims if d not in template.dims], drop=True)
                xr.align(array, template, join="exact", copy=False)
                array = _unpacked(array).set_dims(template.sizes).transpose(*template.dims).values
            masked = np.ma.masked_array(array)
            mask = np.broadcast_to(np.ma.getmaskarray(masked), self.shape).ravel()
            cells = np.broadcast_to(masked.data, self.shape).ravel()
        except ValueError:
            name = getattr(given, "name", None) or "an array"
            raise InputError(
                f"'{name}' does not lie on the same cells, {dict(template.sizes)}; "
                "put it there with interp_like or reindex_like"
            ) from None
        return plain_cells(np.ma.masked_array(cells, mask) if mask.any() else cells)

    def default_values(self) -> Any:
        if isinstance(self.source, xr.DataArray):
            return self.source
        fields = [str(name) for name, one in self.source.items() if one.dims == self.template.dims]
        if len(fields := [name for name in fields if name not in self._options.covariates]) != 1:
            raise InputError(f"cannot tell the values among {listed(fields)}; name them")
        return fields[0]

    def repeated(self, labels: pd.Index) -> "Raster":
        source = self.source.drop_vars(labels.name, errors="ignore")
        template = self.template.drop_vars(labels.name, errors="ignore")
        options = replace(self._options, replicate=labels.name)
        return Raster(source, options, template.expand_dims({labels.name: labels}))

    def wrap(self, columns: dict[str, np.ndarray], unit: str | None) -> xr.Dataset:
        found, shared = xr.Dataset(coords=self.template.coords), {}
        if self._mapping is not None:
            name, about = self._mapping
            found.coords[name], shared = ((), 0, about), {"grid_mapping": name}
        found.attrs = {key: one for key, one in self.source.attrs.items() if key == "crs"}
        for name, column in columns.items():
            dims = ("draw",) * (column.ndim - 1) + self.template.dims
            attrs = found.attrs | shared | ({"units": unit} if unit and name in _IN_UNIT else {})
            found[name] = dims, column.reshape(*column.shape[:-1], *self.shape), attrs
        return found

    def describe(self, values: Any) -> tuple[str, str | None]:
        return super().describe(values)[0], getattr(self._array(values), "attrs", {}).get("units")

    def _array(self, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        if given not in (names := self.names()):
            raise InputError(f"there is no '{given}' among {listed([str(n) for n in names if n])}")
        is_own = isinstance(self.source, xr.DataArray) and given == self.source.name
        return self.source if is_own else self.source[given]

    def _template(self) -> xr.DataArray:
        """Of a Dataset, the variable that is named, or else the largest."""
        if isinstance(self.source, xr.DataArray):
            return self.source
        if self._options.value is not None:
            return self._array(self._options.value)
        largest = max(self.source.values(), key=lambda one: one.size, default=None)
        return xr.DataArray(0, coords=self.source.coords) if largest is None else largest

    def _axes(self) -> list[xr.DataArray]:
        """With a projection, its own coordinates come before any longitudes and latitudes."""
        template, pairs = self.template, self._options.coordinate_pairs
        known = {name: template[name] for name in (*template.dims, *template.coords)}
        known |= dict(getattr(self.source, "data_vars", {}))
        known = {k: one for k, one in known.items() if {*one.dims} <= {*template.dims}}
        for roles in pairs if self._mapping is None else sorted(pairs, reverse=True):
            found = [_playing(role, known, getattr(self._options, role)) for role in roles]
            if all(found) and any(known[each[0]].ndim for each in found):
                self.geographic = roles[0] == "lon"
                return [known[each[0]] for each in found]
        raise InputError(
            f"cannot tell the coordinates among {listed([str(name) for name in known])}; "
            "name them with --lon and --lat, or --x and --y"
        )

    def _replicate(self, space: list[Any]) -> Any:
        """The one dimension that is not of space, if it has several entries or is asked for."""
        asked, sizes = self._options.replicate, self.template.sizes
        others = [dim for dim in sizes if dim not in space and (sizes[dim] > 1 or dim == asked)]
        if asked is not None and asked not in others:
            raise InputError(f"'{asked}' is not a dimension beside those of the coordinates")
        if len(others) > 1:
            raise InputError(
                f"only one of {listed(list(map(str, others)))} can be the replicates; "
                "choose along the others with .sel or .isel"
            )
        if others and asked is None and _LAYERS.fullmatch(str(others[0])):
            raise InputError(
                f"there are {sizes[others[0]]} of '{others[0]}'; choose one with .sel or .isel, or "
                f"if they are like fields, pass replicate='{others[0]}'"
            )
        return others[0] if others else None


def _playing(role: str, known: dict[Any, xr.DataArray], named: str | None) -> list[Any]:
    """By name, or else by CF's attributes. Those that vary come first."""
    if named is not None:
        return [named] * (named in known)
    found = [name for name in known if is_usual(role, str(name))]
    found += [name for name, one in known.items() if is_marked(role, one.attrs.get)]
    return sorted(found, key=lambda name: known[name].ndim == 0)


def _mapping(source: Any, template: xr.DataArray) -> tuple[str, dict[str, Any]] | None:
    """The name and the attributes of CF's grid mapping, as rioxarray too writes it."""
    for name, one in (dict(getattr(source, "data_vars", {})) | dict(source.coords)).items():
        if not one.ndim and {"crs_wkt", "spatial_ref", "grid_mapping_name"} & set(one.attrs):
            return name, dict(one.attrs)
    for attrs in template.attrs, source.attrs:
        if attrs.get("crs") is not None:
            return "spatial_ref", {"crs_wkt": crs.parse(attrs["crs"])}
    return None


def _system(about: dict[str, Any], unit: str | None, geographic: bool | None) -> str | None:
    """A projection does not describe longitudes and latitudes."""
    try:
        system = crs.of_mapping(about, unit)
    except Exception:  # pyproj raises all sorts on attributes that are missing or wrong
        warn("The grid mapping is not understood, so the coordinates are taken as they are.")
        return None
    if geographic and not crs.is_geographic(system):
        return None
    return systems.in_stated_unit(system, unit)


def _unpacked(array: xr.DataArray) -> xr.Variable:
    """With NaN for a fill value that is still in the attributes, and any scale applied."""
    attrs = {key: array.attrs[key] for key in _PACKING if key in array.attrs}
    if array.attrs.get("nodata") is not None:
        attrs.setdefault("_FillValue", array.attrs["nodata"])
    if not attrs:
        return array.variable
    return xr.decode_cf(xr.Dataset({"cells": (array.dims, array.values, attrs)}))["cells"].variable
