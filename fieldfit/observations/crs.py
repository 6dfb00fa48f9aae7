"""Coordinate systems, each held as WKT. Points are (n, 2), with longitude or easting first."""

import functools
import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fieldfit.errors import InputError
from fieldfit.numerics.sphere import to_cartesian
from fieldfit.observations.units import same_unit

if TYPE_CHECKING:
    import pyproj

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "US ft": 1200 / 3937}
NOTED, CORRECTED = 1.02, 1.1  # factors by which a projection may stretch or shrink distances
_JUDGED_SITES = 200
_EARTH_METRES = 6_371_000


def parse(given: Any) -> str:
    """The horizontal part of a code such as EPSG:28992, WKT, a PROJ string or a library's CRS."""
    import pyproj

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about +init=, which R's objects still use
            system = pyproj.CRS.from_user_input(given)
            system = system.to_2d() if len(system.axis_info) > 2 else system
    except pyproj.exceptions.CRSError:
        shown = " ".join(str(given).split())[:60]
        raise InputError(f"'{shown}' is not a known coordinate system, as EPSG:32633 is") from None
    if system.is_geocentric or len(system.axis_info) != 2:
        raise InputError(f"'{system.name}' is neither a projection nor longitude and latitude")
    return system.to_wkt()


def of_mapping(about: dict[str, Any], length: str | None) -> str:
    """From the attributes of CF's grid mapping, for coordinates in the unit `length`."""
    import pyproj

    if same_unit(length or "m", "km"):  # CF gives these in the unit of the coordinates
        about = about | {
            k: about[k] * 1000 for k in ("false_easting", "false_northing") if k in about
        }
    described = {"crs_wkt", "spatial_ref", "grid_mapping_name"} & set(about)
    return parse(pyproj.CRS.from_cf(about) if described else about["epsg_code"])


@functools.cache
def wgs84() -> str:
    """The system of longitudes and latitudes that state none."""
    return parse("EPSG:4326")


@functools.lru_cache
def name(crs: str) -> str:
    """For messages, such as "Amersfoort / RD New (EPSG:28992)"."""
    system = _system(crs)
    code = system.to_json_dict().get("id", {})
    return (
        f"{system.name} (EPSG:{code['code']})" if code.get("authority") == "EPSG" else system.name
    )


def registered(crs: str) -> str:
    """As EPSG defines it, if it is one of theirs. ESRI's way of writing a system has no code."""
    code = None if crs.startswith("BOUNDCRS") else _system(crs).to_epsg(min_confidence=90)
    return parse(code) if code else crs


@functools.lru_cache
def is_geographic(crs: str) -> bool:
    """Whether points are longitude from Greenwich and latitude, in degrees.

    Those in grads, or about another meridian or pole, are not: `for_distances` converts them.
    """
    system = _system(crs)
    meridian = system.prime_meridian
    if not system.is_geographic or system.is_derived or (meridian and meridian.longitude):
        return False
    return math.isclose(system.axis_info[0].unit_conversion_factor, math.radians(1))


def unit(crs: str) -> str | None:
    """The unit of plane coordinates, or None for angles."""
    if _system(crs).is_geographic:
        return None
    axis = _system(crs).axis_info[0]
    usual = (u for u in METRES if math.isclose(METRES[u], axis.unit_conversion_factor))
    return next(usual, axis.unit_name)


def in_unit(crs: str, length: str) -> str:
    """The same projection, with coordinates in one of `METRES`."""
    whole = _system(crs).to_json_dict()
    described = whole.get("source_crs", whole)
    described.pop("id", None)
    for axis in described["coordinate_system"]["axis"]:
        word = {"m": "metre", "km": "kilometre", "ft": "foot"}[length]
        axis["unit"] = {"type": "LinearUnit", "name": word, "conversion_factor": METRES[length]}
    return parse(whole)


