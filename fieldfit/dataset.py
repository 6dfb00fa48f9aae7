"""One data set, as it goes from a file, a caller or a simulator to an estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fieldfit.errors import InputError
from fieldfit.numerics.sphere import MAX_LONGITUDE, to_cartesian

TRENDS = ("none", "linear", "quadratic")  # by degree


class Extra(NamedTuple):
    """Something known of each value, in `words`, and a shipped `model` that fits it."""

    words: str
    model: str


EXTRAS = {
    "exposure": Extra("exposure", "poisson"),
    "trials": Extra("trials", "binomial"),
    "below": Extra("detection limits", "robust"),
}


@dataclass(frozen=True)
class Covariate:
    """`values`, (replicates, sites), or (1, sites) for all replicates, with NaN for missing.

    Those of a categorical covariate are places in its `levels`, of which the first is the base.
    """

    values: np.ndarray
    levels: tuple[str, ...] | None = None

    @classmethod
    def categorical(cls, codes: np.ndarray, names: Sequence[str], used: np.ndarray) -> "Covariate":
        """From places in `names`, or -1. Only the names of the `used` codes become levels."""
        levels = sorted({names[code] for code in np.unique(used) if code >= 0})
        place = {name: number for number, name in enumerate(levels)}
        places = np.array([*(place.get(name, np.nan) for name in names), np.nan], float)
        return cls(places[codes], tuple(levels))

    def among(self, seen: np.ndarray) -> "Covariate":
        """With only the levels that occur where `seen`, (replicates, sites)."""
        if self.levels is None:
            return self
        codes = np.nan_to_num(self.values, nan=-1).astype(int)
        return self.categorical(codes, self.levels, np.where(seen, codes, -1))

    def take(self, sites: np.ndarray, replicates: np.ndarray | slice) -> "Covariate":
        rows = self.values if len(self.values) == 1 else self.values[replicates]
        return Covariate(rows.take(sites, axis=1), self.levels)


@dataclass(frozen=True)
class Dataset:
    """Finite float64 `coords`, (sites, 2), and `values`, (replicates, sites), with NaN for missing.

    `geographic` coordinates are longitude and latitude in degrees. Simulated sites may have a third
    coordinate. After `take`, `index` has each site's place among the original ones.

    The mean is linear in the `covariates` and in a `trend` of the coordinates. If a `transform`
    was asked for, it is named here, and `values` have been through it.

    Each of the `EXTRAS` is None, or has the shape of `values`. Counts may have an `exposure`, and
    successes their `trials`. Where `below` is true, the value is a limit that the truth lies under.
    """

    coords: np.ndarray
    values: np.ndarray
    geographic: bool = False
    index: np.ndarray | None = None
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    trend: str = "none"
    transform: str | None = None
    exposure: np.ndarray | None = None
    trials: np.ndarray | None = None
    below: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        coords: Any,
        values: Any,
        geographic: bool = False,
        covariates: Any = None,
        trend: str = "none",
        *,
        exposure: Any = None,
        trials: Any = None,
        below: Any = None,
    ) -> "Dataset":
        """From whatever a caller passes. Masked, null and infinite entries are missing, and a
        site with no position is left out. An extra may be one for all sites or replicates."""
        coords, values = as_coords(coords, geographic), _as_floats(values, "values")
        if values.ndim == 2 and values.shape == (len(coords), 1):
            values = values.T
        if values.ndim not in (1, 2) or values.shape[-1] != len(coords):
            raise InputError(
                f"values must have shape ({len(coords)},) or (replicates, {len(coords)}) "
                f"to match coords, not {values.shape}"
            )
        if not all_finite(values):
            values = np.where(np.isfinite(values), values, np.nan)
        if not (isinstance(trend, str) and trend in TRENDS):
            raise InputError(f"trend must be one of {', '.join(TRENDS)}, not {trend!r}")
        values, known = values[None] if values.ndim == 1 else values, {}
        given = zip(EXTRAS, (exposure, trials, below), strict=True)
        extras = {name: one for name, one in given if one is not None}
        if covariates is not None or extras:
            needed = ~np.isnan(values) & np.isfinite(coords[:, 0]) & np.isfinite(coords[:, 1])
            known = {} if covariates is None else as_covariates(covariates, needed)
            extras = {name: _as_extra(name, one, needed) for name, one in extras.items()}
        data = cls(coords, values, geographic, None, known, trend, **extras)
        if all_finite(coords):
            return data
        return data.take(np.flatnonzero(np.isfinite(coords).all(axis=1)))

    @property
    def points(self) -> np.ndarray:
        """Where distances are straight lines: on the globe, kilometres in space, (sites, 3)."""
        return to_cartesian(self.coords) if self.geographic else self.coords

    @property
    def has_terms(self) -> bool:
        """Whether the mean is more than a constant."""
        return bool(self.covariates) or self.trend != "none"

    @property
    def extras(self) -> dict[str, Any]:
        """Those of the `EXTRAS` that it has."""
        return {name: rows for name in EXTRAS if (rows := getattr(self, name)) is not None}

    @property
    def hidden(self) -> np.ndarray:
        """Which of the values are detection limits, (replicates, sites)."""
        if self.below is None:
            return np.zeros(self.values.shape, bool)
        return np.asarray(self.below & ~np.isnan(self.values))

    def take(self, sites: np.ndarray, replicates: np.ndarray | slice = slice(None)) -> "Dataset":
        """These sites, by number and in this order. All dropping, thinning and sorting is here."""
        return Dataset(
            self.coords.take(sites, axis=0),
            self.values[replicates].take(sites, axis=1),
            self.geographic,
            sites if self.index is None else self.index[sites],
            {name: c.take(sites, replicates) for name, c in self.covariates.items()},
            self.trend,
            self.transform,
            **{name: rows[replicates].take(sites, axis=1) for name, rows in self.extras.items()},
        )

    def check_counts(self, of_trials: bool) -> None:
        """Refuse values that are not counts, or not successes `of_trials`, by their index."""
        if fault := count_fault(self.values, self.extras, of_trials):
            name, rule, wrong = fault
            raise _refusal(name, rule, getattr(self, name), wrong, self.index)

    def without_blanks(self) -> "Dataset":
        """Without the sites and the replicates that have no value."""
        seen = ~np.isnan(self.values)
        return self.take(np.flatnonzero(seen.any(axis=0)), seen.any(axis=1))


def all_finite(array: np.ndarray) -> bool:
    """For a small array, counting is several times quicker than `all`."""
    return bool(np.count_nonzero(np.isfinite(array)) == array.size)


def count_fault(
    values: np.ndarray, extras: Mapping[str, np.ndarray], of_trials: bool
) -> tuple[str, str, np.ndarray] | None:
    """The first rule of counts that is broken: by "values" or which extra, the rule, and where."""
    rules = [("values", "a count must be a whole number from 0 up", (values >= 0) & _whole(values))]
    if (exposure := extras.get("exposure")) is not None:
        holds = (exposure > 0) & (exposure < np.inf)
        rules.append(("exposure", "an exposure must be a number above 0", holds))
    if (trials := extras.get("trials")) is not None:
        holds = (trials > 0) & _whole(trials)
        rules.append(("trials", "trials must be a whole number from 1 up", holds))
    if of_trials:
        most, words = (
            (1, "1, unless trials are given") if trials is None else (trials, "the trials")
        )
        rules.append(("values", f"successes cannot be more than {words}", values <= most))
    for name, rule, holds in rules:
        if np.count_nonzero(wrong := ~(np.isnan(values) | holds)):
            return name, rule, wrong
    return None


def _whole(numbers: Any) -> Any:
    return np.isfinite(numbers) & (numbers == np.rint(numbers))


def _refusal(
    name: str, rule: str, rows: np.ndarray, wrong: np.ndarray, index: np.ndarray | None = None
) -> InputError:
    replicate, site = np.argwhere(wrong)[0]
    place = f"{replicate}, " * (len(rows) > 1) + str(site if index is None else index[site])
    found = "missing" if np.isnan(number := rows[replicate, site]) else f"{number:.15g}"
    others = f" (the first of {count:,})" if (count := np.count_nonzero(wrong)) > 1 else ""
    return InputError(f"{name}[{place}] is {found}{others}, but {rule}")


def as_coords(coords: Any, geographic: bool) -> np.ndarray:
    """A caller's coordinates as (sites, 2), with every row kept."""
    coords = _as_floats(coords, "coords")
    if coords.shape == (0,):
        coords = coords.reshape(0, 2)
    if coords.ndim != 2 or coords.shape[1] != 2:
        raise InputError(f"coords must have shape (sites, 2), not {coords.shape}")
    if not geographic:
        return coords
    coords = np.where(np.isfinite(coords), coords, np.nan)
    for axis, kind, limit in (1, "latitudes", 90), (0, "longitudes", MAX_LONGITUDE):
        if len(impossible := coords[np.abs(coords[:, axis]) > limit, axis]):
            raise InputError(
                f"{len(impossible):,} {kind} lie outside -{limit} to {limit}, such as "
                f"{impossible[0]:g}; coords must be (longitude, latitude) in degrees"
            )
    return coords


