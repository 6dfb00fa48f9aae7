"""What is done to simulated and observed data alike, before a network sees them.

Sites are moved to a frame that they themselves define, rounded to 2^-20 of their diameter and
sorted. So any order, shift, rotation, reflection or unit of the same sites gives the same bits,
and later steps break their ties the same way, even on a lattice. All of this is in float64.
"""

from dataclasses import dataclass

import numpy as np

from fieldfit.estimators.kernels.neighbours import diameter
from fieldfit.recipes.schema import MAX_SITES, MIN_SITES, Model
from fieldfit.simulators.matern import as_points

STEPS = 1 << 20
MIN_DISTINCT = 10
# Added before rounding down. Lattice points lie on simple fractions, and so far from a step.
OFFSET = 0.4142


class NoEstimateError(Exception):
    """The data allow no estimate. The argument is the name of the flag that says why."""


@dataclass(frozen=True)
class Prepared:
    """Sites, (sites, 3), sorted by their first coordinate, and values, (replicates, sites).

    `length` and `spread` are what one unit of each stands for in the original units.
    `diameter` is in the new units, and `count` is the number of values that are not missing.
    """

    points: np.ndarray
    values: np.ndarray
    length: float
    spread: float
    diameter: float
    count: int

    def panels(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The points and the values of each group of replicates that share their sites."""
        seen = ~np.isnan(self.values)
        if seen.all():
            return [(self.points, self.values)]
        groups: dict[bytes, list[int]] = {}
        for replicate, sites in enumerate(seen):
            groups.setdefault(sites.tobytes(), []).append(replicate)
        return [
            (self.points[seen[rows[0]]], self.values[rows][:, seen[rows[0]]])
            for _, rows in sorted(groups.items())
        ]


def prepare(model: Model, coords: np.ndarray, values: np.ndarray) -> Prepared:
    """Frame, sort, thin and scale finite `coords` and `values`, in which NaN is missing."""
    seen = ~np.isnan(values)
    if not seen.all():
        coords, values = coords[seen.any(axis=0)], values[seen.any(axis=1)][:, seen.any(axis=0)]
    if len(coords) < MIN_SITES:
        raise NoEstimateError("too_few_sites")
    standard, mean, sd = _standardise(values)
    if model.max_stable and np.nanmin(values) <= 0:
        raise NoEstimateError("not_positive")
    signature = standard[0] if len(values) == 1 else np.nanmean(standard, axis=0)
    steps, extent = _frame(as_points(coords), signature)
    order = _sort(steps, signature)
    if len(order) > MAX_SITES:
        kept = order[spread_sample(len(order), MAX_SITES)]
        return prepare(model, coords[kept], values[:, kept])
    length = _length(model, extent)
    if model.standardised:
        values = standard
    elif model.units == "scaled":
        values = values - mean
    points = steps[order] * (extent / length / STEPS)
    spread, count = sd if model.standardised else 1.0, int(np.count_nonzero(seen))
    return Prepared(points, values[:, order], length, spread, extent / length, count)


def unit_of_length(model: Model, coords: np.ndarray) -> float:
    """The distance among `coords` that the prior of `range` counts as 1."""
    if model.units == "given":
        return 1.0
    return _length(model, _frame(as_points(coords), np.zeros(len(coords)))[1])


def _length(model: Model, extent: float) -> float:
    return {"free": extent, "scaled": extent / 2**0.5, "given": 1.0}[model.units]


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


def _standardise(values: np.ndarray) -> tuple[np.ndarray, float, float]:
    seen = values[~np.isnan(values)]
    low, high = seen.min(), seen.max()
    if high - low <= 1e-14 * max(abs(low), abs(high)):
        raise NoEstimateError("constant_values")
    shares = (seen - low) / (high - low)  # squares of the raw values could overflow
    mean, sd = float(low + (high - low) * shares.mean()), float((high - low) * shares.std())
    return (values - mean) / sd, mean, sd


def _frame(points: np.ndarray, signature: np.ndarray) -> tuple[np.ndarray, float]:
    """Integer coordinates in the sites' own frame, and the diameter, which is `STEPS` of them.

    Each axis points at the site farthest from the earlier axes. Among equally far sites, as at
    a lattice's corners, it takes the one towards which the values rise most.
    """
    points = points - points[0]
    if (size := np.abs(points).max()) == 0:
        raise NoEstimateError("too_few_sites")
    points /= size
    points -= np.ones(len(points)) @ points / len(points)
    slope, rest, axes = signature @ points, points, np.zeros((3, 3))
    radii = reach = np.sqrt(np.einsum("ij,ij->i", rest, rest))
    for axis in axes:
        if (farthest := reach.max()) < 1e-8:
            break
        tied = np.flatnonzero(reach >= farthest - 1e-8)
        chosen = tied[np.argmax(rest[tied] @ slope)]
        axis[:] = rest[chosen] / reach[chosen]
        rest = rest - np.outer(rest @ axis, axis)
        reach = np.sqrt(np.einsum("ij,ij->i", rest, rest))
    outward = np.argsort(-radii)
    extent = diameter(points[outward], radii[outward])
    return np.floor(points @ (axes.T * (STEPS / extent)) + OFFSET).astype(np.int64), extent * size


def _sort(steps: np.ndarray, signature: np.ndarray) -> np.ndarray:
    """The order by position. Repeated sites are ordered by a hash, so not by size of value."""
    keys = (steps + STEPS) @ np.array([1 << 42, 1 << 21, 1])
    order = np.argsort(keys)
    distinct = 1 + np.count_nonzero(np.diff(keys[order]))
    if distinct < MIN_DISTINCT:
        raise NoEstimateError("too_few_sites")
    if distinct == len(keys):
        return order
    rounded = np.floor(signature * STEPS + OFFSET).astype(np.int64)
    return np.lexsort((_scramble(rounded ^ keys), keys))