@functools.lru_cache
def same(first: str, second: str) -> bool:
    """Whether the two differ only in how they are written."""
    one, other = _system(first), _system(second)
    if one.equals(other, ignore_axis_order=True):
        return True
    code = one.to_authority()
    return code is not None and code == other.to_authority()


def convert(points: np.ndarray, source: str, target: str) -> np.ndarray:
    """The points in `target`, with NaN where there is none. In the same system, `points` itself."""
    import pyproj

    if source == target or same(source, target):
        return points
    was_online = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)  # a system may name the address of a grid of shifts
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
        converted = np.column_stack(transformer.transform(points[:, 0], points[:, 1]))
    except pyproj.exceptions.ProjError:
        raise InputError(f"{name(source)} cannot be converted to {name(target)}") from None
    finally:
        pyproj.network.set_network_enabled(was_online)
    converted[~np.isfinite(converted).all(axis=1)] = np.nan
    return converted


def for_distances(parts: Sequence[tuple[np.ndarray, str]]) -> tuple[str, list[str]]:
    """The system in which to measure among sets of points, each with its own, and any notes.

    That is the first set's, unless it distorts distances so much that the sphere does better.
    """
    crs = parts[0][1]
    system = _system(crs)
    on_earth = (
        system.ellipsoid and abs(system.ellipsoid.semi_major_metre / _EARTH_METRES - 1) < 0.01
    )
    if system.is_geographic and not on_earth:
        raise InputError(f"{name(crs)} is not on the Earth; project the data onto a plane")
    if is_geographic(crs) or not on_earth:
        return crs, []
    if system.is_geographic:
        return wgs84(), [f"Coordinates in {name(crs)} are converted to degrees of WGS 84."]
    sample = np.concatenate([convert(_sample(points), own, crs) for points, own in parts])
    if np.isnan(sample).any():
        return wgs84(), [f"Some sites lie outside {name(crs)}, so all are placed on the sphere."]
    scales = _scales(sample, crs)
    low, high = scales.min(initial=np.inf), scales.max(initial=0)
    if (worst := max(high, 1 / low)) < NOTED:
        return crs, []
    span = " to ".join(dict.fromkeys([f"{low:.2f}", f"{high:.2f}"]))
    found = f"{name(crs)} distorts distances here, to {span} times those on the ground"
    if worst < CORRECTED:
        return crs, [f"{found}, and the range with them."]
    return wgs84(), [f"{found}, so they are measured on the sphere instead, in km."]


@functools.lru_cache
def _system(crs: str) -> "pyproj.CRS":
    """Without any shift to another datum that is bound to it."""
    import pyproj

    system = pyproj.CRS(crs)
    return (system.source_crs or system) if system.is_bound else system


def _sample(points: np.ndarray) -> np.ndarray:
    """Points from all over, among them the outermost."""
    if not np.isfinite(points).all():
        points = points[np.isfinite(points).all(axis=1)]
    if len(points) <= _JUDGED_SITES:
        return points
    outermost = [end(axis) for end in (np.argmin, np.argmax) for axis in points.T]
    return points[[*outermost, *np.linspace(0, len(points) - 1, _JUDGED_SITES).astype(int)]]


def _scales(points: np.ndarray, crs: str) -> np.ndarray:
    """The least and greatest ratios of a length on the map to that on the ground, at each point."""
    step = 100 / _system(crs).axis_info[0].unit_conversion_factor
    moved = points + step * np.array([[[0, 0]], [[1, 0]], [[0, 1]]])
    try:
        lonlat = convert(moved.reshape(-1, 2), crs, wgs84())
    except InputError:  # a projection with no inverse
        return np.empty(0)
    here, *beside = to_cartesian(lonlat).reshape(3, -1, 3)
    slopes = np.stack([there - here for there in beside], axis=-1) / 0.1
    ground = np.linalg.svd(slopes[np.isfinite(slopes).all(axis=(1, 2))], compute_uv=False)
    return np.asarray(1 / ground[ground > 0])
