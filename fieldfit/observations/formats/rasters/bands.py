"""What all rasters share: bands are columns, and the centres of cells are sites."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fieldfit.errors import InputError
from fieldfit.observations import covariates, limits
from fieldfit.observations.columns import Choice, Columns
from fieldfit.observations.formats.axes import axis_names, naming_axes, system_of
from fieldfit.observations.formats.choosing import choose_columns
from fieldfit.observations.grids import Grid
from fieldfit.observations.names import listed, plain, spelled
from fieldfit.observations.numerals import Numerals
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.records import Labels

_SHRINK = "crop the raster, or make its cells larger"
_ROLES = ("value", "replicate", "by", "exposure", "trials", "below")


@dataclass(frozen=True)
class Raster:
    """`read(band, rows)` gives those rows of a band, counted from 0, with NaN for no data."""

    name: str
    grid: Grid
    crs: str | None
    bands: list[str]
    read: Callable[[int, slice], np.ndarray]
    units: Sequence[str | None] = ()
    notes: list[str] = field(default_factory=list)

    def band(self, wanted: str) -> int | None:
        """By its description or its number. An only band also goes by the file's name."""
        if found := spelled(wanted, self.bands):
            return self.bands.index(found[0])
        if number := re.fullmatch(r"(?:band_?)?([0-9]{1,5})", plain(wanted)):
            return int(number[1]) - 1 if 0 < int(number[1]) <= len(self.bands) else None
        return 0 if len(self.bands) == 1 and plain(wanted) == plain(self.name) else None


def check_cells(shape: tuple[int, int], bands: int = 1) -> None:
    """Raise if the raster is too large to unpack."""
    limits.refuse_beyond(limits.MAX_ROWS, math.prod(shape) * bands, "pixels", _SHRINK)


def columns_of(raster: Raster, options: ReadOptions) -> Columns:
    """The cells that have a value, or else, as sites, all of them."""
    bands, choice = _choose(raster, options)
    check_cells(raster.grid.shape, max(len(choice.values), 1))
    if options.sites_only:
        count = math.prod(raster.grid.shape)
        limits.refuse_beyond(limits.MAX_GRID_SITES, count, "pixels to predict at", _SHRINK)

    def whole(name: str) -> np.ndarray:
        return raster.read(bands.index(name), slice(0, raster.grid.shape[0])).ravel()

    held = {name: whole(name) for name in choice.values if name in bands}
    keep = np.logical_or.reduce([~np.isnan(band) for band in held.values()]) if held else None
    held = {name: band[keep] for name, band in held.items()}
    centres = raster.grid.centres(keep)
    held |= dict(zip(axis_names(raster.crs, bands, options), centres.T, strict=True))

    def fetch(name: str) -> np.ndarray:
        return held[name] if name in held else whole(name)[slice(None) if keep is None else keep]

    labels = {role: _labels(fetch(name)) for role, name in choice.labels.items()}
    columns = Columns(choice, [fetch(name) for name in choice.numbers], labels, line_word=None)
    columns.extras = {role: fetch(name) for role, name in choice.amounts.items()}
    for name, source in choice.covariates.items():
        numbers = fetch(source)
        columns.covariates[name] = (
            classes(numbers, options) if source in choice.categorical else numbers
        )
    columns.units = {name: unit for name, unit in zip(bands, raster.units, strict=False) if unit}
    columns.dropped = {"no data": math.prod(raster.grid.shape) - len(centres)}
    columns.notes = list(raster.notes)
    if options.value is None and choice.value and choice.spare:
        columns.notes.append(f"The raster also has {listed(choice.spare)}; --value names a band.")
    return replace(columns, crs=system_of(choice, raster.crs), grid=raster.grid)


def classes(numbers: np.ndarray, options: ReadOptions) -> Labels:
    """The numbers of a band as categories."""
    return covariates.categories(_labels(numbers), Numerals([], options))


def _labels(numbers: np.ndarray) -> Labels:
    distinct, index = np.unique(numbers, return_inverse=True)
    return Labels.of(distinct)[index]


def _choose(raster: Raster, options: ReadOptions) -> tuple[list[str], Choice]:
    """The bands' names, and their parts. The values are the first band that has no other."""
    bands, taken = list(raster.bands), set()

    def named(wanted: str) -> str:
        if (band := raster.band(wanted)) is None:
            return wanted
        taken.add(band)
        if options.sites_only and not spelled(wanted, bands):
            bands[band] = wanted  # the observations' covariates are found again by name
        return wanted if spelled(wanted, bands) else bands[band]

    roles = [role for role in _ROLES[options.sites_only :] if getattr(options, role) is not None]
    flags: dict[str, Any] = {role: named(getattr(options, role)) for role in roles}
    flags |= {
        key: tuple(map(named, getattr(options, key))) for key in ("covariates", "categorical")
    }
    axes = axis_names(raster.crs, bands, options)
    free = [name for band, name in enumerate(bands) if band not in taken]
    try:
        options = naming_axes(replace(options, **flags), axes, raster.crs)
        return bands, choose_columns([*axes, *bands], free[:1], options)
    except InputError as error:
        raise type(error)(str(error).replace("has no column", "has no band")) from None
