"""Text, workbooks and Parquet: rows whose coordinates are columns."""
