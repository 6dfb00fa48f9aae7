"""Where on the Earth the coordinates are (CF 5.6), and whether they form an even grid."""

from dataclasses import replace

import numpy as np

from fieldfit.observations import crs, units
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.netcdf.variables import Variables, text
from fieldfit.observations.grids import Grid
from fieldfit.observations.options import ReadOptions


def with_mapping(columns: Columns, variables: Variables, options: ReadOptions) -> Columns:
    """With the system of the `grid_mapping`, if that describes the chosen coordinates."""
    choice = columns.choice
    if choice.absent or (name := _mapping(variables, choice.value, choice.x)) is None:
        return columns
    mapping, unit = variables[name], text(variables[choice.x], "units")
    try:
        system = crs.of_mapping({key: mapping.getncattr(key) for key in mapping.ncattrs()}, unit)
    except Exception:  # pyproj raises all sorts on attributes that are missing or wrong
        note = f"The grid_mapping '{name}' is not understood; --crs can give the system."
        return replace(columns, notes=columns.notes + [note] * (not choice.geographic))
    if crs.is_geographic(system):  # --x and --y may ask for its degrees as a plane
        applies = (options.x is None or options.geometry_first) and not units.is_length(unit)
    elif crs.unit(system) is None:  # a rotated pole, whose file may also have true degrees
        applies = not choice.geographic
    elif choice.geographic:
        applies = options.geometry_first and units.is_length(unit)
    else:
        applies = not (units.is_degrees(unit) or units.is_radians(unit))
    return replace(columns, crs=system) if applies else columns


def grid_of(columns: Columns, shape: tuple[int, ...]) -> Grid | None:
    """The even grid that sites of this shape form, once for each replicate."""
    sizes = [size for size in shape if size != 1]
    if columns.choice.absent or len(sizes) < 2 or 0 in sizes:
        return None
    x, y = (axis.reshape(-1, *sizes[-2:]) for axis in columns.numbers)
    if (x != x[0]).any() or (y != y[0]).any() or units.is_radians(columns.unit(columns.choice.x)):
        return None
    replicate = columns.labels.get("replicate")
    if replicate is not None and np.ptp(replicate.codes.reshape(len(x), -1), axis=1).any():
        return None
    if columns.choice.geographic:
        return Grid.through(np.unwrap(np.unwrap(x[0], period=360), period=360, axis=0), y[0])
    return Grid.through(x[0], y[0])


def _mapping(variables: Variables, value: str | None, x: str) -> str | None:
    """The attribute is a name, or has the form "name: x y other: lat lon"."""
    along = set(variables[x].dimensions)
    for key in (
        [value] if value else [k for k, v in variables.items() if along <= set(v.dimensions)]
    ):
        words, name = text(variables[key], "grid_mapping").split(), None
        for word in words:
            name = word.rstrip(":") if word.endswith(":") or len(words) == 1 else name
            if name and (len(words) == 1 or word == variables[x].name):
                return variables.seen_from(key, name)
    return None
