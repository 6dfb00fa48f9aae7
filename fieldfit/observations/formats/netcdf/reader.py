"""The chosen variables as columns, without the pixels that the file itself disowns."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from fieldfit.errors import InputError
from fieldfit.observations import covariates, limits
from fieldfit.observations.columns import Choice, Columns
from fieldfit.observations.formats import quality
from fieldfit.observations.formats.failures import reading_as
from fieldfit.observations.formats.netcdf import flags, packing
from fieldfit.observations.formats.netcdf.classic import cut_variables
from fieldfit.observations.formats.netcdf.coordinates import choose
from fieldfit.observations.formats.netcdf.frames import Frame, Links
from fieldfit.observations.formats.netcdf.heaps import check_heaps
from fieldfit.observations.formats.netcdf.placing import grid_of, with_mapping
from fieldfit.observations.formats.netcdf.variables import Variable, Variables, is_numeric, text
from fieldfit.observations.numerals import Numerals
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.records import Covariate, Labels


def read(path: Path, options: ReadOptions) -> Columns:
    """Read the coordinates, the values and their quality. No other data are touched."""
    with reading_as("NetCDF"):
        check_heaps(path)
        cut = cut_variables(path)
    with reading_as("NetCDF"), netCDF4.Dataset(path.absolute()) as dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        variables = Variables(dataset)
        links = Links(variables)
        choice = choose(variables, links, options)
        judges = flags.quality_variables(variables, choice.value, options) if choice.value else []
        needed = {*choice.numbers, *choice.labels.values(), *choice.covariates.values(), *judges}
        needed |= {*choice.amounts.values()} | {variable.name for _, variable in links.values()}
        if needed & cut:
            raise InputError("is shorter than its header says; copy or download it again")
        if choice.value is None:
            frame = _frame_of_sites(variables, choice, links)
            columns = _places(variables, choice, frame, np.ones(frame.shape, dtype=bool), options)
            return with_mapping(
                replace(columns, grid=grid_of(columns, frame.shape)), variables, options
            )
        value = variables[choice.value]
        limits.check_rows(math.prod(value.shape))
        frame = Frame(choice.value, value.dimensions, value.shape, links)
        _refuse_stacked(variables, choice, frame)
        return with_mapping(
            _observations(variables, choice, frame, judges, options), variables, options
        )


def _observations(
    variables: Variables, choice: Choice, frame: Frame, judges: list[str], options: ReadOptions
) -> Columns:
    value, keep, notes = variables[frame.name], np.ones(frame.shape, dtype=bool), []
    stored, dropped = packing.packed(value), dict[str, int]()

    def drop(reason: str, pixels: np.ndarray) -> int:
        count = int(np.count_nonzero(pixels & keep))
        dropped[reason] = dropped.get(reason, 0) + count
        keep[pixels] = False
        return count

    drop("fill value", packing.is_fill(value, stored))
    checked = not options.keeps("invalid")
    if checked and drop("outside the valid range", packing.is_invalid(value, stored)):
        notes.append(f"'{frame.name}' states a valid range; --keep invalid sets it aside.")
    if hasattr(value, "scale_factor") or hasattr(value, "add_offset"):
        drop("value given to --missing", np.isin(stored, options.missing_numbers))
    for name in judges if options.least_quality or options.accepted else []:
        poor, note = flags.judge(name, variables[name], frame, keep, options)
        drop(quality.reason(name, options), poor)
        notes += [note] if note else []

    spare = [n for n in choice.spare if n in variables and _could_label(variables[n], frame)]
    columns = _places(variables, replace(choice, spare=tuple(spare)), frame, keep, options)
    columns.numbers.append(packing.unpacked(value, stored[keep]))
    heeded = {"invalid", "min_quality"} if judges else {"invalid"}
    return replace(columns, dropped=dropped, notes=notes, heeded=heeded)


def _frame_of_sites(variables: Variables, choice: Choice, links: Links) -> Frame:
    """Every pixel, in the order of the file's largest variable that lies along the coordinates."""
    names = [n for n in (*choice.labels.values(), *choice.numbers[::-1]) if n in variables]
    sizes = {d.name: len(d) for name in names for d in variables[name].get_dims()}
    fields = [v.dimensions for v in variables.values() if set(sizes) <= set(v.dimensions)]
    axes = tuple(axis for axis in max(fields, key=len, default=sizes) if axis in sizes)
    limits.check_rows(math.prod(shape := tuple(sizes[axis] for axis in axes)))
    return Frame("sites", axes, shape, links)


