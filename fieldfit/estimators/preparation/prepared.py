"""What is done to simulated and observed data alike, before a network sees them.

Sites are moved to a frame that they themselves define, rounded to 2^-20 of their diameter and
sorted. So any order, shift, rotation, reflection or unit of the same sites gives the same bits,
and later steps break their ties the same way, even on a lattice. All of this is in float64.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fieldfit.dataset import Dataset
from fieldfit.estimators.preparation import frames
from fieldfit.estimators.preparation.design import Design
from fieldfit.estimators.preparation.frames import OFFSET, STEPS
from fieldfit.numerics.distances import as_points
from fieldfit.numerics.sphere import compass
from fieldfit.recipes.schema import MAX_SITES, MIN_DISTINCT, MIN_SITES


class NoEstimateError(Exception):
    """The data allow no estimate. The argument is the name of the flag that says why."""


@dataclass(frozen=True)
class Prepared:
    """Sites, (sites, 3), sorted by their first coordinate, and values, (replicates, sites).

    `length` and `spread` are what one unit of each stands for in the original units.
    `diameter` is in the new units, and `count` is the number of values that are not missing.
    `observed` has the same sites and values in their original units. The rows of `axes` are the
    frame's axes among `observed.points`: maybe mirrored, and zero where the sites have no extent.
    With a `design`, `values` are its least-squares residuals.
    """

    points: np.ndarray
    values: np.ndarray
    length: float
    spread: float
    diameter: float
    count: int
    observed: Dataset
    axes: np.ndarray
    design: Design | None = None

    def panels(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The points and the values of each group of replicates that share their sites."""
        if self.count == self.values.size:
            return [(self.points, self.values)]
        return [(self.points[sites], self.values[rows][:, sites]) for rows, sites in self._groups()]

    def panel_columns(self) -> list[np.ndarray]:
        """The design's columns in each panel: (p, replicates, sites), or (p, 1, sites) if alike."""
        whole = self.design.columns if self.design else np.empty((0, *self.values.shape))
        parts = [whole[:, rows][:, :, sites] for rows, sites in self._groups()]
        return [x[:, :1] if np.abs(x - x[:, :1]).max(initial=0) < 1e-9 else x for x in parts]

    def norths(self, points: np.ndarray) -> np.ndarray:
        """The data's own north (+y on a plane) and east at some of `points`, (sites, 2, 3)."""
        if not self.observed.geographic and self.observed.coords.shape[1] == 2:
            return np.tile(self.axes.T[[1, 0]], (len(points), 1, 1))
        first = self.observed.take(np.arange(1)).points[0] / self.length
        return compass(first + (points - self.points[0]) @ self.axes)[:, :2] @ self.axes.T

    def _groups(self) -> list[tuple[list[int] | slice, np.ndarray | slice]]:
        if self.count == self.values.size:
            return [(slice(None), slice(None))]
        seen = ~np.isnan(self.values)
        groups: dict[bytes, list[int]] = {}
        for replicate, sites in enumerate(seen):
            groups.setdefault(sites.tobytes(), []).append(replicate)
        return [(rows, seen[rows[0]]) for _, rows in sorted(groups.items())]


