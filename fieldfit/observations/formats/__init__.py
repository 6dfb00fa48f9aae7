"""One reader for each kind of file. Each returns the chosen columns as `Columns`."""
