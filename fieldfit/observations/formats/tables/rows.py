"""Tables laid out by people, as rows of cells: the part that text files and workbooks share."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldfit.errors import InputError
from fieldfit.observations import covariates, limits
from fieldfit.observations.columns import Choice, Columns
from fieldfit.observations.formats.choosing import choose_columns, coordinate_roles
from fieldfit.observations.numerals import (
    LimitError,
    Numerals,
    could_be_numeric,
    is_no_data,
    is_number,
)
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.records import Covariate, Labels

Row = tuple[int, Sequence[Any]]  # the line number, from 1, and the cells
SAMPLE_ROWS = 1000  # the header must be among these


@dataclass(frozen=True)
class Layout:
    """How a table is laid out, as told from its first rows."""

    names: list[str]
    last_header_line: int
    choice: Choice
    numerals: Numerals
    units: dict[str, str]
    numeric: list[str]  # the columns whose first rows may be numbers


def find_header(sample: Sequence[Row], options: ReadOptions) -> int | None:
    """The index of the last row that names both coordinates before the numbers begin."""
    header = None
    for index, (_, cells) in enumerate(sample):
        if header is not None and _is_data(cells):
            break
        # A header may hold numbers, such as years, so the first row that has the names is one.
        if len(cells) > 1 and coordinate_roles(_names(cells), options):
            header = index
    return header


def count_data_rows(sample: Sequence[Row]) -> int:
    """How many rows hold at least two numbers."""
    return sum(_is_data(cells) for _, cells in sample)


def find_layout(sample: Sequence[Row], options: ReadOptions, usual_mark: str | None) -> Layout:
    """Find the header, the columns, any row of units under the header, and the decimal mark."""
    header = find_header(sample, options)
    if header is None:
        header = _likeliest_header(sample)  # so that the message lists the right names
    return layout_under(sample[header], sample[header + 1 :], options, usual_mark)


def layout_under(
    header: Row, sample: Sequence[Row], options: ReadOptions, usual_mark: str | None
) -> Layout:
    """The same, for a header that is known and the first rows under it."""
    last_line, names = header[0], _names(header[1])
    body = [(line, cells) for line, cells in sample if len(cells) >= len(names)]
    numeric = [name for i, name in enumerate(names) if could_be_numeric(r[i] for _, r in body)]
    choice = choose_columns(names, numeric, options)
    places = [names.index(name) for name in (*choice.numbers, *choice.amounts.values())]

    units = {}
    if body and body[0][0] == last_line + 1 and _is_units([body[0][1][i] for i in places]):
        last_line, cells = body.pop(0)
        units = {names[i]: str(cells[i]).strip(" ()[]") for i in places}
    places += [names.index(n) for n in choice.covariates.values() if n not in choice.categorical]
    numerals = Numerals((cells[i] for _, cells in body for i in places), options, usual_mark)
    return Layout(names, last_line, choice, numerals, units, numeric)


def read_rows(rows: Iterable[Row], layout: Layout) -> Columns:
    """Read the chosen columns of the rows below the header."""
    names, choice = layout.names, layout.choice
    places = [names.index(name) for name in (*choice.numbers, *choice.amounts.values())]
    further = *choice.labels.values(), *choice.covariates.values()
    others = {name: names.index(name) for name in further}
    numbers, lines = array("d"), array("q")
    under: list[tuple[int, int]] = []  # the line of each limit, and which column of values has it
    kept: dict[str, list[Any]] = {name: [] for name in others}
    remarks = 0
    for line, cells in rows:
        # Among sites, a row of blank fields keeps its place, so that results line up with rows.
        placeholder = choice.value is None and len(cells) >= len(names)
        if line <= layout.last_header_line or (all(map(_is_blank, cells)) and not placeholder):
            continue
        try:
            numbers.extend(_numbers(line, cells, places, layout, under))
        except InputError as error:
            if not _is_remark(cells, names):
                raise InputError(f"line {line:,}{error}") from None
            remarks += 1
            continue
        lines.append(line)
        for name, place in others.items():
            kept[name].append(cells[place])
        if line > limits.MAX_ROWS:
            limits.check_rows(line)
    table = list(np.frombuffer(numbers).reshape(-1, len(places)).T.copy())
    labels = {role: Labels.of(kept[name]) for role, name in choice.labels.items()}
    columns = Columns(choice, table, labels, layout.units, {"comment or repeated header": remarks})
    columns.lines, columns.line_word = np.array(lines), "line"
    columns.extras = {role: table.pop(len(choice.numbers)) for role in choice.amounts}
    if under:
        marked, which = np.transpose(under)
        below = np.zeros((len(choice.values), len(lines)), bool)
        below[which, np.searchsorted(columns.lines, marked)] = True
        columns.extras["below"] = below.ravel()
    for name, source in choice.covariates.items():
        columns.covariates[name] = _covariate(name, kept[source], layout)
    return columns


def _covariate(name: str, cells: list[Any], layout: Layout) -> Covariate:
    if layout.choice.covariates[name] in layout.choice.categorical:
        return covariates.categories(Labels.of(cells), layout.numerals)
    index: dict[Any, int] = {}
    rows = np.array([index.setdefault(cell, len(index)) for cell in cells], dtype=np.intp)
    return covariates.from_cells(name, list(index), rows, layout.numerals)


def _numbers(
    line: int, cells: Sequence[Any], places: list[int], layout: Layout, under: list[tuple[int, int]]
) -> list[float]:
    """A row's numbers. If it can be read, any limits among its values are added to `under`."""
    width = len(layout.names)
    if len(cells) != width and (len(cells) < width or not all(map(_is_blank, cells[width:]))):
        raise InputError(
            f" has {len(cells)} fields but the header has {width}; "
            "look for a cut line, a separator inside a field, or an unnamed column of row names"
        )
    numbers, found = [], []
    for place in places:
        try:
            numbers.append(layout.numerals.read(cells[place]))
        except InputError as error:
            name, values = layout.names[place], layout.choice.values
            if not (isinstance(error, LimitError) and name in values):
                raise InputError(f", column '{name}': {error}") from None
            numbers.append(error.limit)
            found.append((line, values.index(name)))
    under += found
    return numbers


