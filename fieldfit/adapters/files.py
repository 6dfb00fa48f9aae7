"""`fieldfit.read`: the command's readers, with a DataFrame or a DataArray as the result."""

import json
import os
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldfit.adapters.arguments import as_keywords, in_python_words
from fieldfit.errors import InputError, warn
from fieldfit.observations import cleaning, crs, systems
from fieldfit.observations.formats.choosing import NoValuesError
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.reading import add_spare, read_columns, read_observations
from fieldfit.observations.records import Labels, Observations

_SPELLINGS = {"covariate": "covariates", "layer": "table", "band": "value"}
_NOT_FOR_READING = ("split", "at_table", "at_crs", "sites_only", "geometry_first")
File = str | os.PathLike[str]


def read(path: File | Sequence[File], **flags: Any) -> Any:
    """Read a file of any kind that the commands take, or a list of them, as the commands would.

    `flags` are theirs, such as `value="zinc"`, `covariates=["dist"]` or `min_quality=5`. One layer
    of a raster gives a DataArray, with NaN in its gaps. Other files give a GeoDataFrame if they
    state a coordinate system, and else a DataFrame. The result remembers the part that each column
    plays, so that it can be fitted as it is. What was assumed or left out gives a `DataWarning`.

    >>> table = np.column_stack([coords, values])
    >>> np.savetxt(folder / "soil.csv", table, delimiter=",", header="x,y,zinc", comments="")
    >>> soil = fieldfit.read(folder / "soil.csv")
    >>> list(soil.columns), model.estimate(soil).n
    (['x', 'y', 'zinc'], 500)

    A table has the usable rows, with all their columns. But if `value` is not given and cannot be
    told, as in a file of sites, it has every row.
    """
    paths = [path] if isinstance(path, str | os.PathLike) else path
    if not (isinstance(paths, Sequence) and all(isinstance(p, str | os.PathLike) for p in paths)):
        raise InputError(f"read takes a file's path or a list of them, not {type(path).__name__}")
    files = [Path(one).expanduser() for one in paths]
    with in_python_words():
        options = _options(flags)
        try:
            data = read_observations(files, options, whole=True)
        except NoValuesError:
            if len(files) > 1 or (whole := _whole_table(files[0], options)) is None:
                raise
            return whole
    gaps = ("missing value", "no data", "fill value") if data.grid else ()
    left_out = [f"Left out {n:,}: {why}." for why, n in data.dropped.items() if why not in gaps]
    for note in (*data.notes[1:], *left_out):
        warn(as_keywords(note))
    return _of_observations(data, options)


def _options(flags: dict[str, Any]) -> ReadOptions:
    known = {
        one.name: one.default for one in fields(ReadOptions) if one.name not in _NOT_FOR_READING
    }
    given: dict[str, Any] = {}
    for flag, one in flags.items():
        if (name := _SPELLINGS.get(flag, flag)) not in known:
            raise InputError(f"read has no keyword '{flag}'; it has {', '.join(known)}")
        if one is None:
            continue
        if isinstance(known[name], tuple):
            given[name] = tuple(map(str, one if np.ndim(one) else [one]))
        elif name == "min_quality" and not isinstance(one, int):
            raise InputError(f"min_quality must be a whole number from 0 to 5, not {one!r}")
        else:
            given[name] = one if name == "min_quality" or known[name] is False else str(one)
    return ReadOptions(**given)


def _whole_table(path: Path, options: ReadOptions) -> Any:
    """Every row and column, or None for a raster, whose bands are not read together."""
    options = replace(options, sites_only=True, at_table=options.table)
    if (sites := read_columns(path, options)).grid is not None:
        return None
    choice, names = sites.choice, (sites.choice.x, sites.choice.y)
    wanted = [*choice.spare, *choice.labels.values(), *choice.amounts.values()]
    bare = replace(options, replicate=None, by=None, exposure=None, trials=None)
    add_spare(sites, wanted, path, bare)
    for note in sites.notes:
        warn(as_keywords(note))
    columns = cleaning.clean_covariates(sites, options) | sites.spare
    table = _table(cleaning.site_coordinates(sites, options), names, sites.crs, columns)
    table.attrs["fieldfit"] = json.dumps(_axes(names, choice.geographic, sites.crs))
    return table


