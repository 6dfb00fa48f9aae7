"""Observations in memory, and their division into the data sets that an estimator takes."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np

from fieldfit.dataset import Covariate as Column
from fieldfit.dataset import Dataset
from fieldfit.observations import limits
from fieldfit.observations.grids import Grid
from fieldfit.observations.options import RasterCovariate


@dataclass(frozen=True)
class Labels:
    """A column of names: row i has `names[codes[i]]`, or none where its code is -1."""

    codes: np.ndarray
    names: list[str]

    @classmethod
    def of(cls, cells: Sequence[Any] | np.ndarray) -> "Labels":
        """Label each cell by its text, in order of first appearance. Blank cells have no label."""
        index = {"": -1}
        codes = [index.setdefault(_label_text(cell), len(index) - 1) for cell in cells]
        return cls(np.array(codes, dtype=np.int32), list(index)[1:])

    @classmethod
    def joined(cls, parts: Sequence["Labels"]) -> "Labels":
        """The rows of all `parts`, with equal names merged."""
        merged = cls.of([name for part in parts for name in part.names])
        ends = np.cumsum([len(part.names) for part in parts])
        codes = [
            np.append(renamed, np.int32(-1))[part.codes]
            for part, renamed in zip(parts, np.split(merged.codes, ends[:-1]), strict=True)
        ]
        return cls(np.concatenate(codes), merged.names)

    def __getitem__(self, rows: np.ndarray) -> "Labels":
        return Labels(self.codes[rows], self.names)


Covariate = np.ndarray | Labels


def as_numbers(columns: Iterable[Covariate]) -> list[np.ndarray]:
    """Each column's numbers, or the codes of its labels."""
    return [column.codes if isinstance(column, Labels) else column for column in columns]


@dataclass(frozen=True)
class Observations:
    """Usable rows: `coords` (n, 2) and `values` (n,), all finite and float64.

    Geographic coordinates are longitude in [-180, 180) and latitude, in degrees. `dropped` counts
    the rows left out, by reason; `notes` says what was assumed in reading, a sentence each.
    `extras` are those of a `Dataset`, each (n,). Counts have the `link` on which they are modelled,
    and `per` names the column of their exposure or trials. `crs` is the coordinate system of
    `coords` as WKT, if one was stated. If they were converted, `as_filed` has the first file's own
    system and its names for them.
    """

    coords: np.ndarray
    values: np.ndarray
    geographic: bool
    value_name: str = "value"
    value_unit: str | None = None
    replicate: Labels | None = None
    group: Labels | None = None
    dropped: dict[str, int] = field(default_factory=dict)
    coord_unit: str | None = None
    notes: tuple[str, ...] = ()
    group_name: str | None = None
    coord_names: tuple[str, str] = ("x", "y")
    covariates: dict[str, Covariate] = field(default_factory=dict)  # each (n,), none missing
    replicate_name: str | None = None
    trend: str = "none"
    transform: str | None = None
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    link: str | None = None
    per: str | None = None
    crs: str | None = None
    as_filed: tuple[str, tuple[str, str]] | None = None
    rasters: dict[str, RasterCovariate] = field(default_factory=dict)  # the covariates from files
    grid: Grid | None = None  # if they are some cells of one raster, in its own system
    spare: dict[str, Covariate] = field(default_factory=dict)  # columns with no part, if asked for

    @property
    def filed(self) -> tuple[str | None, tuple[str, str]]:
        """The system and the names of the coordinates, before any conversion."""
        return self.as_filed or (self.crs, self.coord_names)

    @property
    def modelled(self) -> tuple[str, str | None]:
        """The name and the unit of what the parameters describe."""
        if self.link:
            return f"{self.link} of {self.value_name}", None
        if self.transform in (None, "none"):
            return self.value_name, self.value_unit
        return f"{self.transform}({self.value_name})", None

    @property
    def shown(self) -> tuple[str, str | None]:
        """The same, but counts are shown as they are, for each unit of any exposure or trials."""
        if self.per:
            return f"{self.value_name} / {self.per}", None
        return (self.value_name, self.value_unit) if self.link else self.modelled

    @property
    def predicted(self) -> tuple[str, str | None]:
        """The name and unit of predictions, which come back from any transform."""
        return self.shown if self.link else (self.value_name, self.value_unit)

    def take(self, rows: np.ndarray) -> "Observations":
        """Only these rows."""
        return replace(
            self,
            coords=self.coords[rows],
            values=self.values[rows],
            replicate=self.replicate and self.replicate[rows],
            group=self.group and self.group[rows],
            covariates={name: column[rows] for name, column in self.covariates.items()},
            extras={role: column[rows] for role, column in self.extras.items()},
            spare={name: column[rows] for name, column in self.spare.items()},
        )

    def data(self, rows: np.ndarray | slice = slice(None)) -> Dataset:
        """These rows as one data set."""
        coords, given = self.coords[rows], self.covariates.values()
        columns = [
            column[rows] for column in as_numbers([self.values, *given, *self.extras.values()])
        ]
        if self.replicate is not None:
            coords, columns = widen(coords, columns, self.replicate.codes[rows])
        values, *rest = map(np.atleast_2d, columns)
        covariates = {
            name: Column(column, tuple(one.names) if isinstance(one, Labels) else None)
            for (name, one), column in zip(self.covariates.items(), rest, strict=False)
        }
        extras = {
            role: column == 1 if role == "below" else np.nan_to_num(column, nan=1)
            for role, column in zip(self.extras, rest[len(covariates) :], strict=True)
        }
        return Dataset(
            coords, values, self.geographic, None, covariates, self.trend, self.transform, **extras
        )

    def groups(self) -> Iterator[tuple[str, Dataset]]:
        """Each group's name and data, in the file's order. A group may have no usable row.

        Without a grouping column there is one group, whose name is empty.
        """
        if self.group is None:
            yield "", self.data()
            return
        order, starts = sort_by_code(self.group.codes, len(self.group.names))
        for code, name in enumerate(self.group.names):
            yield name, self.data(order[starts[code] : starts[code + 1]])


