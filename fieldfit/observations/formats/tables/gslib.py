"""GSLIB's (Geo-EAS) text: a title, the number of columns, a line to name each, and then rows."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from fieldfit.errors import InputError
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.choosing import coordinate_roles
from fieldfit.observations.formats.rasters.bands import check_cells
from fieldfit.observations.formats.tables.rows import SAMPLE_ROWS, Row, layout_under, read_rows
from fieldfit.observations.grids import Grid
from fieldfit.observations.numerals import is_number
from fieldfit.observations.options import ReadOptions

_COUNT = re.compile(r"\s*([1-9][0-9]{0,2})(\s.*)?", re.DOTALL)
_COMMENT = re.compile(r"\s{2,}(?![(\[\s])|\t")
_FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.])[dD](?=[+-][0-9])")


class Header(NamedTuple):
    """The columns, the last line that names one, and any words that follow their number."""

    names: list[str]
    last_line: int
    sizes: list[str]


def find_header(head: Sequence[str], options: ReadOptions) -> Header | None:
    """That of a file which starts with these lines, if it has this form."""
    lines = [(number, line.strip()) for number, line in enumerate(head, 1) if line.strip()]
    for start, (_, line) in enumerate(lines[:2]):  # the title may be blank
        if not (match := _COUNT.fullmatch(line)):
            continue
        count = int(match[1])
        named, rows = lines[start + 1 :][:count], lines[start + 1 + count :]
        are_names = len(named) == count and all(_is_name(text) for _, text in named)
        if are_names and rows and _is_row(rows[0][1], count):
            if any(_heads_table(text, options) for _, text in named):
                return None
            short = [_COMMENT.split(text)[0] for _, text in named]
            names = short if len(set(short)) == count else [text for _, text in named]
            return Header(names, named[-1][0], (match[2] or "").split())
    return None


def read(header: Header, lines: Iterable[str], options: ReadOptions) -> Columns:
    """Read the chosen columns of all the file's `lines`."""
    numbered = itertools.islice(enumerate(lines, 1), header.last_line, None)
    rows: Iterator[Row] = ((number, _fields(line)) for number, line in numbered if line.strip())
    names, grid = header.names, None
    if not coordinate_roles(names, options) and (grid := _grid(header.sizes)):
        names, rows = ["x", "y", *names], _placed(rows, grid)
    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    layout = layout_under((header.last_line, names), sample, options, usual_mark=".")
    columns = read_rows(itertools.chain(sample, rows), layout)
    columns.grid = grid
    return columns


def _is_name(line: str) -> bool:
    numbers = [is_number(word) for word in re.split(r"[\s,;|]+", line)]
    return sum(numbers) < min(2, len(numbers))


def _heads_table(line: str, options: ReadOptions) -> bool:
    """Whether the line names both coordinates, so that those above it are only titles."""
    splits = (re.split(between, line.replace('"', "")) for between in (r"\s*[,;|\t]\s*", r"\s+"))
    return any(len(words) > 1 and coordinate_roles(words, options) for words in splits)


def _is_row(line: str, count: int) -> bool:
    numbers = [is_number(field) for field in _fields(line)]
    return all(numbers) or (len(numbers) == count and sum(numbers) >= 2)


def _fields(line: str) -> list[str]:
    """Fortran separates numbers by spaces or commas."""
    line = _FORTRAN_EXPONENT.sub("e", line).strip()
    return re.split(r"\s*,\s+|\s+" if " " in line or "\t" in line else ",", line)


def _grid(words: list[str]) -> Grid | None:
    """From nx ny nz, and then any first centre and spacing along each. Rows run from the south."""
    numbers = [float(word) for word in itertools.takewhile(is_number, words)]
    if len(numbers) < 3 or min(numbers[:3]) < 1:
        return None
    if numbers[2] > 1:
        raise InputError(f"is a grid of {numbers[2]:g} layers; save one layer, or add coordinates")
    x, y, _, dx, dy, _ = numbers[3:9] if len(numbers) >= 9 else (0.5, 0.5, 0.5, 1, 1, 1)
    check_cells(shape := (int(numbers[1]), int(numbers[0])))
    return Grid(shape, (dx, 0.0, x - dx / 2, 0.0, dy, y - dy / 2))


def _placed(rows: Iterator[Row], grid: Grid) -> Iterator[Row]:
    (height, width), (dx, _, west, _, dy, south) = grid.shape, grid.transform
    for cell, row in itertools.zip_longest(range(height * width), rows):
        if cell is None or row is None:
            side = "more" if cell is None else "fewer"
            raise InputError(f"has {side} rows than its grid of {width:,} x {height:,} has cells")
        line, fields = row
        yield line, [west + dx * (cell % width + 0.5), south + dy * (cell // width + 0.5), *fields]
