"""The parts of a NetCDF file that follows the CF conventions."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from pyproj import CRS

from fieldfit.reports.formats.lattice import LEEWAY, Lattice

MAPPING = "crs"
_OURS = re.compile(rf"{MAPPING}|draws?|mean|sd|median|(underlying_)?(lower|upper)|exceed")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")
_PLANE = [{"axis": a, "standard_name": f"projection_{a.lower()}_coordinate"} for a in "XY"]


@contextmanager
def created(path: Path, made: str) -> Iterator[Any]:
    """An empty file, whose attribute fieldfit says how it was `made`."""
    try:
        with netCDF4.Dataset(path, "w") as file:
            file.setncatts({"Conventions": "CF-1.9", "source": "fieldfit", "fieldfit": made})
            yield file
    except RuntimeError as error:  # as from a full disk
        raise OSError(str(error)) from None


def add_grid(
    file: Any, lattice: Lattice, coords: np.ndarray, names: tuple[str, ...], crs: str | None
) -> tuple[str, str]:
    """The system and the axes, with the sites' own `coords`. Returns the dimensions (y, x)."""
    (height, width), (a, b, c, d, e, f) = lattice.grid.shape, lattice.grid.transform
    described = _PLANE
    if crs is not None:
        system, mapping = CRS(crs), file.createVariable(MAPPING, "i4")
        mapping.setncatts(system.to_cf() | {"GeoTransform": f"{c} {a} {b} {f} {d} {e}"})
        mapping.assignValue(0)
        described = _axes(system)
    placed = lattice.cells >= 0
    rows, columns = np.divmod(lattice.cells[placed], width)
    axes, made = [(width, a, c, columns), (height, e, f, rows)], []
    for axis, (count, step, start, places) in enumerate(axes):
        centres, own = start + step * np.arange(0.5, count), coords[placed, axis]
        near = np.abs(centres[places] - own) <= LEEWAY * abs(step)  # not if a longitude wrapped
        centres[places[near]] = own[near]
        made.append(_add_axis(file, _name(file, names[axis], "xy"[axis]), centres, described[axis]))
    return made[1], made[0]


def add_labels(file: Any, name: str, labels: list[str]) -> str:
    """A dimension for replicates, whose `labels` may be dates, numbers or words."""
    name = _name(file, name, "replicate")
    with suppress(ValueError):
        if all(map(_DATE.fullmatch, labels)):
            seconds = np.array(labels, "datetime64[s]").astype(np.int64)
            time = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
            return _add_axis(file, name, seconds.astype(float), time | {"standard_name": "time"})
        numbers = np.array(labels, float)
        if [str(number).removesuffix(".0") for number in numbers] == labels:
            return _add_axis(file, name, numbers, {})
    file.createDimension(name, len(labels))
    file.createVariable(name, str, (name,))[:] = np.array(labels, object)
    return name


def add_draws(file: Any, count: int) -> str:
    """A dimension that numbers simulations from 1."""
    numbers = np.arange(1, count + 1, dtype=np.int32)
    return _add_axis(file, "draw", numbers, {"standard_name": "realization"})


def add_values(
    file: Any, name: str, kind: np.dtype, axes: tuple[str, ...], meaning: str, unit: str | None
) -> Any:
    """A variable to fill, a layer at a time."""
    chunks = [1] * (len(axes) - 2) + [min(len(file.dimensions[axis]), 512) for axis in axes[-2:]]
    packing = {"compression": "zlib", "complevel": 1, "chunksizes": chunks}
    stored = file.createVariable(name, kind, axes, fill_value=np.nan, **packing)
    mapping = MAPPING if MAPPING in file.variables else None
    stated = {"long_name": meaning, "units": unit, "grid_mapping": mapping}
    stored.setncatts({key: text for key, text in stated.items() if text})
    return stored


def _axes(system: CRS) -> list[dict[str, str]]:
    """The attributes of x and y, which come in that order whatever the system's own is."""
    if system.is_geographic:
        found = {axis.get("axis"): axis for axis in system.cs_to_cf()}
        return [found["X"], found["Y"]]
    metres = system.axis_info[0].unit_conversion_factor
    unit = {1: "m", 1000: "km"}.get(metres, f"{metres!r} m")  # type: ignore[call-overload]
    return [axis | {"units": unit} for axis in _PLANE]


def _add_axis(file: Any, name: str, values: np.ndarray, attributes: dict[str, str]) -> str:
    file.createDimension(name, len(values))
    axis = file.createVariable(name, values.dtype, (name,))
    axis.setncatts(attributes)
    axis[:] = values
    return name


def _name(file: Any, wanted: str, otherwise: str) -> str:
    """The user's, if CF allows it and nothing else has it."""
    free = wanted not in file.variables and not _OURS.fullmatch(wanted)
    if free and re.fullmatch(r"[A-Za-z]\w{0,200}", wanted, re.ASCII):
        return wanted
    return _name(file, f"{otherwise}_" if otherwise in file.variables else otherwise, otherwise)
