"""Spreadsheets: .xlsx, .xlsb, .xls and .ods."""

from pathlib import Path

from python_calamine import CalamineWorkbook

from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.choosing import choose_table
from fieldfit.observations.formats.failures import reading_as
from fieldfit.observations.formats.tables.rows import (
    SAMPLE_ROWS,
    Row,
    find_header,
    find_layout,
    read_rows,
)
from fieldfit.observations.options import ReadOptions


def read(path: Path, options: ReadOptions) -> Columns:
    """Read the one sheet whose header names the coordinates, or the one named by --table."""
    with reading_as("a workbook (unpack a zip archive first)"), path.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names
        if options.wanted_table is not None:
            names = [choose_table(names, "sheet", options)]
        sheets = {name: rows for name in names if (rows := _rows(book, name))}
    tables = [n for n in sheets if find_header(sheets[n][:SAMPLE_ROWS], options) is not None]
    rows = sheets[choose_table(tables or list(sheets), "sheet", options)]
    layout = find_layout(rows[:SAMPLE_ROWS], options, usual_mark=".")
    # A sheet's cells cannot slip as a text file's fields can, so notes beside the table are safe.
    columns = read_rows(((line, cells[: len(layout.names)]) for line, cells in rows), layout)
    columns.heeded |= {"table", "words", *(["decimal"] if layout.numerals.met_text else [])}
    return columns


def _rows(book: CalamineWorkbook, name: str) -> list[Row]:
    return list(enumerate(book.get_sheet_by_name(name).to_python(skip_empty_area=False), 1))
