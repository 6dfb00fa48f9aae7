"""Large, regular text files through pyarrow. The row reader defines what any other file means."""

import csv
from dataclasses import replace
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fieldfit.observations import limits
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.tables.arrow import covariate_of, labels_of
from fieldfit.observations.formats.tables.rows import Layout
from fieldfit.observations.numerals import NO_DATA, is_number
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.records import Labels

_BLOCK_BYTES = 1 << 20
_TAIL_BYTES = 1 << 16


class _CountingLines:
    """A stream that counts the lines, other than empty ones, which pass through it."""

    closed = False

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._in_line = False
        self.lines = 0
        self.tail = b""

    def read(self, size: int = -1) -> bytes:
        block = self._stream.read(size)
        if block:
            codes = np.frombuffer(block, np.uint8)
            inside = (codes != ord("\n")) & (codes != ord("\r"))
            self.lines += int(np.count_nonzero(inside[1:] > inside[:-1]))
            self.lines += bool(inside[0]) and not self._in_line
            self._in_line = bool(inside[-1])
            self.tail = (self.tail + block[-_TAIL_BYTES:])[-_TAIL_BYTES:]
        return block

    def close(self) -> None:
        self.closed = True


def read_regular(
    stream: IO[bytes], encoding: str, separator: str, layout: Layout, options: ReadOptions
) -> Columns | None:
    """The chosen columns, or None unless each line is one full row with plain numbers."""
    if encoding not in ("utf-8", "utf-8-sig"):
        return None
    for _ in range(layout.last_header_line):
        if b"\r" in stream.readline(_BLOCK_BYTES).rstrip(b"\r\n"):
            return None
    choice, counted = layout.choice, _CountingLines(stream)
    numbers = [str(layout.names.index(name)) for name in choice.numbers]
    labels = {role: str(layout.names.index(name)) for role, name in choice.labels.items()}
    amounts = {role: str(layout.names.index(name)) for role, name in choice.amounts.items()}
    types = dict.fromkeys([*numbers, *amounts.values()], pa.float64())
    types |= dict.fromkeys(labels.values(), pa.string())
    places = {name: str(layout.names.index(source)) for name, source in choice.covariates.items()}
    for name, source in choice.covariates.items():
        is_numeric = source in layout.numeric and source not in choice.categorical
        types.setdefault(places[name], pa.float64() if is_numeric else pa.string())
    words = {spelling for word in NO_DATA for spelling in (word, word.upper(), word.title())}
    words |= {word for word in options.missing if not is_number(word)}  # numbers wait for cleaning
    names = [str(place) for place in range(len(layout.names))]
    reading = pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES)
    parsing = pyarrow.csv.ParseOptions(delimiter=separator)
    converting = pyarrow.csv.ConvertOptions(include_columns=list(types), column_types=types)
    converting.null_values, converting.decimal_point = sorted(words), layout.numerals.mark
    batches, rows = [], 0
    try:
        for batch in pyarrow.csv.open_csv(counted, reading, parsing, converting):
            batches.append(batch)
            limits.check_rows(rows := rows + len(batch))
    except pa.ArrowInvalid:
        return None
    # A quoted field spans lines, or a stray quote swallowed rows or the end of the file.
    if rows != counted.lines or _ends_in_quotes(counted.tail, separator):
        return None
    table = pa.Table.from_batches(batches)
    found: dict[str, Labels] = {role: labels_of(table[place]) for role, place in labels.items()}
    columns = Columns(choice, [table[place].to_numpy() for place in numbers], found, layout.units)
    columns.extras = {role: table[place].to_numpy() for role, place in amounts.items()}
    columns.line_word = "data row"
    marked = replace(options, decimal=layout.numerals.mark)
    for name, source in choice.covariates.items():
        categorical = source in choice.categorical
        columns.covariates[name] = covariate_of(name, table[places[name]], categorical, marked)
    return columns


def _ends_in_quotes(tail: bytes, separator: str) -> bool:
    last = [line.decode(errors="replace") for line in tail.rstrip().splitlines()[-1:]]
    try:
        list(csv.reader(last, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    return False
