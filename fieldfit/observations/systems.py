"""Which coordinate system a file's rows are in, and the one that several files come to share."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fieldfit.errors import InputError
from fieldfit.observations import crs, units
from fieldfit.observations.cells import wrap_longitudes
from fieldfit.observations.cleaning import plane_unit
from fieldfit.observations.columns import Columns
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.records import Observations

UNJOINABLE = (
    "longitudes and latitudes cannot be joined with plane coordinates, "
    "unless --crs gives the system of those"
)


class Placing(NamedTuple):
    """What is known of some coordinates. `filed` is their system before any conversion."""

    crs: str | None
    geographic: bool
    unit: str | None
    filed: str | None = None

    @classmethod
    def of(cls, rows: Columns | Observations) -> "Placing":
        if isinstance(rows, Observations):
            return cls(rows.crs, rows.geographic, rows.coord_unit, rows.filed[0])
        geographic = rows.choice.geographic
        return cls(rows.crs, geographic, None if geographic else plane_unit(rows))


class UnlikeError(InputError):
    """Degrees beside a plane that states no system."""


def with_system(columns: Columns, options: ReadOptions) -> Columns:
    """Give --crs to a file that states no system, and let the system say plane or sphere."""
    asked, choice = options.system, columns.choice
    if options.crs == "none":
        return replace(columns, crs=None, heeded=columns.heeded | {"crs"})
    if columns.crs is None and asked is not None:
        if choice.geographic and crs.unit(asked) and could_be_degrees(*columns.numbers[:2]):
            return columns
        columns = replace(columns, crs=asked)
    if columns.crs is None:
        return columns
    if asked is not None and crs.same(asked, columns.crs):
        columns.heeded.add("crs")
    geographic = crs.is_geographic(columns.crs)
    system = in_stated_unit(columns.crs, columns.unit(choice.x))
    return replace(columns, crs=system, choice=replace(choice, geographic=geographic))


def could_be_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether most of the points would lie on the globe."""
    return bool(2 * np.count_nonzero((np.abs(x) > 360) | (np.abs(y) > 90)) <= len(x))


def contradiction(flag: str, asked: str, own: str | None) -> InputError:
    """The error for a system that was given, and that no file has taken."""
    found = f"states that it is in {crs.name(own)}" if own else "has longitudes and latitudes"
    return InputError(
        f"{found}, but {flag} says {crs.name(asked)}; {flag} is for coordinates that state no "
        "system, and converts nothing, so leave it out"
    )


def in_one_system(parts: Sequence[Observations], on_sphere: bool) -> list[Observations]:
    """The rows of each file, in the system in which distances are to be measured."""
    stated = [part.crs for part in parts if part.crs]
    if not stated:
        return list(parts)
    parts = [_assuming(part, stated[0]) for part in parts]
    own = [(part.coords, str(part.crs)) for part in parts]
    if on_sphere and not crs.is_geographic(own[0][1]):
        target, notes = crs.wgs84(), list[str]()
    else:
        target, notes = crs.for_distances(own)
    first, *others = (_converted(part, target, not notes) for part in parts)
    return [replace(first, notes=(*first.notes, *notes)), *others]


def like(sites: Placing, data: Placing) -> tuple[str | None, str | None, list[str]]:
    """The system of the sites, that of the data, and a note of what was assumed.

    Either is None only if there is nothing to convert.
    """
    (own, geographic, unit, _), filed = sites, data.filed
    if own is None and geographic and data.geographic:
        return data.crs, data.crs, []
    if own is None and not geographic and filed and not crs.is_geographic(filed):
        return in_stated_unit(filed, unit), data.crs, []
    if own and not geographic and data.crs is None and not data.geographic:
        system = in_stated_unit(own, data.unit)
        return own, system, [f"The data state no system, and are taken to be in {crs.name(own)}."]
    if own is None and data.crs is None and geographic == data.geographic:
        if not units.same_unit(unit, data.unit):
            raise InputError(f"is in {unit} but the data's coordinates are in {data.unit}")
        return None, None, []
    source, target = known(own, geographic), known(data.crs, data.geographic)
    if source is None or target is None:
        remedy = "the data's with --crs" if source else "its own with --at-crs or a .prj"
        raise UnlikeError(
            f"needs coordinates of the same kind as the data's, or a system to convert by; "
            f"give {remedy}"
        )
    return source, target, []


def placed(points: np.ndarray, source: str, target: str) -> np.ndarray:
    """The points in `target`, with any longitudes from -180 up to 180."""
    converted = crs.convert(points, source, target)
    if converted is not points and crs.is_geographic(target):
        converted[:, 0] = wrap_longitudes(converted[:, 0])
    return converted


def known(system: str | None, geographic: bool) -> str | None:
    """Longitudes and latitudes that state no system are in WGS 84."""
    return system or (crs.wgs84() if geographic else None)


def in_stated_unit(system: str, stated: str | None) -> str:
    """Columns such as x_km keep their unit. Feet are whichever kind the system has."""
    length = next((unit for unit in ("m", "km", "ft") if units.same_unit(unit, stated)), None)
    own = crs.unit(system)
    if own and units.is_degrees(stated):
        raise InputError(
            f"is in degrees, but {crs.name(system)} is in {own}; name longitude and latitude "
            "with --lon and --lat, or for sites pass --at-crs EPSG:4326"
        )
    if not (stated and own) or units.same_unit(stated, own.removeprefix("US ")):
        return system
    return crs.in_unit(system, length) if length else system


def _assuming(part: Observations, system: str) -> Observations:
    """A file that states no system is in that of the others, if it can be."""
    if part.crs is not None:
        return part
    if part.geographic:
        return replace(part, crs=system if crs.is_geographic(system) else crs.wgs84())
    if crs.is_geographic(system):
        raise InputError(UNJOINABLE)
    note = f"Coordinates that state no system are taken to be in {crs.name(system)}."
    return replace(part, crs=in_stated_unit(system, part.coord_unit), notes=(*part.notes, note))


def _converted(part: Observations, target: str, say: bool) -> Observations:
    source, geographic = str(part.crs), crs.is_geographic(target)
    coords = placed(part.coords, source, target)
    if coords is part.coords:
        return replace(part, crs=target, coord_unit=crs.unit(target))
    note = [f"Coordinates in {crs.name(source)} are converted to {crs.name(target)}."] * say
    part = replace(
        part,
        coords=coords,
        geographic=geographic,
        crs=target,
        coord_unit=crs.unit(target),
        coord_names=("lon", "lat") if geographic else ("x", "y"),
        as_filed=(source, part.coord_names),
        notes=(*part.notes, *note),
    )
    if not (lost := np.isnan(coords[:, 0])).any():
        return part
    dropped = Counter(part.dropped) + Counter({f"no place in {crs.name(source)}": int(lost.sum())})
    return replace(part.take(~lost), dropped=dict(dropped))
