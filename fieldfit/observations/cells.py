"""The ISEA3H grid: equal-area hexagons, and twelve pentagons, that tile the globe."""

import functools
from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np

from fieldfit.errors import InputError
from fieldfit.observations.limits import MAX_RESOLUTION
from fieldfit.observations.records import Labels
from fieldfit.observations.seams import off_seams, seam_normals

_CHUNK = 1 << 18
_NO_ZONE = 2**64 - 1
_POINTS_PER_EDGE = 4


class Grid:
    """The 10 * 3^resolution + 2 cells of one level; the paper's is 5.

    A cell is named by its OGC DGGS text identifier, such as "C4-2A-D". Points are (n, 2) arrays
    of longitude and latitude in degrees.
    """

    def __init__(self, resolution: int) -> None:
        if not 0 <= resolution <= MAX_RESOLUTION:
            raise InputError(f"--resolution must be from 0 to {MAX_RESOLUTION}, not {resolution}")
        self.resolution, self.count = resolution, 10 * 3**resolution + 2

    def cells(self) -> list[str]:
        """Every cell of the globe."""
        import dggal

        return _names(_isea3h().listZones(self.resolution, dggal.wholeWorld))

    def label(self, lonlat: np.ndarray) -> Labels:
        """The cell that holds each point."""
        lonlat = np.asarray(lonlat, dtype=np.float64)
        if not (np.isfinite(lonlat).all() and (np.abs(lonlat[:, 1]) <= 90).all()):
            raise InputError("cells need finite longitudes, and latitudes from -90 to 90")
        zones = np.empty(len(lonlat), dtype=np.uint64)
        for start in range(0, len(lonlat), _CHUNK):
            zones[start : start + _CHUNK] = self._zones(lonlat[start : start + _CHUNK])
        occupied = np.unique(zones)
        return Labels(np.searchsorted(occupied, zones).astype(np.int32), _names(occupied))

    def neighbours(self, cell: str) -> list[str]:
        """The six cells that share an edge with `cell`, or five for a pentagon."""
        import dggal

        found, zone = dggal.ffi.new("eC_DGGRSZone[6]"), self._zone(cell)
        count = dggal.lib.DGGRS_getZoneNeighbors(_isea3h().impl, zone, found, dggal.ffi.NULL)
        return _names(found[0:count])

    def centres(self, cells: Iterable[str]) -> np.ndarray:
        """The centre (cells, 2) of each cell, with longitude in [-180, 180)."""
        points = (_isea3h().getZoneWGS84Centroid(self._zone(cell)) for cell in cells)
        centres = np.array([(float(at.lon), float(at.lat)) for at in points]).reshape(-1, 2)
        centres[:, 0] = wrap_longitudes(centres[:, 0])
        return centres

    def boundary(self, cell: str) -> np.ndarray:
        """The outline (points, 2), anticlockwise, with the first point not repeated.

        Longitudes are not split at the date line, so they may pass ±180. Each pole lies on the
        edge between two cells.
        """
        import dggal

        outline = _isea3h().getZoneRefinedWGS84Vertices(self._zone(cell), _POINTS_PER_EDGE)
        latlon = dggal.ffi.buffer(outline.array, outline.count * dggal.ffi.sizeof("eC_GeoPoint"))
        return np.degrees(np.frombuffer(latlon).reshape(-1, 2)[:, ::-1])

    def _zone(self, cell: str) -> int:
        zone = _isea3h().getZoneFromTextID(str(cell))
        if zone == _NO_ZONE or _isea3h().getZoneLevel(zone) != self.resolution:
            raise InputError(f"'{cell}' is not an ISEA3H cell at resolution {self.resolution}")
        return zone

    def _zones(self, lonlat: np.ndarray) -> np.ndarray:
        """Call dggal's C function on the array's own memory, which skips its Python objects."""
        import dggal

        lonlat = off_seams(lonlat, _seams())
        latlon = np.radians(np.column_stack([lonlat[:, 1], wrap_longitudes(lonlat[:, 0])]))
        points = dggal.ffi.from_buffer("eC_GeoPoint[]", latlon)
        find, grid = dggal.lib.DGGRS_getZoneFromWGS84Centroid, _isea3h().impl
        level, each = self.resolution, map(points.__add__, range(len(latlon)))
        return np.fromiter(map(find, repeat(grid), repeat(level), each), np.uint64, len(latlon))


def wrap_longitudes(lon: np.ndarray) -> np.ndarray:
    """Longitudes in [-180, 180). Those already there are not changed by a bit."""
    return lon - 360 * np.where((lon < -180) | (lon >= 180), np.floor((lon + 180) / 360), 0)


@functools.cache
def _isea3h() -> Any:
    """dggal's grid. Its runtime starts once in a process and cannot be pickled."""
    import dggal

    dggal.pydggal_setup(dggal.Application(appGlobals={}))
    return dggal.ISEA3H()


@functools.cache
def _seams() -> np.ndarray:
    corners = Grid(0)
    return seam_normals(corners.centres(corners.cells()))


def _names(zones: Iterable[Any]) -> list[str]:
    name = _isea3h().getZoneTextID
    return [name(int(zone)) for zone in zones]
