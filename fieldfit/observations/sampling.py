"""Covariates that come from rasters: at each site, the value of the cell that it lies in."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from fieldfit.errors import InputError
from fieldfit.observations import cleaning, covariates, crs, systems
from fieldfit.observations.formats.archive import unpacked
from fieldfit.observations.formats.kinds import kind_of, reader_of
from fieldfit.observations.formats.rasters.bands import Raster, classes
from fieldfit.observations.names import listed
from fieldfit.observations.options import RasterCovariate, ReadOptions
from fieldfit.observations.records import Covariate, Labels, Observations
from fieldfit.observations.systems import Placing

_STRIP = 1 << 22  # pixels in memory at a time


def with_rasters(data: Observations, options: ReadOptions) -> Observations:
    """With the covariates that flags name files for, and without the rows that lack one."""
    for name, source in options.rasters.items():
        if name in data.covariates:
            raise InputError(f"two covariates are called '{name}'; write the raster as NAME=FILE")
        column, notes = sample(source, data.coords, data)
        notes += cleaning.check_covariates({name: column}, options)
        if (missing := covariates.is_missing(column)).all():
            raise InputError(
                f"{source.path}: no observation lies on a cell with data; check that both cover "
                "the same place, and that any which states no system is in that of the other"
            )
        data = replace(
            data,
            covariates=data.covariates | {name: column},
            rasters=data.rasters | {name: source},
            dropped=dict(Counter(data.dropped) + Counter({f"no '{name}'": int(missing.sum())})),
            notes=(*data.notes, f"'{name}' is taken from the cells of {source.path.name}.", *notes),
        )
        data = data.take(~missing) if missing.any() else data
    return data


def at_sites(points: np.ndarray, data: Observations) -> dict[str, Covariate]:
    """The same covariates at other points in the observations' system, coded as theirs are."""
    found = {name: sample(source, points, data)[0] for name, source in data.rasters.items()}
    for name, source in data.rasters.items():
        cleaning.check_covariates({name: found[name]}, source.options)
    return {name: covariates.like(name, found[name], data.covariates[name]) for name in found}


def sample(
    source: RasterCovariate, points: np.ndarray, data: Observations
) -> tuple[Covariate, list[str]]:
    """The raster at `points` in the system of `data`, and notes of what was assumed."""
    try:
        with _opened(source) as (raster, wanted):
            if (band := raster.band(wanted or "1")) is None:
                raise InputError(f"has no band '{wanted}'; it has {listed(raster.bands)}")
            points, notes = _in_system_of(raster, points, data, source.options)
            numbers = _cell_values(raster, band, points)
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from None
    if wanted is None and len(raster.bands) > 1:
        notes.append(f"That is its first band; {source.path.name}:2 names the second.")
    numbers[cleaning.among(numbers, source.options.missing_numbers) | np.isinf(numbers)] = np.nan
    return classes(numbers, source.options) if source.categorical else numbers, notes


@contextmanager
def _opened(source: RasterCovariate) -> Iterator[tuple[Raster, str | None]]:
    """The raster, and the band to take from it."""
    with unpacked(source.path, source.options) as (path, options):
        if (kind := kind_of(path)) not in ("geotiff", "ascii_grid"):
            yield _whole(path, kind, source), None
            return
        with reader_of(kind).opened(path, options) as raster:
            yield raster, source.band


def _whole(path: Path, kind: str, source: RasterCovariate) -> Raster:
    """A variable of a NetCDF file or an object of an R file, which `source.band` names."""
    table, value = (source.band, None) if kind == "rdata" else (None, source.band)
    read, options = reader_of(kind).read, replace(source.options, table=table, value=value)
    try:
        name = str(read(path, options).choice.value)
    except InputError as error:
        raise InputError(f"{error} (for a covariate, write {path.name}:NAME)") from None
    columns = read(path, replace(options, sites_only=True, covariates=(name,)))
    if (grid := columns.grid) is None:
        raise InputError("is not an evenly spaced grid, which a covariate's file must be")
    column = columns.covariates[name]
    if isinstance(column, Labels):
        if not (source.categorical and all(text.isdecimal() for text in column.names)):
            raise InputError(f"'{name}' holds classes; give them numbers, and pass --categorical")
        column = np.array([*column.names, np.nan], float)[column.codes]
    system = systems.known(columns.crs, columns.choice.geographic)
    return Raster(path.stem, grid, system, [name], lambda _, rows: column.reshape(grid.shape)[rows])


def _in_system_of(
    raster: Raster, points: np.ndarray, data: Observations, options: ReadOptions
) -> tuple[np.ndarray, list[str]]:
    if options.crs == "none":
        return points, []
    system = raster.crs or data.filed[0]
    geographic = crs.is_geographic(system) if system else data.geographic
    target, source, notes = systems.like(Placing(raster.crs, geographic, None), Placing.of(data))
    points = crs.convert(points, source, target) if source and target else points
    if geographic:
        (height, width), (a, b, c, *_) = raster.grid.shape, raster.grid.transform
        west = c + min(a * width, 0) + min(b * height, 0)
        points = points - [360, 0] * np.floor((points[:, :1] - west) / 360)
    if raster.crs is None and (system or geographic):
        notes.append(f"{raster.name} states no system, and is taken to be in that of the data.")
    return points, notes


def _cell_values(raster: Raster, band: int, points: np.ndarray) -> np.ndarray:
    """Only the strips of rows that hold a point are read."""
    (height, width), cells = raster.grid.shape, raster.grid.cells_at(points)
    numbers, step = np.full(len(points), np.nan), max(_STRIP // width, 1)
    strips = cells // (step * width)
    for strip in np.flatnonzero(np.bincount(strips[cells >= 0])):
        top, inside = int(strip) * step, strips == strip
        pixels = raster.read(band, slice(top, min(top + step, height))).ravel()
        numbers[inside] = pixels[cells[inside] - top * width]
    return numbers