def sort_by_code(codes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """(order, starts), such that the rows with code c are `order[starts[c] : starts[c + 1]]`."""
    narrow = codes.astype(np.min_scalar_type(count))  # NumPy radix-sorts up to 16 bits
    starts = np.concatenate([[0], np.cumsum(np.bincount(codes, minlength=count))])
    return np.argsort(narrow, kind="stable"), starts


def widen(
    coords: np.ndarray, columns: list[np.ndarray], replicate: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Turn a long table into sites (sites, 2) and columns (replicates, sites), NaN where absent.

    A site observed twice in one replicate appears twice, so no value is lost.
    """
    if len(coords) == 0:
        return coords, columns
    order = np.lexsort((*columns[::-1], replicate, coords[:, 1], coords[:, 0]))
    coords = coords[order]
    row = np.unique(replicate[order], return_inverse=True)[1]

    new_site = np.append(True, (coords[1:] != coords[:-1]).any(axis=1))
    new_pair = new_site | np.append(True, row[1:] != row[:-1])
    repeat = np.arange(len(row)) - np.flatnonzero(new_pair)[np.cumsum(new_pair) - 1]
    copies = np.maximum.reduceat(repeat, np.flatnonzero(new_site)) + 1
    column = (np.cumsum(copies) - copies)[np.cumsum(new_site) - 1] + repeat

    shape = int(row.max()) + 1, int(copies.sum())
    remedy = "check that --replicate names the right column"
    limits.refuse_beyond(limits.MAX_REPLICATE_ENTRIES, prod(shape), "replicates x sites", remedy)
    wide = [np.full(shape, np.nan) for _ in columns]
    for table, long in zip(wide, columns, strict=True):
        table[row, column] = long[order]
    return np.repeat(coords[new_site], copies, axis=0), wide


def _label_text(cell: Any) -> str:
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else str(cell).removesuffix(".0")
    # Names that differ only in how a space or an accent is encoded are one name.
    text = "" if cell is None else str(cell).replace("\xa0", " ").strip()
    return unicodedata.normalize("NFC", text)
