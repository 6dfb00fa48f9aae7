"""Values on a grid, as GeoTIFF or CF NetCDF."""

import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fieldfit.errors import InputError
from fieldfit.estimators.prediction.distribution import flattened
from fieldfit.files import ending, writing
from fieldfit.observations.records import Labels
from fieldfit.reports.formats.lattice import Lattice

MOST_BANDS = 65_535  # of a TIFF


class Variable(NamedTuple):
    """`values` are (sites,), or (draws, sites). NaN is missing."""

    values: np.ndarray
    meaning: str
    unit: str | None


@dataclass(frozen=True)
class Raster:
    """Where each site's values go: to its cell of the `lattice`, in the layer of its `replicate`.

    `names` are those of the two coordinates and of the replicates. `coords` are the sites' own.
    """

    lattice: Lattice
    coords: np.ndarray
    names: tuple[str, str, str]
    replicate: Labels | None
    crs: str | None

    def check(self, path: Path, columns: int) -> None:
        """Raise unless the file can hold so many values for each site."""
        _, b, _, d, _, _ = self.lattice.grid.transform
        if ending(path) == ".nc" and (b or d):
            raise InputError("this grid is rotated, which CF NetCDF cannot state; write a .tif")
        if ending(path) == ".tif" and (bands := columns * len(self._labels)) > MOST_BANDS:
            raise InputError(f"a GeoTIFF takes {MOST_BANDS:,} bands, not {bands:,}; write a .nc")
        if np.bincount(self._places()[1], minlength=1).max() > 1:
            raise InputError(
                "several sites lie in one cell of the grid, which takes one value; write a "
                ".gpkg, .parquet or .csv"
            )

    def write(
        self, path: Path, variables: Mapping[str, Variable], kind: type, made: Mapping[str, Any]
    ) -> None:
        """In the format of the name's ending, as floats of this `kind`. `made` says how."""
        write = self._write_geotiff if ending(path) == ".tif" else self._write_netcdf
        with writing(path) as draft:
            write(draft, variables, np.dtype(kind), json.dumps(made))

    @property
    def _labels(self) -> list[str]:
        return [""] if self.replicate is None else self.replicate.names

    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """The sites that have a place among all the layers' cells, and those places."""
        cells = self.lattice.cells
        codes = np.zeros_like(cells) if self.replicate is None else self.replicate.codes
        placed = np.flatnonzero((cells >= 0) & (codes >= 0))
        return placed, cells[placed] + codes[placed] * np.prod(self.lattice.grid.shape)

    def _layers(self, values: np.ndarray, kind: np.dtype) -> Iterator[np.ndarray]:
        """(replicates, rows, columns) for each row of `values`, in turn."""
        placed, places = self._places()
        for row in np.atleast_2d(values):
            layers = np.full((len(self._labels), *self.lattice.grid.shape), np.nan, kind)
            layers.ravel()[places] = row[placed]
            yield layers

    def _write_geotiff(
        self, path: Path, variables: Mapping[str, Variable], kind: np.dtype, made: str
    ) -> None:
        import rasterio
        from rasterio.errors import NotGeoreferencedWarning

        grid, labels = self.lattice.grid, self._labels
        bands = [
            (f"{name} {label}".strip(), variable.unit)
            for key, variable in variables.items()
            for name in flattened({key: variable.values})
            for label in labels
        ]
        profile = {"height": grid.shape[0], "width": grid.shape[1], "count": len(bands)}
        placing = {"crs": self.crs, "transform": rasterio.Affine(*grid.transform)}
        packing = {"compress": "deflate", "zlevel": 1, "predictor": 3, "interleave": "band"}
        options = profile | placing | packing | {"dtype": kind, "bigtiff": "if_safer"}
        # A sidecar file would keep the draft's name.
        with (
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            rasterio.Env(GDAL_PAM_ENABLED=False),
            rasterio.open(path, "w", "GTiff", nodata=np.nan, **options) as file,
        ):
            file.update_tags(fieldfit=made)
            file.descriptions, file.units = zip(*bands, strict=True)
            each = (one for v in variables.values() for one in self._layers(v.values, kind))
            for place, layers in enumerate(each):
                file.write(layers, range(place * len(labels) + 1, (place + 1) * len(labels) + 1))

    def _write_netcdf(
        self, path: Path, variables: Mapping[str, Variable], kind: np.dtype, made: str
    ) -> None:
        from fieldfit.reports.formats import netcdf

        with netcdf.created(path, made) as file:
            axes: tuple[str, ...]
            axes = netcdf.add_grid(file, self.lattice, self.coords, self.names[:2], self.crs)
            if self.replicate is not None:
                axes = (netcdf.add_labels(file, self.names[2], self._labels), *axes)
            for name, (values, meaning, unit) in variables.items():
                draws = (netcdf.add_draws(file, len(values)),) if values.ndim > 1 else ()
                stored = netcdf.add_values(file, name, kind, (*draws, *axes), meaning, unit)
                for place, layers in enumerate(self._layers(values, kind)):
                    stored[place if draws else ...] = layers.reshape(stored.shape[len(draws) :])
