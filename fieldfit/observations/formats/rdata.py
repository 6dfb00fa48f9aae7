"""Data frames saved by R (.rda, .RData, .rds). The file is parsed; no R code is run."""

import warnings
from pathlib import Path

import pandas as pd
import pyarrow as pa
import rdata

from fieldfit.observations.columns import Columns, choose_columns, choose_table
from fieldfit.observations.formats.arrow import SAMPLE_ROWS, columns_of, numeric_names
from fieldfit.observations.formats.failures import reading_as
from fieldfit.observations.options import ReadOptions


def read(path: Path, options: ReadOptions) -> Columns:
    """Read the file's one data frame, or the one named by --table."""
    with reading_as("R data"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes of objects that are not needed
        content = rdata.read_rds(path, default_encoding=options.encoding or "utf-8")
        objects = content if isinstance(content, dict) else {path.stem: content}
        frames = {str(k): v for k, v in objects.items() if isinstance(v, pd.DataFrame)}
        frame = frames[choose_table(list(frames), "data frame", options)].rename(columns=str)
        flat = frame.head(SAMPLE_ROWS).select_dtypes(exclude=object)
        numeric = numeric_names(pa.Table.from_pandas(flat, preserve_index=False))
        choice = choose_columns(list(frame.columns), numeric, options)
        return columns_of(lambda name: pa.table(frame[[name]])[name], choice, options)
