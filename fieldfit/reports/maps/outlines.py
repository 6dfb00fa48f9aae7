"""Shapes on the sphere as polygons in the longitude-latitude plane, for drawing and export."""

import json
from collections.abc import Iterable
from importlib.resources import files

import numpy as np
import shapely
from shapely.affinity import translate

DECIMALS = 6  # of a degree: about 10 cm
BEND = 0.01  # how far a straight piece may stray from its arc, as a share of the shape's radius


def flatten(ring: np.ndarray) -> shapely.Geometry:
    """The polygon within a ring, cut at the date line and closed over any pole that it holds.

    `ring` is (vertices, 2), longitude and latitude in degrees, joined by great circles, in
    either direction, and smaller than a hemisphere. Exteriors of the result run anticlockwise
    within [-180, 180] × [-90, 90], as RFC 7946 asks.
    """
    points = _follow_arcs(_to_vectors(np.vstack([ring, ring[:1]])))
    points[:, 0] = np.unwrap(points[:, 0], period=360)
    first, last = points[0, 0], points[-1, 0]
    if abs(last - first) > 180:  # the ring winds round a pole
        pole = np.copysign(90, points[:, 1].mean())
        points = np.vstack([points, [last, pole], [first, pole]])
    shape = shapely.Polygon(points.round(DECIMALS))
    if not shape.is_valid or np.abs(points[:, 0]).max() > 180:
        shape = _wrap(shapely.make_valid(shape, method="structure", keep_collapsed=False))
    return shapely.orient_polygons(shape)


def rings(shape: shapely.Geometry) -> list[np.ndarray]:
    """Every closed ring of a polygon or multipolygon, each (vertices, 2)."""
    if isinstance(shape, shapely.Polygon) and not shapely.get_num_interior_rings(shape):
        return [shapely.get_coordinates(shape)]
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(shape))]


def pack(ring: np.ndarray, steps: int) -> list[int]:
    """x0, y0, then each step dx, dy, in whole units of 1/steps degree: short as text."""
    moves = np.diff(np.rint(ring * steps).astype(int), axis=0, prepend=0)
    return [*moves[0].tolist(), *moves[1:][moves[1:].any(axis=1)].ravel().tolist()]


def land_rings() -> list[np.ndarray]:
    """Natural Earth's 1:110m land: exteriors anticlockwise and lakes clockwise."""
    land = json.loads(
        files("fieldfit.reports.maps").joinpath("assets/land.json").read_text("utf-8")
    )
    return [np.reshape(ring, (-1, 2)).cumsum(axis=0) / land["steps"] for ring in land["rings"]]


def extent(shapes: Iterable[shapely.Geometry]) -> tuple[float, float, float, float]:
    """West, south, east and north of the narrowest box that holds the shapes.

    East exceeds 180 when the box crosses the date line.
    """
    boxes = shapely.bounds(shapely.get_parts(list(shapes)))
    if len(boxes) == 0:
        return -180, -90, 180, 90
    wests, souths, easts, norths = boxes[np.argsort(boxes[:, 0])].T
    reach = np.maximum.accumulate(easts)
    gaps = np.append(wests[1:], wests[0] + 360) - reach
    widest = int(gaps.argmax())
    if widest == len(gaps) - 1 or gaps[widest] < 30:  # nearly global: keep the familiar map
        west, east = wests[0], reach[-1]
    else:
        west, east = wests[widest + 1], reach[widest] + 360
    return float(west), float(souths.min()), float(east), float(norths.max())


def _follow_arcs(vectors: np.ndarray) -> np.ndarray:
    """Longitudes and latitudes along a path, halving each arc until it is straight on the map."""
    tolerance = BEND * np.degrees(np.linalg.norm(vectors - vectors.mean(axis=0), axis=1).max())
    for _ in range(30):  # an arc through a pole never straightens, but ends up millimetres long
        middles = vectors[:-1] + vectors[1:]
        middles /= np.linalg.norm(middles, axis=1, keepdims=True)
        points, halfway = _to_degrees(vectors), _to_degrees(middles)
        stray = _offset(points[:-1], halfway) - _offset(halfway, points[1:])
        bent = np.flatnonzero(np.hypot(*stray.T) / 2 > tolerance)
        if bent.size == 0:
            break
        vectors = np.insert(vectors, bent + 1, middles[bent], axis=0)
    return _to_degrees(vectors)


def _wrap(shape: shapely.Geometry) -> shapely.Geometry:
    world = shapely.box(-180, -90, 180, 90)
    pieces = [translate(shape, turn).intersection(world) for turn in (-360, 0, 360)]
    polygons = [part for part in shapely.get_parts(pieces) if part.area > 0]
    snapped = shapely.set_precision(polygons, 10.0**-DECIMALS)
    return shapely.union_all(snapped, grid_size=10.0**-DECIMALS).simplify(0)


def _offset(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return (end - start + 180) % 360 - 180


def _to_vectors(lonlat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lonlat).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _to_degrees(vectors: np.ndarray) -> np.ndarray:
    x, y, z = vectors.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