def _names(cells: Sequence[Any]) -> list[str]:
    names = [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in cells]
    names = [name.strip().lstrip("\ufeff") for name in names]
    while names and not names[-1]:
        names.pop()
    return [name.lstrip("# ") if i == 0 else name for i, name in enumerate(names)]


def _likeliest_header(sample: Sequence[Row]) -> int:
    start = next((i for i, (_, cells) in enumerate(sample) if _is_data(cells)), len(sample))
    widths = [len(_names(cells)) for _, cells in sample[:start]]
    if not any(widths):
        raise InputError("has no header; add a first line of column names, such as lon,lat,value")
    return widths.index(max(widths))


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip(" \t\xa0\x1a")  # 1A ends a DOS file


def _is_data(cells: Sequence[Any]) -> bool:
    """Whether two or more cells are numbers, and the row does not also name coordinates."""
    numbers = filter(is_number, cells)
    if next(numbers, None) is None or next(numbers, None) is None:
        return False
    return coordinate_roles(_names(cells), ReadOptions()) is None


def _is_units(cells: Sequence[Any]) -> bool:
    has_digit = any(character.isdigit() for cell in cells[:2] for character in str(cell))
    return not (has_digit or any(map(is_number, cells)) or all(map(is_no_data, cells)))


def _is_remark(cells: Sequence[Any], names: list[str]) -> bool:
    """Whether a row that is not data is a comment, a note in words or the header again."""
    first = str(cells[0]).strip()
    note = first[:1].isalpha() and all(map(_is_blank, cells[1:]))
    digits_apart = sum(is_number(word) for word in first.replace(";", " ").split()) >= 3
    return first.startswith(("#", "```")) or (note and not digits_apart) or _names(cells) == names
