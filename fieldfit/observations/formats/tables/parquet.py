"""Parquet files. Only the chosen columns are read whole."""

import json
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet

from fieldfit.observations import limits
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.choosing import choose_columns
from fieldfit.observations.formats.failures import reading_as
from fieldfit.observations.formats.tables.arrow import SAMPLE_ROWS, columns_of, numeric_names
from fieldfit.observations.options import ReadOptions


def read(path: Path, options: ReadOptions) -> Columns:
    """Read the chosen columns."""
    with reading_as("Parquet"), pyarrow.parquet.ParquetFile(path) as file:
        limits.check_rows(file.metadata.num_rows)
        schema = file.schema_arrow
        sample = schema.empty_table()
        if options.value is None:
            sample = next(file.iter_batches(SAMPLE_ROWS), sample)
        if _has_geometry(file):
            from fieldfit.observations.formats.vectors import geoparquet

            columns = geoparquet.read(file, schema.names, numeric_names(sample), options)
        else:
            choice = choose_columns(schema.names, numeric_names(sample), options)
            columns = columns_of(lambda name: file.read([name])[name], choice, options)
    nested = {field.name for field in schema if field.type.num_fields}
    flat = tuple(name for name in columns.choice.spare if name not in nested)
    return replace(columns, choice=replace(columns.choice, spare=flat))


def _has_geometry(file: pyarrow.parquet.ParquetFile) -> bool:
    """GeoParquet's metadata may outlive its column, in a table that was cut from such a file."""
    if geo := (file.metadata.metadata or {}).get(b"geo"):
        return json.loads(geo).get("primary_column") in file.schema_arrow.names
    return any(
        str(column.logical_type).startswith(("Geometry", "Geography")) for column in file.schema
    )
