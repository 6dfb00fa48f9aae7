"""The sites at which to predict: every row of a file, or a grid over the observations."""

import contextlib
import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fieldfit.errors import InputError
from fieldfit.observations import cleaning, covariates, crs, extras, limits, sampling, systems
from fieldfit.observations.cells import wrap_longitudes
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.choosing import NoCoordinatesError
from fieldfit.observations.grids import Grid
from fieldfit.observations.names import plain
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.reading import check_paths, read_columns
from fieldfit.observations.records import Covariate, Labels, Observations
from fieldfit.observations.systems import Placing


@dataclass(frozen=True)
class Sites:
    """`coords`, (sites, 2), under their column `names`, with NaN where a row has no position.

    Where the observations have replicates, `replicate` says which one each row asks for.
    `covariates` are coded as those of the observations, with NaN or code -1 where missing.
    `sizes` are any exposures or trials, with NaN where missing.

    `coords` are in the observations' system. Results are written at the `given` coordinates, which
    differ if they were converted, in their system `crs`. Where the sites are the cells of a `grid`,
    they run in its order, one replicate after another.
    """

    coords: np.ndarray
    names: tuple[str, str]
    replicate: Labels | None = None
    covariates: dict[str, Covariate] = field(default_factory=dict)
    sizes: np.ndarray | None = None
    crs: str | None = None
    converted_from: np.ndarray | None = None
    grid: Grid | None = None
    notes: tuple[str, ...] = ()

    @property
    def given(self) -> np.ndarray:
        return self.coords if self.converted_from is None else self.converted_from


def read_sites(path: Path, observations: Observations, options: ReadOptions) -> Sites:
    """Every row or pixel of `path`, in order. `options` are those that read `observations`."""
    check_paths([path])
    known = {n: one for n, one in observations.covariates.items() if n not in observations.rasters}
    classes = tuple(name for name, column in known.items() if isinstance(column, Labels))
    options = replace(options, sites_only=True, covariates=tuple(known), categorical=classes)
    options = replace(options, replicate=observations.replicate_name)
    options = replace(options, crs=options.at_crs or options.crs)
    try:
        columns = _read_like(path, observations, options)
        replicate = columns.labels.get("replicate")
        if options.at_table is not None and "table" not in columns.heeded:
            raise InputError("has no sheets, layers or R objects for --at-table to choose among")
        asked = cleaning.clean_covariates(columns, options)
        cleaning.check_covariates(asked, options)
        asked = {name: covariates.like(name, asked[name], known[name]) for name in known}
        sites = _placed(columns, observations, options)
        sizes = extras.site_sizes(columns)
        sites = replace(sites, replicate=replicate, covariates=asked, sizes=sizes)
        if not np.isfinite(sites.coords).all(axis=1).any():
            raise InputError("no row has both coordinates")
        if replicate is not None and observations.replicate is not None:
            sites = replace(sites, replicate=_relabelled(replicate, observations.replicate))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(sites, covariates=asked | sampling.at_sites(sites.coords, observations))


def grid_sites(observations: Observations, step: float) -> Sites:
    """Multiples of `step` over the box that holds the observations, for each replicate.

    The grid is in the system of the file, even if the observations were converted from that.
    """
    if not 0 < step < math.inf:
        raise InputError(f"--grid must be a spacing above 0, not {step:g}")
    system, axes = observations.filed
    points, geographic = observations.coords, observations.geographic
    if observations.as_filed:
        points = crs.convert(points, str(observations.crs), str(system))
        points, geographic = points[~np.isnan(points[:, 0])], crs.is_geographic(str(system))
    x, y = points.T
    x = unbroken(x) if geographic else x
    names = [] if observations.replicate is None else observations.replicate.names
    with np.errstate(over="ignore", invalid="ignore"):
        ends = [(np.floor(axis.min() / step), np.ceil(axis.max() / step)) for axis in (x, y)]
        count = math.prod(last - first + 1 for first, last in ends) * max(len(names), 1)
    if not count <= limits.MAX_GRID_SITES:
        raise InputError(
            f"--grid {step:g} gives more than the limit of {limits.MAX_GRID_SITES:,} sites; "
            "the spacing is in the unit of the coordinates"
        )
    xs, ys = (_tidy(np.arange(first, last + 1) * step) for first, last in ends)
    transform = step, 0.0, float(xs[0] - step / 2), 0.0, step, float(ys[0] - step / 2)
    if geographic:
        xs, ys = _tidy(wrap_longitudes(xs[xs < xs[0] + 360])), np.unique(np.clip(ys, -90, 90))
    coords = np.column_stack([axis.ravel() for axis in np.meshgrid(xs, ys)])
    replicate = Labels(np.repeat(np.arange(len(names)), len(coords)), names) if names else None
    coords = np.tile(coords, (len(names), 1)) if names else coords
    sites = Sites(coords, axes, replicate, crs=system, grid=Grid((len(ys), len(xs)), transform))
    sites = _converted(sites, observations.crs)
    columns = [name for name in observations.covariates if name not in observations.rasters]
    known = {name: sites.coords[:, _axis_of(name, observations)] for name in columns}
    return replace(sites, covariates={**known, **sampling.at_sites(sites.coords, observations)})


