"""An object's entries, arranged as the (replicates, sites) that an estimator takes."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from fieldfit.errors import InputError


class Layout(ABC):
    """`coords`, (sites, 2), are in the system `crs`, or else `geographic` if their names say so.

    The entries have a `shape`, and `rows`, (replicates, sites), has their flat places, or -1. The
    replicates have `labels`, which have a name. With no replicates, `rows` may be None.
    """

    coords: np.ndarray
    shape: tuple[int, ...]
    crs: str | None = None
    geographic: bool | None = None
    unit: str | None = None
    rows: np.ndarray | None = None
    labels: pd.Index | None = None

    @abstractmethod
    def names(self) -> list[Any]:
        """Those of what is known at the entries."""

    @abstractmethod
    def flat(self, given: Any) -> np.ndarray:
        """What is `given` by name or as an array, for each entry. Categories are objects."""

    @abstractmethod
    def default_values(self) -> Any:
        """For `flat`, where the caller names none."""

    @abstractmethod
    def repeated(self, labels: pd.Index) -> "Layout":
        """With each entry once for each of these replicates."""

    @abstractmethod
    def wrap(self, columns: dict[str, np.ndarray], unit: str | None) -> Any:
        """An object of this kind, from flat columns. A raster's `draws` has an axis more."""

    def describe(self, values: Any) -> tuple[str, str | None]:
        """The name and the unit of the `values`."""
        name = values if isinstance(values, str) else getattr(values, "name", None)
        return str(name or "value"), None

    def column(self, given: Any) -> Any:
        """As `flat`, but (replicates, sites). One number for all stays as it is."""
        if given is None or isinstance(given, int | float | np.number | np.bool_):
            return given
        flat = self.flat(given)
        if self.rows is None:
            return flat
        return np.where(self.rows < 0, None if flat.dtype == object else np.nan, flat[self.rows])

    def unarranged(self, arranged: np.ndarray) -> np.ndarray:
        """From (..., replicates, sites), back to (..., entries)."""
        if self.rows is None:
            return arranged[..., 0, :]
        flat = np.full((*arranged.shape[:-2], int(np.prod(self.shape))), np.nan)
        flat[..., self.rows[self.rows >= 0]] = arranged[..., self.rows >= 0]
        return flat

    def places(self, index: Any) -> Any:
        """From an index into (replicates, sites) or (sites,), to one into the entries."""
        if self.rows is None:
            return index
        flat = np.sort(self.rows[index] if isinstance(index, tuple) else self.rows[0, index])
        return flat if len(self.shape) == 1 else np.unravel_index(flat, self.shape)

    def following(self, labels: pd.Index | None) -> "Layout":
        """With a row of `rows` for each of the data's replicates, in their order."""
        if self.labels is None or self.rows is None:
            return self if labels is None else self.repeated(labels)
        if labels is None:
            raise InputError(f"there are several of '{self.labels.name}', but the data are one")
        if not labels.equals(self.labels):
            places = labels.map(str).get_indexer_for(self.labels.map(str))
            places = labels.get_indexer_for(self.labels) if (places < 0).any() else places
            if (places < 0).any():
                raise InputError(f"{labels.name} {self.labels[places.argmin()]} is not in the data")
            if len(np.unique(places)) != len(self.labels):
                raise InputError(f"the labels of '{labels.name}' repeat; give each its own")
            rows = np.full((len(labels), self.rows.shape[1]), -1)
            rows[places] = self.rows
            self.rows, self.labels = rows, labels
        return self


def plain_cells(cells: Any) -> np.ndarray:
    """A column as floats with NaN, or if it holds text or categories, as objects with None."""
    if np.ma.isMaskedArray(cells):
        cells = np.where(np.ma.getmaskarray(cells), np.nan, cells.data.astype(object))
    series = pd.Series(cells).infer_objects()
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.cat.rename_categories(str)
    elif series.dtype.kind in "biuf":
        return np.asarray(series.to_numpy(float, na_value=np.nan))
    elif series.dtype.kind in "mM":
        raise InputError("dates and times are not numbers; convert them, or make them replicates")
    return np.asarray(series.astype(object).where(series.notna(), None))
