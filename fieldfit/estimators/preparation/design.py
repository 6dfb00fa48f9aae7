"""The mean's design matrix: a constant for each replicate, a trend, and covariates.

A coefficient is `beta_intercept`, which is the replicates' average, or `beta_NAME`. A categorical
covariate has `beta_NAME_LEVEL` for each level's difference from the first. A trend's are named
after the coordinates that they multiply, such as `beta_x` and `beta_lon_lat`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from fieldfit.dataset import TRENDS, Covariate, Dataset
from fieldfit.errors import InputError

MOST_COLUMNS = 100
MOST_ENTRIES = 200_000_000
REDUNDANT = 1e-6  # the share of a column that those before it leave unexplained
# With no wider gap in longitude, the sites ring a pole, and a polynomial would have a seam.
LEAST_GAP = 90.0


def coefficient_names(data: Dataset) -> list[str]:
    """Those of the intercept, the trend and the covariates, in that order."""
    axes = ("lon", "lat") if data.geographic else ("x", "y")
    names = ["intercept", *("_".join(term) for term in _products(axes, data.trend))]
    for name, covariate in data.covariates.items():
        own = [name] if covariate.levels is None else [f"{name}_{x}" for x in covariate.levels[1:]]
        if len(names) + len(own) > MOST_COLUMNS:
            raise InputError(
                f"covariate '{name}' adds {len(own):,} coefficients, and the mean takes up to "
                f"{MOST_COLUMNS} in all; if it is meant to be a number, remove the text from it"
            )
        taken = {known + end for known in names for end in ("", "_lower", "_upper")}
        if taken & {new + end for new in own for end in ("", "_lower", "_upper")}:
            raise InputError(f"the coefficient of covariate '{name}' has another's name; rename it")
        names += own
    return [f"beta_{name}" for name in names]


@dataclass(frozen=True)
class Terms:
    """How to build the columns at any sites. A trend's are products of axes less their `origin`.

    Longitudes are taken within 180° of that. Sites that `ring` a pole have two axes in the plane
    of the equator in its place, whose terms are fitted but not reported.
    """

    trend: str
    geographic: bool
    origin: Mapping[str, float]
    levels: Mapping[str, tuple[str, ...] | None]

    @classmethod
    def of(cls, data: Dataset) -> "Terms":
        """For these sites and covariates."""
        middle = [(axis.min() + axis.max()) / 2 for axis in data.coords.T[:2]]
        origin = dict(zip(("lon", "lat") if data.geographic else "xy", middle, strict=False))
        if data.geographic and np.ptp(data.coords[:, 0]) > 180:
            lon = np.sort(data.coords[:, 0] % 360)
            widest = np.argmax(gaps := np.diff(lon, append=lon[0] + 360))
            origin["lon"] = (lon[widest] + gaps[widest] / 2) % 360 - 180
            if gaps[widest] < LEAST_GAP:
                origin = {"lat": origin["lat"], "cos": 0.0, "sin": 0.0}
        levels = {name: covariate.levels for name, covariate in data.covariates.items()}
        return cls(data.trend, data.geographic, origin, levels)

    def columns(self, coords: np.ndarray, covariates: Mapping[str, Covariate]) -> list[np.ndarray]:
        """Each is (replicates, sites), or (1, sites)."""
        axes = {name: coords[:, int(name in ("y", "lat"))] - at for name, at in self.origin.items()}
        if "lon" in axes:
            axes["lon"] = (axes["lon"] + 180) % 360 - 180
        elif self.geographic:
            lon, lat = np.radians(coords.T)
            axes |= {"cos": np.cos(lat) * np.cos(lon), "sin": np.cos(lat) * np.sin(lon)}
        products = _products(tuple(axes), self.trend)
        columns = [np.prod([axes[axis] for axis in term], axis=0)[None] for term in products]
        for name, levels in self.levels.items():
            if name not in covariates:
                raise InputError(f"covariate '{name}' is missing")
            columns += _contrasts(name, covariates[name], levels)
        return columns

    def sources(self) -> list[str | None]:
        """The covariate behind each column, or None for the trend."""
        counts = {name: 1 if x is None else len(x[1:]) for name, x in self.levels.items()}
        trend = [None] * len(_products(tuple(self.origin), self.trend))
        return [*trend, *(name for name in counts for _ in range(counts[name]))]

    def uncentring(self, names: list[str]) -> np.ndarray:
        """From the coefficients of a constant and the columns, to those of `names`."""
        products = _products(tuple(self.origin), self.trend)
        covariates = len(self.sources()) - len(products)
        matrix = np.zeros((len(names), 1 + len(products) + covariates))
        matrix[0, 0] = 1
        matrix[len(names) - covariates :, 1 + len(products) :] = np.eye(covariates)
        for column, term in enumerate(products, 1):
            if "beta_" + "_".join(term) in names[: len(names) - covariates]:
                matrix[names.index("beta_" + "_".join(term)), column] = 1
                matrix[0, column] = np.prod([-self.origin[axis] for axis in term])
                for kept, other in (term, term[::-1]) if len(term) == 2 else ():
                    matrix[names.index(f"beta_{kept}"), column] -= self.origin[other]
        return matrix


@dataclass(frozen=True)
class Design:
    """`columns`, (p, replicates, sites), are orthogonal, of mean 0 in each replicate and of mean
    square 1, and 0 where a value is missing. Redundant ones are left out.

    They are the terms' columns, less their `centres`, (terms, replicates), times `basis`. Least
    squares gives each replicate's `levels`, the columns' `slopes`, and `residuals`. `to_given`
    takes (average level, *slopes) to the coefficients `names`, with NaN for those that the data
    cannot tell. `fault` says which covariate is to blame for that.
    """

    terms: Terms
    names: list[str]
    centres: np.ndarray
    basis: np.ndarray
    columns: np.ndarray
    levels: np.ndarray
    slopes: np.ndarray
    residuals: np.ndarray
    to_given: np.ndarray
    fault: str | None

    @classmethod
    def of(cls, data: Dataset) -> "Design":
        """For data with at least one value."""
        names, terms, seen = coefficient_names(data), Terms.of(data), ~np.isnan(data.values)
        if (width := len(names)) * seen.size > MOST_ENTRIES:
            raise InputError(f"the mean's {width} coefficients are too many for so many values")
        counts, total = np.maximum(seen.sum(axis=1), 1), int(seen.sum())
        raw = np.zeros((len(sources := terms.sources()) + 1, *seen.shape))
        built = [*terms.columns(data.coords, data.covariates), data.values]
        for row, column in zip(raw, built, strict=True):
            np.copyto(row, column, where=seen)
        sizes = np.maximum(np.abs(raw).max(axis=(1, 2)), 1e-300)  # so that no square overflows
        centres = raw.sum(axis=2) / counts
        raw -= centres[..., None]
        raw /= sizes[:, None, None]
        if total < seen.size:
            raw *= seen
        columns, basis, nulls = _orthonormal(raw[:-1].reshape(len(sources), seen.size), total)
        slopes = columns @ raw[-1].ravel() / total
        residuals = np.where(seen, raw[-1] - (slopes @ columns).reshape(seen.shape), np.nan)

        # From the average level and the scaled columns' coefficients, to the named ones.
        given = np.diag([1.0, *1 / sizes[:-1]])
        given[0, 1:] = -centres[:-1, seen.any(axis=1)].mean(axis=1) / sizes[:-1]
        uncentring = terms.uncentring(names)
        given, bound = uncentring @ given, np.abs(uncentring) @ np.abs(given)
        to_given = np.column_stack([given[:, 0], given[:, 1:] @ basis])
        unknown, fault = ~given.any(axis=1), None
        for place, null in nulls.items():
            unknown |= np.abs(given[:, 1:] @ null) > 10 * REDUNDANT * (bound[:, 1:] @ np.abs(null))
            fault = fault or _fault(sources, place, null, len(seen) > 1)
        for name in (name for name, x in terms.levels.items() if x is not None and len(x) < 2):
            fault = _fault([name], 0, np.ones(1), False)
        to_given[unknown] = np.nan
        columns = columns.reshape(-1, *seen.shape)
        fitted = centres[-1], slopes * sizes[-1], residuals * sizes[-1]
        basis = basis / sizes[:-1, None]
        return cls(terms, names, centres[:-1], basis, columns, *fitted, to_given, fault)

    def at(
        self, coords: np.ndarray, covariates: Mapping[str, Covariate], replicate: int = 0
    ) -> np.ndarray:
        """One replicate's `columns` at other sites, (p, sites); NaN if a covariate is."""
        built = self.terms.columns(coords, covariates)
        own = [column[replicate if len(column) > 1 else 0] for column in built]
        raw = np.reshape(own, (len(built), len(coords)))
        return self.basis.T @ (raw - self.centres[:, replicate, None])

    def coefficients(self, corrections: np.ndarray) -> np.ndarray:
        """The named ones, (..., names), from (level, *slopes) of a fit to `residuals`."""
        level = self.levels[~np.isnan(self.residuals).all(axis=1)].mean()
        return (np.append(level, self.slopes) + corrections) @ self.to_given.T