def _places(
    variables: Variables, choice: Choice, frame: Frame, keep: np.ndarray, options: ReadOptions
) -> Columns:
    """The coordinates, labels, extras and covariates of the pixels that are to be kept."""
    numbers = []
    for name in choice.coordinates:
        unlinked = frame.is_unlinked(variables[name].dimensions)[keep]
        numbers.append(np.where(unlinked, np.nan, _numbers(variables, name, frame, options)[keep]))
    labels = {role: _labels(variables, name, frame)[keep] for role, name in choice.labels.items()}
    stated = {name: text(variables[name], "units") for name in choice.numbers}
    columns = Columns(choice, numbers, labels, stated, line_word=None)
    for role, name in choice.amounts.items():
        columns.extras[role] = _numbers(variables, name, frame, options)[keep]
    for name, source in choice.covariates.items():
        columns.covariates[name] = _covariate(variables, source, choice, frame, options)[keep]
    return columns


def _numbers(variables: Variables, name: str, frame: Frame, options: ReadOptions) -> np.ndarray:
    if not is_numeric(variable := variables[name]):
        raise InputError(f"'{name}' does not hold numbers")
    numbers = packing.decoded(variable, options.keeps("invalid"))
    return frame.spread(numbers, name, variable.dimensions)


def _covariate(
    variables: Variables, name: str, choice: Choice, frame: Frame, options: ReadOptions
) -> Covariate:
    """Text, and codes that `flag_values` lists, are categories."""
    variable = variables[name]
    if name in choice.categorical or hasattr(variable, "flag_values") or not is_numeric(variable):
        return covariates.categories(_labels(variables, name, frame), Numerals([], options))
    return _numbers(variables, name, frame, options)


def _could_label(variable: Variable, frame: Frame) -> bool:
    sizes = list(zip(variable.dimensions, variable.shape, strict=True))
    if variable.dtype == "S1":
        return frame.holds(sizes[:-1])
    return (is_numeric(variable) or variable.dtype is str) and frame.holds(sizes)


def _refuse_stacked(variables: Variables, choice: Choice, frame: Frame) -> None:
    """Several times or depths at each place are not one field."""
    explained: set[str] = set()
    for name in (*choice.coordinates, *choice.labels.values()):
        explained.update(variables[name].dimensions if name in variables else [name])
    explained = frame.links.onto(explained, frame.axes)
    for name, size in zip(frame.axes, frame.shape, strict=True):
        if size > 1 and name not in explained:
            raise InputError(
                f"'{choice.value}' has {size:,} layers along '{name}'; pass --replicate {name} "
                f"to pool them, or --by {name} to estimate each"
            )


def _labels(variables: Variables, name: str, frame: Frame) -> Labels:
    """Labels in the shape of the values, from a variable or from the index along a dimension."""
    axes: tuple[str, ...]
    cells: np.ndarray
    if name not in variables:
        sizes = dict(zip(frame.axes, frame.shape, strict=True))
        axes, cells = (name,), np.arange(sizes.get(name, 0))
    elif is_numeric(variables[name]):
        axes, cells = variables[name].dimensions, packing.decoded(variables[name])
    else:
        cells = np.asarray(variables[name][...])
        if cells.dtype.kind == "S":
            is_letters = variables[name].dimensions[-1] in frame.axes
            encoding = text(variables[name], "_Encoding") or "utf-8"
            cells = cells.astype(str) if is_letters else netCDF4.chartostring(cells, encoding)
        axes = variables[name].dimensions[: cells.ndim]
    distinct, index = np.unique(cells, return_inverse=True)
    labels = Labels.of(_as_dates(variables.get(name), distinct))
    return Labels(frame.spread(labels.codes[index], name, axes), labels.names)


def _as_dates(variable: Variable, cells: np.ndarray) -> list[Any]:
    """Times as dates, since each file may count from an origin of its own."""
    units = text(variable, "units")
    if " since " not in units:
        return list(cells)
    calendar = getattr(variable, "calendar", "standard")
    try:
        return [None if np.isnan(t) else netCDF4.num2date(t, units, calendar) for t in cells]
    except ValueError:  # months and years have no fixed length
        return [None if np.isnan(t) else f"{t:.10g} {units}" for t in cells]
