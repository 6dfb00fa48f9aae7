"""ESRI's ASCII grids. GDAL would read a damaged cell as 0, so they are parsed here."""

import functools
import io
import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fieldfit.errors import InputError
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.failures import reading_as
from fieldfit.observations.formats.kinds import decompressed, marked_encoding
from fieldfit.observations.formats.rasters.bands import Raster, check_cells, columns_of
from fieldfit.observations.formats.sidecars import no_prj_notes, prj_system
from fieldfit.observations.grids import Grid
from fieldfit.observations.numerals import is_no_data
from fieldfit.observations.options import ReadOptions

Line = tuple[int, list[str]]  # its number and its words

_CORNERS = ("xllcorner", "yllcorner", "xllcenter", "yllcenter")
_KEYS = ("ncols", "nrows", "cellsize", "dx", "dy", "nodata_value", *_CORNERS)
_SPELLINGS = {"nodata": "nodata_value", "xllcentre": "xllcenter", "yllcentre": "yllcenter"}


def read(path: Path, options: ReadOptions) -> Columns:
    """Read the grid's one band."""
    with opened(path, options) as raster:
        return columns_of(raster, options)


@contextmanager
def opened(path: Path, options: ReadOptions) -> Iterator[Raster]:
    """The raster, with only its header read yet."""
    encoding = marked_encoding(path) or "latin-1"
    with reading_as("an ASCII grid"), io.TextIOWrapper(decompressed(path), encoding) as text:
        lines = ((number, line.strip("\x1a").split()) for number, line in enumerate(text, 1))
        header, body = _header(line for line in lines if line[1])
        grid = _grid(header)
        cells = functools.cache(lambda: _cells(body, grid, header.get("nodata_value", np.nan)))
        system, notes = prj_system(path, options), no_prj_notes(path, options)
        yield Raster(path.stem, grid, system, ["band_1"], lambda _, rows: cells()[rows], (), notes)


def _header(lines: Iterator[Line]) -> tuple[dict[str, float], Iterable[Line]]:
    header: dict[str, float] = {}
    for number, words in lines:
        if (key := _SPELLINGS.get(words[0].lower(), words[0].lower())) not in _KEYS:
            return header, itertools.chain([(number, words)], lines)
        if len(words) != 2 or key in header:
            raise InputError(f"line {number:,}: the header needs {key} once, with one number")
        header[key] = _number(number, words[1])
    return header, []


def _grid(header: dict[str, float]) -> Grid:
    def entry(*keys: str) -> float:
        found = next((header[key] for key in keys if key in header), np.nan)
        if not math.isfinite(found) or (keys[0] not in _CORNERS and found <= 0):
            raise InputError(f"the header of this ASCII grid has no usable {keys[-1]}")
        return found

    shape = int(entry("nrows")), int(entry("ncols"))
    check_cells(shape)
    dx, dy = entry("dx", "cellsize"), entry("dy", "cellsize")
    west = entry("xllcenter", "xllcorner") - dx / 2 * ("xllcenter" in header)
    south = entry("yllcenter", "yllcorner") - dy / 2 * ("yllcenter" in header)
    return Grid(shape, (dx, 0.0, west, 0.0, -dy, south + dy * shape[0]))


def _cells(lines: Iterable[Line], grid: Grid, nodata: float) -> np.ndarray:
    """The numbers run on from row to row, wherever the lines break."""
    cells, count = np.empty(math.prod(grid.shape)), 0
    expected = f"its header says {grid.shape[0]:,} rows of {grid.shape[1]:,}"
    for number, words in lines:
        if count + len(words) > len(cells):
            raise InputError(f"line {number:,} goes on past the last cell; {expected}")
        try:
            cells[count : count + len(words)] = words
        except ValueError:
            cells[count : count + len(words)] = [_number(number, word) for word in words]
        count += len(words)
    if count < len(cells):
        raise InputError(f"has {count:,} cells, but {expected}; it may be cut short")
    with np.errstate(over="ignore"):  # the header may give a float32 to other digits
        absent = np.isclose(cells, nodata, 1e-6, 0) if abs(nodata) > 1e30 else cells == nodata
    cells[absent] = np.nan
    return cells.reshape(grid.shape)


def _number(line: int, word: str) -> float:
    """The format has no grouped thousands, so a comma is a decimal mark."""
    try:
        return float(word.replace(",", ".").replace("−", "-"))
    except ValueError:
        if is_no_data(word):
            return np.nan
        raise InputError(f"line {line:,}: {word[:40]!r} is not a number") from None