def as_covariates(given: Any, needed: np.ndarray) -> dict[str, Covariate]:
    """A caller's table, dict or array. Each must be known where `needed`, (replicates, sites)."""
    covariates = {}
    for label, column in _columns(given, needed.shape):
        if (name := str(label)) in covariates:
            raise InputError(f"covariate '{name}' is given twice")
        covariates[name] = covariate = _as_covariate(name, column, needed)
        if count := np.count_nonzero(~np.isfinite(covariate.values) & needed):
            raise InputError(
                f"covariate '{name}' is missing for {count:,} of {np.count_nonzero(needed):,} "
                "observations; fill it in, or leave those out"
            )
    return covariates


def _columns(given: Any, shape: tuple[int, ...]) -> list[tuple[Any, Any]]:
    """An array is one covariate, or has one for each place on its last axis."""
    if hasattr(given, "columns") and not hasattr(given, "items"):
        return [(name, given[name]) for name in given.columns]
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        return list(given.items())
    if type(given).__module__.startswith("pandas"):
        return [("x0" if getattr(given, "name", None) is None else given.name, given)]
    array = given if isinstance(given, np.ndarray) else np.array(given, dtype=object)
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    if array.ndim < 2 or (array.shape == shape and len(array) != shape[1]):
        return [("x0", array)]
    return [(f"x{place}", array[..., place]) for place in range(array.shape[-1])]