def _axis_of(covariate: str, observations: Observations) -> int:
    """The coordinate that the covariate is. No other covariate is known on a grid."""
    column = observations.covariates[covariate]
    for axis, name in enumerate(observations.coord_names):
        if plain(name) != plain(covariate) or isinstance(column, Labels):
            continue
        if np.array_equal(column, observations.coords[:, axis]):  # not so once longitudes wrap
            return axis
    raise InputError(
        f"covariate '{covariate}' is not known on a --grid; pass --at with a file that holds it, "
        f"or take it from a raster with --covariate {covariate}=FILE"
    )


def _read_like(path: Path, observations: Observations, options: ReadOptions) -> Columns:
    """Look for the observations' own coordinate columns, and then for ones with usual names."""
    own = observations.crs is not None or not options.names_coordinates
    unnamed = replace(options, lon=None, lat=None, x=None, y=None, geometry_first=own)
    system, (x, y) = observations.filed
    geographic = crs.is_geographic(system) if system else observations.geographic
    plane, globe = replace(unnamed, x=x, y=y), replace(unnamed, lon=x, lat=y)
    try:
        columns = read_columns(path, globe if geographic else plane)
    except NoCoordinatesError as error:
        is_line = not observations.coords.any(axis=0).all()
        for flags in [options, unnamed] if is_line else [unnamed]:
            with contextlib.suppress(NoCoordinatesError):
                return read_columns(path, flags)
        raise error
    if columns.crs and not (observations.crs or geographic or columns.grid):
        with contextlib.suppress(NoCoordinatesError):  # attributes may be in the data's own plane
            return read_columns(path, replace(plane, geometry_first=False))
    return columns


def _placed(columns: Columns, observations: Observations, options: ReadOptions) -> Sites:
    """Where the rows are, in their own system and in that of the observations."""
    if options.at_crs and options.system and "crs" not in columns.heeded:
        raise systems.contradiction("--at-crs", options.system, columns.crs)
    source, target, notes = systems.like(Placing.of(columns), Placing.of(observations))
    coords = cleaning.site_coordinates(columns, options)
    names = columns.choice.x, columns.choice.y
    sites = _converted(Sites(coords, names, crs=source, grid=columns.grid), target)
    if sites.converted_from is not None and not observations.as_filed:
        notes.append(f"The sites are converted from {crs.name(str(source))}.")
    return replace(sites, notes=(*(f"Sites: {note}" for note in columns.notes), *notes))


def _converted(sites: Sites, target: str | None) -> Sites:
    if sites.crs is None or target is None:
        return sites
    coords = systems.placed(sites.coords, sites.crs, target)
    if coords is sites.coords:
        return sites
    return replace(sites, coords=coords, converted_from=sites.coords)


def _relabelled(asked: Labels, known: Labels) -> Labels:
    if unknown := set(asked.names) - set(known.names):
        raise InputError(f"asks for replicate '{min(unknown)}', which is not in the data")
    return Labels.joined([known[np.arange(0)], asked])


def unbroken(lon: np.ndarray) -> np.ndarray:
    """Longitudes that jump only in the widest gap, so that a region over the date line is whole."""
    ordered = np.unique(lon)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    return np.where(lon < ordered[gaps.argmax()], lon + 360, lon)


def _tidy(numbers: np.ndarray) -> np.ndarray:
    """Without the rounding error that would print 0.3 as 0.30000000000000004."""
    return np.array([float(f"{number:.13g}") for number in numbers]) + 0.0
