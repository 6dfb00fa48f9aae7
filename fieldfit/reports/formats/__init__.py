"""Results as files that a GIS opens: features in `vectors`, and grids in `rasters`."""
