"""Typed columns held by pyarrow, whichever file they came from."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from fieldfit.errors import InputError
from fieldfit.observations import covariates
from fieldfit.observations.columns import Choice, Columns
from fieldfit.observations.numerals import LimitError, Numerals, could_be_numeric
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.records import Covariate, Labels

SAMPLE_ROWS = 1000


def numeric_names(sample: pa.Table | pa.RecordBatch) -> list[str]:
    """The columns that hold numbers, or text that may be numbers."""
    return [
        name
        for name, column in zip(sample.schema.names, sample.columns, strict=True)
        if is_numeric(column.type)
        or (_is_text(column.type) and could_be_numeric(column.to_pylist()))
    ]


def columns_of(
    fetch: Callable[[str], pa.ChunkedArray], choice: Choice, options: ReadOptions
) -> Columns:
    """Fetch the chosen columns by name, one at a time."""
    columns = Columns(choice, [], {r: labels_of(fetch(n)) for r, n in choice.labels.items()})

    def heeding(name: str) -> pa.ChunkedArray:
        if _is_text((column := fetch(name)).type):
            columns.heeded |= {"decimal", "words"}
        return column

    columns.numbers = [_numbers_of(name, heeding(name), options) for name in choice.coordinates]
    marks: dict[str, np.ndarray] = {}
    columns.numbers += [_numbers_of(name, heeding(name), options, marks) for name in choice.values]
    columns.extras = {r: _numbers_of(n, heeding(n), options) for r, n in choice.amounts.items()}
    if marks:
        none = np.zeros(len(columns.numbers[0]), bool)
        columns.extras["below"] = np.concatenate([marks.get(name, none) for name in choice.values])
    for name, source in choice.covariates.items():
        categorical = source in choice.categorical
        columns.covariates[name] = covariate_of(name, heeding(source), categorical, options)
    return columns


def covariate_of(
    name: str, column: pa.ChunkedArray, categorical: bool, options: ReadOptions
) -> Covariate:
    """Factors and booleans are categories, and so is text unless it spells numbers."""
    if pa.types.is_nested(column.type):
        raise InputError(f"covariate '{name}' holds {column.type}, not numbers or categories")
    if is_numeric(column.type) and not categorical:
        return _numbers_of(name, column, options)
    if categorical or pa.types.is_dictionary(column.type) or not _is_text(column.type):
        return covariates.categories(labels_of(column), Numerals([], options))
    cells, rows = _distinct(column)
    return covariates.from_cells(name, cells, rows, Numerals(cells[:SAMPLE_ROWS], options))


def labels_of(column: pa.ChunkedArray) -> Labels:
    """A column of any type as labels."""
    distinct, codes = _distinct(column)
    return Labels.of(distinct)[codes]


def _numbers_of(
    name: str,
    column: pa.ChunkedArray,
    options: ReadOptions,
    marks: dict[str, np.ndarray] | None = None,
) -> np.ndarray:
    """With `marks`, cells may be limits. If any is, they are marked there under `name`."""
    if is_numeric(column.type):
        return column.cast(pa.float64(), safe=False).to_numpy()
    if not _is_text(column.type):
        raise InputError(f"column '{name}' holds {column.type}, not numbers")
    distinct, codes = _distinct(column)
    try:
        numerals = Numerals(distinct[:SAMPLE_ROWS], options)
    except InputError as error:
        raise InputError(f"column '{name}': {error}") from None
    numbers, below = np.empty(len(distinct)), np.zeros(len(distinct), bool)
    for code, cell in enumerate(distinct):
        try:
            numbers[code] = numerals.read(cell)
        except InputError as error:
            if marks is None or not isinstance(error, LimitError):
                row = np.argmax(codes == code) + 1
                raise InputError(f"row {row:,}, column '{name}': {error}") from None
            numbers[code], below[code] = error.limit, True
    if marks is not None and below.any():
        marks[name] = below[codes]
    return np.asarray(numbers[codes])


def _distinct(column: pa.ChunkedArray) -> tuple[list[object], np.ndarray]:
    """The distinct cells in order of appearance, and each row's index among them."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    encoded = column.dictionary_encode(null_encoding="encode").combine_chunks()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def is_numeric(kind: pa.DataType) -> bool:
    """Whether a column of this type holds numbers."""
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null
    return any(test(kind) for test in tests)


def _is_text(kind: pa.DataType) -> bool:
    tests = pa.types.is_string, pa.types.is_large_string, pa.types.is_string_view
    return any(test(kind) for test in (*tests, pa.types.is_dictionary))
