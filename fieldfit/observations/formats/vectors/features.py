"""What all vector files share: a table of attributes, with a geometry for each row."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import shapely

from fieldfit.errors import InputError
from fieldfit.observations import crs, limits
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.axes import axis_names, naming_axes, system_of
from fieldfit.observations.formats.choosing import choose_columns, coordinate_roles
from fieldfit.observations.formats.tables import arrow
from fieldfit.observations.names import is_measurement, is_usual, listed, spelled
from fieldfit.observations.options import ReadOptions

BATCH = 1 << 16  # geometries in memory at a time
_SAME = 1e-6  # of the sites' extent


@dataclass(frozen=True)
class Layer:
    """`fetch` gives an attribute by name, and `shapes` the geometries, in batches."""

    names: list[str]
    numeric: Collection[str]
    fetch: Callable[[str], pa.ChunkedArray]
    shapes: Callable[[], Iterable[np.ndarray]]
    crs: str | None


class _UnplacedError(InputError):
    """Every geometry is empty, or there are polygons or lines and no --centroids."""


class _Points(NamedTuple):
    xyz: np.ndarray  # NaN for a feature with no geometry
    rows: np.ndarray  # the feature of each
    notes: list[str]


def columns_of(layer: Layer, options: ReadOptions, or_columns: bool = False) -> Columns:
    """The geometry places the rows, unless flags name attributes that do.

    With `or_columns`, attributes with the usual names of coordinates stand in for a geometry that
    is not of points, is empty, or states no system.
    """
    named = [name for name in (options.lon, options.lat, options.x, options.y) if name is not None]
    by_flags = bool(named) and not options.geometry_first
    by_flags = by_flags and all(spelled(name, layer.names) for name in named)
    usual = coordinate_roles(layer.names, options) if or_columns else None
    try:
        points = _points(layer, options)
    except _UnplacedError:
        if not (by_flags or usual):
            raise
        return _of_attributes(layer, options)
    if by_flags or (usual and not (layer.crs or options.system or options.centroids)):
        columns = _of_attributes(layer, options)
        agree = len(named) == 2 and all(map(_agrees, columns.numbers, points.xyz.T[:2]))
        return replace(columns, crs=system_of(columns.choice, layer.crs)) if agree else columns
    return _of_geometry(layer, points, options)


def _of_attributes(layer: Layer, options: ReadOptions) -> Columns:
    return arrow.columns_of(
        layer.fetch, choose_columns(layer.names, layer.numeric, options), options
    )


def _of_geometry(layer: Layer, points: _Points, options: ReadOptions) -> Columns:
    is_split = bool(len(points.rows)) and points.rows[-1] + 1 < len(points.rows)

    def attribute(name: str) -> pa.ChunkedArray:
        return layer.fetch(name).take(points.rows) if is_split else layer.fetch(name)

    def repeats(name: str, axis: np.ndarray) -> bool:
        column = attribute(name)
        return arrow.is_numeric(column.type) and _agrees(column.to_numpy().astype(float), axis)

    # An attribute with a coordinate's name stays only if it is named, and is something else.
    usual = zip(axis_names(layer.crs, [], options), points.xyz.T, strict=False)
    wanted = set(layer.names) & set(options.named_columns)
    is_taken = any(name in wanted and not repeats(name, axis) for name, axis in usual)
    axes = axis_names(layer.crs, layer.names if is_taken else [], options)
    own = dict(zip(axes, points.xyz.T, strict=False))
    numeric = [name for name in layer.numeric if name not in own]
    if not np.isnan(points.xyz[:, 2]).all() and not spelled("z", layer.names):
        own["z"] = points.xyz[:, 2]
        numeric += [] if any(map(is_measurement, numeric)) else ["z"]

    def fetch(name: str) -> pa.ChunkedArray:
        return pa.chunked_array([own[name]]) if name in own else attribute(name)

    names = [*own, *(name for name in layer.names if name not in own)]
    choice = choose_columns(names, numeric, naming_axes(options, axes, layer.crs))
    if choice.absent:
        raise InputError("has both coordinates in its geometry; leave out the flag that names one")
    columns = arrow.columns_of(fetch, choice, options)
    columns.notes += points.notes
    if not options.names_coordinates and (roles := coordinate_roles(layer.names, options)):
        first = next(name for name in layer.names if is_usual(roles[0], name))
        if not repeats(first, points.xyz[:, 0]):
            flags = " and ".join(f"--{role}" for role in roles)
            columns.notes.append(
                f"The geometry places the rows, not '{first}'; {flags} name columns."
            )
    if "z" in own and "z" in choice.spare and np.nanmax(own["z"]) > np.nanmin(own["z"]):
        columns.notes.append("The points' heights play no part in distances; they are column 'z'.")
    columns.heeded |= {"centroids"} if options.centroids else set()
    lines = points.rows + 1 if is_split else None
    return replace(columns, crs=system_of(choice, layer.crs), lines=lines, line_word="feature")


def _agrees(column: np.ndarray, axis: np.ndarray) -> bool:
    """Whether an attribute repeats a coordinate of the geometry."""
    placed = ~np.isnan(axis)
    if len(column) != len(axis) or not placed.any():
        return False
    return np.allclose(column[placed], axis[placed], 0, _SAME * np.ptp(axis[placed]))


def _points(layer: Layer, options: ReadOptions) -> _Points:
    """A point for each feature, or several for a MultiPoint."""
    xyz, counts, spread = [np.empty((0, 3))], [np.empty(0, int)], 0
    for shapes in layer.shapes():
        wide = (shapely.get_dimensions(shapes) > 0) & ~shapely.is_empty(shapes)
        if options.centroids:
            wide = shapely.get_num_coordinates(shapes) > 1
            shapes[wide] = _centroids(shapes[wide], layer.crs or options.system)
            spread += int(wide.sum())
        elif wide.any():
            raise _not_points(shapes[wide])
        count = shapely.get_num_coordinates(shapes)
        limits.check_rows(sum(map(len, xyz)) + int(count.sum()))
        found = shapely.get_coordinates(shapes, include_z=True)
        xyz.append(np.insert(found, np.cumsum(count)[count == 0], np.nan, axis=0))
        counts.append(np.maximum(count, 1))
    places, count = np.concatenate(xyz), np.concatenate(counts)
    if len(places) and np.isnan(places[:, 0]).all():
        raise _UnplacedError("every geometry is empty or null; name coordinates with --x and --y")
    remarks = {
        "have an empty or null geometry": np.count_nonzero(np.isnan(places[:, 0])),
        "are taken at their centroids, as if they had no extent": spread,
        "are MultiPoints, and each point gets their values; --centroids takes their middles": (
            np.count_nonzero(count > 1)
        ),
    }
    notes = [f"{n:,} of {len(count):,} features {text}." for text, n in remarks.items() if n]
    return _Points(places, np.repeat(np.arange(len(count)), count), notes)


def _not_points(shapes: np.ndarray) -> InputError:
    kinds = sorted({shape.geom_type for shape in shapes})
    words = {1: "lines", 2: "polygons"}
    what = " and ".join(words[number] for number in np.unique(shapely.get_dimensions(shapes)))
    return _UnplacedError(
        f"holds {what} ({listed(kinds)}), but the models are for points; "
        "pass --centroids to take each at its centroid"
    )


def _centroids(shapes: np.ndarray, system: str | None) -> np.ndarray:
    """A shape that lies on both sides of the date line is first made whole."""
    if system is not None and crs.is_geographic(system):
        west, _, east, _ = shapely.bounds(shapes).T
        whole = shapely.transform(shapes, lambda xy: xy + [360, 0] * (xy[:, :1] < 0))
        low, _, high, _ = shapely.bounds(whole).T
        shapes = np.where((east - west > 180) & (high - low < 180) & (high > low), whole, shapes)
    return np.asarray(shapely.centroid(shapes))
