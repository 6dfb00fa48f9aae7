"""The names under which a file's own geometry joins its columns."""

from collections.abc import Sequence
from dataclasses import replace

from fieldfit.observations import crs
from fieldfit.observations.columns import Choice
from fieldfit.observations.formats.choosing import NoCoordinatesError
from fieldfit.observations.options import ReadOptions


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


def _on_sphere(system: str | None, options: ReadOptions) -> bool:
    system = system or options.system
    return system is not None and crs.is_geographic(system)
