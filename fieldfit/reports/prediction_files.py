"""The file that `fieldfit predict` writes: a table, points or a grid, by its name's ending."""

from pathlib import Path
from typing import Any

import numpy as np

from fieldfit.errors import InputError
from fieldfit.estimators.prediction.distribution import Table, draw_names, flattened
from fieldfit.files import ending, writing
from fieldfit.observations import crs
from fieldfit.observations.records import Labels, Observations
from fieldfit.observations.sites import Sites
from fieldfit.reports.formats.lattice import Lattice
from fieldfit.reports.formats.rasters import Raster, Variable
from fieldfit.reports.formats.vectors import check_fields, system_of, write_points
from fieldfit.reports.wording import csv_field
from fieldfit.version import __version__

FORMAT_VERSION = 1
CELLS_AT_ONCE = 500_000
MEANINGS = {
    "mean": "predicted mean",
    "sd": "standard deviation of a new observation",
    "median": "predicted median",
    "lower": "lower 95% bound of a new observation",
    "upper": "upper 95% bound of a new observation",
    "underlying_lower": "lower 95% bound of the underlying value",
    "underlying_upper": "upper 95% bound of the underlying value",
    "exceed": "probability that the underlying value exceeds the level",
}


class PredictionFile:
    """The result at some `sites`. Making one raises if it could not hold them, so that is known
    before the work. With `as_is`, a GeoTIFF's rows may run from south to north."""

    def __init__(self, path: Path, data: Observations, sites: Sites, as_is: bool) -> None:
        self._path, self._data, self._sites = path, data, sites
        self._crs = system_of(sites.crs, data.geographic)
        self._raster = self._as_raster(as_is) if ending(path) in (".tif", ".nc") else None

    def check(self, columns: tuple[str, ...], draws: int) -> None:
        """Raise unless there is room for these `columns`, and so many `draws`."""
        names = [*columns, *draw_names(draws)]
        if self._raster is not None:
            return self._raster.check(self._path, len(names))
        if clash := set(own := self._own_names()) & set(names):
            raise InputError(f"the result has a column '{min(clash)}' of its own; rename yours")
        return check_fields(self._path, [*own, *names])

    def write(self, prediction: Table, model: str | None, noise: bool) -> None:
        """NaN becomes a blank, a null or no data. Any draws may have `noise`."""
        data, sites = self._data, self._sites
        made = {
            "format_version": FORMAT_VERSION,
            "fieldfit_version": __version__,
            "model": model,
            "value_name": data.value_name,
            "value_unit": data.value_unit,
        }
        if self._raster is not None:
            drawn, (shown, unit) = (
                "a new observation" if noise else "the underlying value",
                data.predicted,
            )
            meanings = MEANINGS | {"draws": f"conditional simulation of {drawn}"}
            variables = {
                name: Variable(
                    values, f"{shown}: {meanings[name]}", "1" if name == "exceed" else unit
                )
                for name, values in prediction.items()
            }
            return self._raster.write(self._path, variables, _float_for(prediction), made)
        own = [*sites.given.T]
        if sites.replicate is not None:
            own.append(np.array([*sites.replicate.names, None])[sites.replicate.codes])
        table = dict(zip(self._own_names(), own, strict=False)) | flattened(prediction)
        if ending(self._path) == ".csv":
            return _write_csv(self._path, table)
        return write_points(self._path, table, sites.given, self._crs, made)

    def _own_names(self) -> list[str]:
        named = self._sites.replicate is not None and self._data.replicate_name
        return [*self._sites.names, *([named] if named else [])]

    def _as_raster(self, as_is: bool) -> Raster:
        sites, replicate = self._sites, self._sites.replicate
        if sites.grid is not None:
            lattice: Lattice | None = Lattice.whole(sites.grid, len(sites.coords))
        else:
            lattice = Lattice.through(sites.given, bool(self._crs and crs.is_geographic(self._crs)))
        if lattice is None:
            raise InputError(
                f"a {self._path.suffix} file holds a grid, and the sites do not lie on a regular "
                "one; write points as .gpkg, .parquet or .csv, or use --grid STEP or --at a raster"
            )
        if ending(self._path) == ".tif" and not as_is:
            lattice = lattice.north_up()
        if replicate is not None:  # only those that are asked for get a layer
            asked, codes = np.unique(np.append(replicate.codes, -1), return_inverse=True)
            replicate = Labels(codes[:-1] - 1, [replicate.names[code] for code in asked[1:]])
            if not replicate.names:
                raise InputError("no site names its replicate, so the grid would have no layer")
        names = *sites.names, self._data.replicate_name or "replicate"
        return Raster(lattice, sites.given, names, replicate, self._crs)


def _float_for(prediction: Table) -> Any:
    """float32, unless that would overflow, or round by more than a thousandth of an sd."""
    sd, size = prediction["sd"], np.abs(prediction["mean"]) + prediction["sd"]
    coarse = (2.0**-24 * size > 1e-3 * sd) | (size > 1e30) | ((size > 0) & (size < 1e-30))
    return np.float64 if coarse.any() else np.float32


def _write_csv(path: Path, table: Table) -> None:
    step = max(CELLS_AT_ONCE // len(table), 1)
    with writing(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        stream.write(",".join(map(csv_field, table)) + "\n")
        for start in range(0, len(table["mean"]), step):
            columns = [column[start : start + step].tolist() for column in table.values()]
            rows = zip(*columns, strict=True)
            stream.writelines(",".join(map(csv_field, row)) + "\n" for row in rows)
