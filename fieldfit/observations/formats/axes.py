"""The two coordinates of any file: their names, a second for a transect, and degrees."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fieldfit.errors import InputError
from fieldfit.observations import crs, units
from fieldfit.observations.columns import Choice, Columns
from fieldfit.observations.formats.choosing import NoCoordinatesError
from fieldfit.observations.options import ReadOptions

_POLE_ERROR = 1e-5  # degrees; half of pi is larger in float32


def axis_names(system: str | None, taken: Sequence[str], options: ReadOptions) -> tuple[str, str]:
    """The usual names for the coordinates, or the long ones if those are `taken`."""
    if _on_sphere(system, options):
        pairs = [("lon", "lat"), ("longitude", "latitude")]
    else:
        pairs = [("x", "y"), ("easting", "northing")]
    free = (pair for pair in pairs if not set(pair) & set(taken))
    return next(free, ("geometry_x", "geometry_y"))


def naming_axes(options: ReadOptions, axes: tuple[str, str], system: str | None) -> ReadOptions:
    """With flags that name the geometry, unless the user's own do."""
    if options.names_coordinates and not options.geometry_first:
        return options
    unnamed = replace(options, lon=None, lat=None, x=None, y=None)
    if _on_sphere(system, options):
        return replace(unnamed, lon=axes[0], lat=axes[1])
    return replace(unnamed, x=axes[0], y=axes[1])


def system_of(choice: Choice, system: str | None) -> str | None:
    """The file's system, unless --x and --y ask for its degrees to be taken as a plane."""
    if system is None or choice.geographic == crs.is_geographic(system):
        return system
    if choice.geographic:
        raise NoCoordinatesError(
            f"is in {crs.name(system)}, not degrees; leave out --lon and --lat"
        )
    return None


def with_both_coordinates(columns: Columns) -> Columns:
    """A transect gets a second coordinate, which is 0."""
    choice = columns.choice
    if choice.absent is None:
        return columns
    axis = int(choice.absent == choice.y)
    columns.numbers.insert(axis, np.zeros(len(columns.numbers[0])))
    flag = (("x", "y"), ("lon", "lat"))[choice.geographic][axis]
    columns.notes.append(
        f"'{choice.coordinates[0]}' is the only coordinate, so the sites lie along a "
        f"{'meridian' if choice.geographic else 'line'}; name any other with --{flag}."
    )
    return replace(columns, choice=replace(choice, absent=None), is_transect=True)


def in_degrees(columns: Columns, options: ReadOptions) -> Columns:
    """Longitudes and latitudes follow --angles, or else the unit that the file states."""
    choice = columns.choice
    if not choice.geographic:
        return columns
    columns.heeded.add("angles")
    for axis, name in enumerate((choice.x, choice.y)):
        unit = options.angles or columns.unit(name)
        if units.is_length(unit):
            raise InputError(
                f"'{name}' is in {unit}, not degrees; name plane coordinates with --x and --y, "
                "or pass --angles degrees"
            )
        if units.is_radians(unit):
            columns.numbers[axis] = _from_radians(columns.numbers[axis], options)
            off = "" if options.angles else "; --angles degrees takes it as it stands"
            columns.notes.append(f"'{name}' is converted from radians{off}.")
    return columns


def _from_radians(numbers: np.ndarray, options: ReadOptions) -> np.ndarray:
    with np.errstate(over="ignore"):
        degrees = np.degrees(numbers)
    at_pole = np.abs(np.abs(degrees) - 90) < _POLE_ERROR
    degrees = np.where(at_pole, np.copysign(90, degrees), degrees)
    return np.where(np.isin(numbers, options.missing_numbers), numbers, degrees)


def _on_sphere(system: str | None, options: ReadOptions) -> bool:
    system = system or options.system
    return system is not None and crs.is_geographic(system)