def _as_covariate(name: str, column: Any, needed: np.ndarray) -> Covariate:
    plain = isinstance(column, np.ndarray) or hasattr(column, "dtype")
    cells = np.atleast_2d(np.asarray(column) if plain else np.array(column, dtype=object))
    if cells.shape not in (needed.shape, (1, needed.shape[1])):
        raise InputError(
            f"covariate '{name}' must have shape ({needed.shape[1]},), or (replicates, "
            f"{needed.shape[1]}) as the values have, not {cells.squeeze().shape}"
        )
    texts = cells.dtype.kind in "OUST" and any(isinstance(cell, str | bytes) for cell in cells.flat)
    if not (
        texts
        or (type(column) is not np.ndarray and str(getattr(column, "dtype", "")) == "category")
    ):
        numbers = np.atleast_2d(_as_floats(column, f"covariate '{name}'"))
        return Covariate(np.where(np.isfinite(numbers), numbers, np.nan))
    import pandas as pd

    codes, names = pd.factorize(cells.astype(object).ravel())
    codes = np.where(np.ma.getmask(column), -1, codes.reshape(cells.shape))
    return Covariate.categorical(codes, list(map(str, names)), np.where(needed, codes, -1))


def _as_extra(name: str, given: Any, needed: np.ndarray) -> np.ndarray:
    """In the shape of `needed`. Where there is no value, it is 1, or false for `below`."""
    rows, sites = _as_floats(given, name), needed.shape[1]
    rows = rows.T if rows.shape == (sites, 1) else rows
    if rows.shape not in ((), (sites,), (1, sites), needed.shape):
        raise InputError(
            f"{name} must be one for all values, or have shape ({sites},), or (replicates, "
            f"{sites}) as the values have, not {rows.shape}"
        )
    if name != "below":
        return np.where(needed, rows, 1.0)
    rows = np.where(needed, rows, 0.0)
    if (wrong := (rows != 0) & (rows != 1)).any():
        raise _refusal(name, "each must be true or false", rows, wrong)
    return np.asarray(rows == 1)


def _as_floats(given: Any, name: str) -> np.ndarray:
    if type(given) is np.ndarray and given.dtype.kind in "fiub":
        return given.astype(np.float64, copy=False)
    try:
        if type(given).__module__.startswith("pandas"):
            given = given.astype(object).where(given.notna(), np.nan)
        array = np.ma.asarray(given)
        if array.dtype.kind not in "cmM":
            return np.asarray(np.ma.filled(array.astype(np.float64), np.nan))
        reason = f"they are of type {array.dtype}"
    except (TypeError, ValueError, OverflowError) as error:
        reason = str(error)
    raise InputError(f"{name} must be real numbers in rows of equal length: {reason}")