def check_design(data: Dataset) -> None:
    """Refuse a covariate that is constant or collinear."""
    if fault := _blamed(data):
        raise InputError(fault)


def identified(data: Dataset) -> Dataset:
    """Without the covariates that `check_design` would refuse."""
    kept: dict[str, Covariate] = {}
    for name, covariate in data.covariates.items():
        if _blamed(replace(data, covariates=kept | {name: covariate})) is None:
            kept[name] = covariate
    return replace(data, covariates=kept)


def _blamed(data: Dataset) -> str | None:
    enough = np.count_nonzero(~np.isnan(data.values)) > len(coefficient_names(data))
    return Design.of(data).fault if data.covariates and enough else None


def _products(axes: tuple[str, ...], trend: str) -> list[tuple[str, ...]]:
    degrees = range(1, TRENDS.index(trend) + 1)
    return [term for degree in degrees for term in combinations_with_replacement(axes, degree)]


def _contrasts(name: str, given: Covariate, levels: tuple[str, ...] | None) -> list[np.ndarray]:
    if (levels is None) != (given.levels is None):
        kind = "numbers" if levels is None else "categories"
        raise InputError(f"covariate '{name}' must be {kind}, as in the data")
    if levels is None or given.levels is None:
        return [given.values]
    if unseen := [level for level in given.levels if level not in levels]:
        raise InputError(f"covariate '{name}' has the category '{unseen[0]}', which the data lack")
    codes = [given.levels.index(level) if level in given.levels else -1 for level in levels[1:]]
    return [(given.values == code) + 0 * given.values for code in codes]


