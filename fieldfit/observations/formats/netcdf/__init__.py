"""NetCDF swaths, grids and point lists, by the CF conventions. Section numbers are theirs."""