def _of_observations(data: Observations, options: ReadOptions) -> Any:
    extras = {role: data.per if role != "below" else options.below or role for role in data.extras}
    columns: dict[Any, Any] = {data.value_name: data.values, **data.covariates}
    columns |= {extras[role]: column for role, column in data.extras.items()}
    replicate = data.replicate and (data.replicate_name or "replicate")
    labels = {replicate: data.replicate, data.group_name: data.group}
    columns |= {name: column for name, column in labels.items() if column is not None}
    roles: dict[str, Any] = {
        "values": data.value_name,
        "replicate": replicate,
        "covariates": list(data.covariates),
    }
    roles = {role: one for role, one in (roles | extras).items() if one} | {"screen": False}
    if data.grid and not data.replicate and not data.group and _is_upright(data):
        found = _raster(data, columns)
    else:
        found = _table(data.coords, data.coord_names, data.crs, columns | data.spare)
        roles["units"] = {
            data.value_name: data.value_unit,
            data.coord_names[0]: data.coord_unit,
        }
        roles |= _axes(data.coord_names, data.geographic, data.crs)
    found.attrs["fieldfit"] = json.dumps(roles)
    return found


def _axes(names: tuple[str, str], geographic: bool, system: str | None) -> dict[str, Any]:
    return {} if system else dict(zip(("lon", "lat") if geographic else "xy", names, strict=True))


def _cells(column: Any) -> Any:
    if isinstance(column, Labels):
        return pd.Categorical.from_codes(column.codes, column.names)
    return column


def _table(coords: np.ndarray, names: tuple[str, str], system: str | None, columns: Any) -> Any:
    columns = {name: _cells(column) for name, column in columns.items()}
    if system is None:
        return pd.DataFrame(dict(zip(names, coords.T, strict=True)) | columns)
    import geopandas

    return geopandas.GeoDataFrame(columns, geometry=geopandas.points_from_xy(*coords.T), crs=system)


def _is_upright(data: Observations) -> bool:
    return data.grid is not None and data.grid.transform[1] == data.grid.transform[3] == 0


def _raster(data: Observations, columns: dict[str, Any]) -> Any:
    """On the file's own grid, with any covariates as further coordinates."""
    import xarray as xr

    assert data.grid is not None
    (height, width), (a, _, c, _, e, f) = data.grid.shape, data.grid.transform
    system = data.filed[0]
    geographic = crs.is_geographic(system) if system else data.geographic
    x, y = (systems.placed(data.coords, str(data.crs), system) if system else data.coords).T
    across = ((x - c) * np.sign(a) % 360 / abs(a)) if geographic else (x - c) / a
    cells = ((y - f) / e).astype(int), across.astype(int)
    dims = ("lat", "lon") if geographic else ("y", "x")
    layers = {}
    for name, column in columns.items():
        layer = np.full((height, width), np.nan, object if isinstance(column, Labels) else float)
        layer[cells] = np.asarray(_cells(column))
        layers[name] = dims, layer
    unit = {"units": data.coord_unit} if data.coord_unit and not geographic else {}
    coords: dict[str, Any] = {
        dims[0]: (dims[0], f + e * np.arange(0.5, height), unit | {"axis": "Y"}),
        dims[1]: (dims[1], c + a * np.arange(0.5, width), unit | {"axis": "X"}),
    }
    attrs = {"units": data.value_unit} if data.value_unit else {}
    if system:
        coords["spatial_ref"], attrs["grid_mapping"] = ((), 0, {"crs_wkt": system}), "spatial_ref"
    values = layers.pop(data.value_name)[1]
    return xr.DataArray(values, coords | layers, dims, data.value_name, attrs)
