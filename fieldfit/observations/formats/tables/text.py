"""CSV, TSV and other delimited text, plain or compressed."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from fieldfit.errors import InputError
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.failures import reading_as
from fieldfit.observations.formats.kinds import decompressed, marked_encoding
from fieldfit.observations.formats.tables import gslib
from fieldfit.observations.formats.tables.rows import (
    SAMPLE_ROWS,
    Row,
    count_data_rows,
    find_header,
    find_layout,
    read_rows,
)
from fieldfit.observations.options import ReadOptions

BULK_BYTES = 1 << 20  # below this, importing pyarrow costs more than it saves
_SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", _SPACES)
_SPACED_FIELD = re.compile(r'"([^"]*)"|(\S+)')
_GUESSED = (
    "some text is not UTF-8 and was read as Windows-1252; if names look wrong, pass --encoding"
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decodes only the bytes that are not UTF-8, so a name is the same in files pasted together."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error(__name__, _as_windows_1252)


def read(path: Path, options: ReadOptions) -> Columns:
    """Read the file in the encoding that it marks, the one given, UTF-8 or else Windows-1252."""
    with reading_as("text"):
        marked = marked_encoding(path)
        stated = marked or options.encoding
        try:
            columns = _read_encoded(path, stated or "utf-8", options)
        except UnicodeError:
            if stated:
                raise InputError(f"is not valid {stated} text; check --encoding") from None
            columns = _read_guessing(path, options)
    columns.heeded |= {"decimal", "words", *([] if marked else ["encoding"])}
    return columns


def _read_guessing(path: Path, options: ReadOptions) -> Columns:
    """Say that the encoding was guessed wherever the guess shows."""
    try:
        columns = _read_encoded(path, "utf-8", options, errors=__name__)
    except InputError as error:
        raise error if str(error).isascii() else type(error)(f"{error} ({_GUESSED})") from None
    shown = [*columns.choice.numbers, *columns.units.values()]
    shown += [name for labels in columns.labels.values() for name in labels.names]
    if not all(text.isascii() for text in shown):
        columns.notes.append(f"In {path.name}, {_GUESSED}.")
    return columns


def _read_encoded(
    path: Path, encoding: str, options: ReadOptions, errors: str = "strict"
) -> Columns:
    with io.TextIOWrapper(decompressed(path), encoding, errors, newline=None) as text:
        head = list(itertools.islice(text, SAMPLE_ROWS))
        if zero := next((number for number, line in enumerate(head, 1) if "\0" in line), 0):
            raise InputError(
                f"line {zero} holds a zero byte, so the file is damaged or is not text; "
                "nor is it Parquet, NetCDF, a workbook, R data or a GIS file that is read"
            )
        if header := gslib.find_header(head, options):
            return gslib.read(header, itertools.chain(head, text), options)
        separator = _separator(head, options)
        if _has_row_names(head, separator):
            head[0] = f'""{separator}{head[0]}'
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        layout = find_layout(_sample(head, separator), options, None if separator == ";" else ".")
        if path.stat().st_size >= BULK_BYTES and separator != _SPACES:
            from fieldfit.observations.formats.tables.bulk import read_regular

            with decompressed(path) as stream:
                columns = read_regular(stream, encoding, separator, layout, options)
            if columns is not None:
                return columns
        return read_rows(_rows(itertools.chain(head, text), separator), layout)


def _separator(head: list[str], options: ReadOptions) -> str:
    """The separator that yields a header naming the coordinates, and most rows of numbers."""

    def merit(separator: str) -> tuple[bool, bool, int]:
        sample = _sample(head, separator)
        header = find_header(sample, options)
        width = 0 if header is None else len(sample[header][1])
        fitting = count_data_rows([row for row in sample if len(row[1]) >= width])
        return header is not None and fitting > 0, header is not None, fitting

    present = [separator for separator in _SEPARATORS if any(separator in line for line in head)]
    return max(present, key=merit) if len(present) > 1 else (present or [","])[0]


def _has_row_names(head: list[str], separator: str) -> bool:
    """Whether R's write.table made the file: quoted row names, with no field in the header."""
    if len(head) < 2 or not all(line.startswith('"') for line in head):
        return False
    header, *rows = [cells for _, cells in _sample(head, separator)] or [[]]
    quoted = head[0].rstrip("\n") == separator.join(f'"{name}"' for name in header)
    return quoted and {len(cells) for cells in rows} == {len(header) + 1}


def _sample(head: list[str], separator: str) -> list[Row]:
    """The rows of the first lines, as far as they parse."""
    sample: list[Row] = []
    with contextlib.suppress(InputError):
        sample.extend(_rows(head, separator))
    return sample


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == _SPACES:
        for number, line in enumerate(lines, 1):
            fields = [quoted or bare for quoted, bare in _SPACED_FIELD.findall(line)]
            yield number, _spaced_cells(fields)
        return
    # The last line is a sentinel: it ends up inside a field only if a quote is never closed.
    reader = csv.reader(itertools.chain(lines, ["\0"]), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            if reader.line_num > start and _swallows_rows(cells, separator):
                break
            yield reader.line_num, cells
            start = reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(f"line {start:,} opens a quotation mark that is not closed in its field")


def _spaced_cells(fields: list[str]) -> list[str]:
    """Attach a leading comment sign to the word after it, so that the columns line up."""
    return [f"#{fields[1]}", *fields[2:]] if len(fields) > 1 and fields[0] == "#" else fields


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a field that spans lines runs to the end of the file, or holds rows of numbers."""
    inner = [line.split(separator) for cell in cells for line in cell.split("\n")[1:]]
    return cells[-1].endswith("\0") or count_data_rows(list(enumerate(inner))) > 0
