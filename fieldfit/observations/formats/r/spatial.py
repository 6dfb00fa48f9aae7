"""The geometry and the coordinate system of R's objects from the packages sf and sp."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from rdata.parser import RObjectType as Type

from fieldfit.observations.formats.r.objects import Node
from fieldfit.observations.formats.rasters.bands import check_cells
from fieldfit.observations.grids import Grid


class Geometry(NamedTuple):
    """`shapes()` has one for each row of the object's table. `crs` is as R has it."""

    shapes: Callable[[], np.ndarray]
    crs: str | None
    grid: Grid | None = None


def geometry_of(node: Node) -> Geometry | None:
    """That of an object of sf or sp, or else None."""
    slots = node.attributes
    if node.kind is Type.S4 and "proj4string" in slots:
        return _of_sp(slots, node.classes[0].startswith("SpatialGrid"))
    columns = {name: one for name, one in node.pairs() if "sfc" in one.classes}
    active = "".join(node.texts_of("sf_column"))
    column = (
        node if "sfc" in node.classes else columns.get(active, next(iter(columns.values()), None))
    )
    if column is None:
        return None
    about = dict(column["crs"].pairs()) if "crs" in column.attributes else {}
    given = [
        text
        for key in ("wkt", "input", "proj4string")
        if key in about
        for text in about[key].texts()
    ]
    return Geometry(lambda: _of_sf(column), next(filter(None, given), None))


def _of_sp(slots: dict[str, Node], is_full: bool) -> Geometry | None:
    system = slots["proj4string"]
    given = next(filter(None, system.texts_of("comment") + system.texts_of("projargs")), None)
    if "polygons" in slots:
        return Geometry(lambda: _array(map(_area, slots["polygons"].entries())), given)
    if "lines" in slots:
        return Geometry(lambda: _array(map(_paths, slots["lines"].entries())), given)
    if "grid" in slots and is_full:
        grid = _grid(slots["grid"])
        return Geometry(lambda: _points(grid.centres()), given, grid)
    if "coords" not in slots:
        return None
    if slots["coords"].kind is Type.VEC:
        return Geometry(lambda: _array(map(_scatter, slots["coords"].entries())), given)
    return Geometry(lambda: _points(_numbers(slots["coords"])), given)


def _grid(topology: Node) -> Grid:
    """Its rows run from the north."""
    parts = "cellcentre.offset", "cellsize", "cells.dim"
    (x, y), (dx, dy), (width, height) = (topology[part].source.value.tolist() for part in parts)
    check_cells(shape := (int(height), int(width)))
    return Grid(shape, (dx, 0.0, x - dx / 2, 0.0, -dy, y + dy * (height - 0.5)))


def _of_sf(column: Node) -> np.ndarray:
    shapes = column.entries()
    if "sfc_POINT" not in column.classes or not shapes:
        return _array(map(_shape, shapes))
    axes = 3 if shapes[0].classes[:1] in (["XYZ"], ["XYZM"]) else 2
    return _points(np.array([_numbers(point)[:axes] for point in shapes]))


def _shape(node: Node) -> Any:
    import shapely.geometry

    kind = node.classes[1]
    if kind == "GEOMETRYCOLLECTION":
        return shapely.GeometryCollection(list(map(_shape, node.entries())))
    return shapely.geometry.shape({"type": kind, "coordinates": _nested(node)})


def _nested(node: Node) -> list[Any]:
    if node.kind is Type.VEC:
        return list(map(_nested, node.entries()))
    return list(_numbers(node)[..., :2].tolist())


def _area(node: Node) -> Any:
    """From the largest ring down, each adds an island or cuts a hole."""
    import shapely

    rings = node["Polygons"].entries()
    outlines = [shapely.make_valid(shapely.Polygon(_numbers(ring["coords"]))) for ring in rings]
    area = shapely.Polygon()
    for ring, outline in sorted(zip(rings, outlines, strict=True), key=lambda pair: -pair[1].area):
        area = area.difference(outline) if ring["hole"].source.value[0] else area.union(outline)
    return area


def _paths(node: Node) -> Any:
    import shapely

    return shapely.MultiLineString([_numbers(line["coords"]) for line in node["Lines"].entries()])


def _scatter(node: Node) -> Any:
    import shapely

    return shapely.MultiPoint(_numbers(node))


def _points(coords: np.ndarray) -> np.ndarray:
    import shapely

    return np.asarray(shapely.points(coords[:, :3]))


def _numbers(node: Node) -> np.ndarray:
    numbers = np.ma.filled(np.ma.asarray(node.source.value).astype(float), np.nan)
    return np.asarray(numbers.reshape(node.shape, order="F"))


def _array(shapes: Any) -> np.ndarray:
    return np.array(list(shapes), dtype=object)