@dataclass(frozen=True)
class Preparation:
    """A model's choices. Distances are stretched to this `diameter`, or left alone if it is None.

    Values may be `centred` and `scaled` to sd 1. Before that, `screen` may change or refuse them.
    With `fits_mean`, replicates, a trend or covariates get a `Design`, whose fit is taken out. So
    however strong these are, they cost float32 kernels no precision.
    """

    diameter: float | None = 1.0
    centred: bool = False
    scaled: bool = False
    fits_mean: bool = False
    least_sites: int = MIN_SITES
    takes_constant: bool = False
    screen: Callable[[Dataset], Dataset] | None = None

    def __call__(self, data: Dataset) -> Prepared:
        """Frame, sort, thin and scale."""
        count, mean, sd = frames.moments(np.ascontiguousarray(data.values))
        if count < data.values.size:
            data = data.without_blanks()
        if len(data.coords) < self.least_sites:
            raise NoEstimateError("too_few_sites")
        if self.screen:
            data = self.screen(data)
            count, mean, sd = frames.moments(np.ascontiguousarray(data.values))
        if not (sd or self.takes_constant):
            raise NoEstimateError("constant_values")
        standard = (data.values - mean) / (sd or np.inf)
        signature = standard[0] if len(standard) == 1 else np.nanmean(standard, axis=0)
        steps, keys, extent, axes = _frame(data.points, signature)
        order = _sort(keys, signature)
        if len(order) > MAX_SITES:
            return self(data.take(order[spread_sample(len(order), MAX_SITES)]))
        data, length = data.take(order), extent / self.diameter if self.diameter else 1.0
        values, design = data.values, None
        if self.fits_mean and (data.has_terms or len(values) > 1):
            design = Design.of(data)
            if count - len(values) - len(design.columns) < MIN_DISTINCT:
                raise NoEstimateError("too_few_sites")
            values, (_, mean, sd) = design.residuals, frames.moments(design.residuals)
            if sd < 1e-12 * np.nanmax(np.abs(data.values)):
                raise NoEstimateError("constant_values")
        spread = sd if self.scaled else 1.0
        values = (values - mean) / spread if self.centred else values
        # The step is rounded too, or its last bits would decide a lattice's ties.
        points = steps.take(order, axis=0) * float(np.float32(extent / length / STEPS))
        return Prepared(points, values, length, spread, extent / length, count, data, axes, design)

    def length(self, points: np.ndarray) -> float:
        """The distance among `points` that a prior counts as 1."""
        return _centred(points)[2] / self.diameter if self.diameter else 1.0


@lru_cache(maxsize=64)
def spread_sample(n: int, size: int) -> np.ndarray:
    """`size` of the indices below `n`, rising. They look random, and are always the same."""
    if n <= size:
        return np.arange(n)
    return np.sort(np.argpartition(_scramble(np.arange(n)), size)[:size])


def _scramble(numbers: np.ndarray) -> np.ndarray:
    """A one-to-one hash of integers."""
    mixed = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)


def _centred(coords: np.ndarray, exact: bool = True) -> tuple[np.ndarray, float, float]:
    """The sites about their centroid, (sites, 3), their diameter there, and its original length."""
    points, radii = as_points(coords), np.empty(len(coords))
    if (size := frames.centre(points, radii)) == 0:
        raise NoEstimateError("too_few_sites")
    extent = frames.diameter(points, radii, np.arange(len(radii))) if exact else 2 * radii.max()
    return points, extent, extent * size


def _frame(
    coords: np.ndarray, signature: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """Whole-number coordinates in the sites' own frame, keys that sort them, the diameter,
    which is `STEPS` of them, and the frame's axes."""
    # Sites that will be thinned need only a bound: over the globe, the diameter costs O(n²).
    points, extent, length = _centred(coords, exact=len(coords) <= MAX_SITES)
    turned, keys = np.zeros(points.shape), np.empty(len(points), np.int64)
    frames.turn(points, signature, turned, axes := np.zeros((3, 3)))
    frames.to_steps(turned, extent, keys)
    return turned, keys, length, axes


def _sort(keys: np.ndarray, signature: np.ndarray) -> np.ndarray:
    """The order by position. Repeated sites are ordered by a hash, so not by size of value."""
    order = keys.argsort()
    distinct = frames.count_distinct(keys, order)
    if distinct < MIN_DISTINCT:
        raise NoEstimateError("too_few_sites")
    if distinct == len(keys):
        return order
    rounded = np.floor(signature * STEPS + OFFSET).astype(np.int64)
    return np.lexsort((_scramble(rounded ^ keys), keys))