def _orthonormal(
    raw: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, dict[int, np.ndarray]]:
    """Gram-Schmidt on rows: the new ones, the (old, new) map to them, and for each row that is left
    out, a combination of it with earlier ones that is zero."""
    rows, recipes, kept, nulls = np.empty_like(raw), np.eye(len(raw)), list[int](), {}
    sizes = np.sqrt(np.vecdot(raw, raw) / count)
    for place, row in enumerate(raw):
        for _ in range(2 if kept else 0):
            shares = rows[: len(kept)] @ row / count
            row = row - shares @ rows[: len(kept)]
            recipes[place] -= shares @ recipes[kept]
        if (size := np.sqrt(row @ row / count)) > max(REDUNDANT * sizes[place], 1e-12):
            rows[len(kept)], recipes[place] = row / size, recipes[place] / size
            kept.append(place)
        else:
            felt = np.abs(recipes[place]) * sizes > max(10 * REDUNDANT * sizes[place], 1e-11)
            nulls[place] = recipes[place] * (felt | (np.arange(len(raw)) == place))
    return rows[: len(kept)], recipes[kept].T, nulls


def _fault(sources: list[str | None], place: int, null: np.ndarray, replicated: bool) -> str | None:
    if (name := sources[place]) is None:
        return None  # such as on a transect, where a trend has only one direction
    others = dict.fromkeys(sources[i] for i in np.flatnonzero(null) if sources[i] != name)
    if listed := " and ".join("the trend" if other is None else f"'{other}'" for other in others):
        cause = f"covariate '{name}' is collinear with {listed}"
        return f"{cause}, so their effects cannot be told apart"
    within = " within each replicate" * replicated
    return f"covariate '{name}' is constant{within}, so its effect cannot be told from the mean"
