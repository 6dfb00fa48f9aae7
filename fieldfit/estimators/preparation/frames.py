"""A frame of reference that the sites, (sites, 3), themselves define, and one for values."""

import numpy as np

from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.distances import squared_distance

TIE = 1e-8  # as a share of the sites' extent
STEPS = 1 << 20  # in a diameter
# Added before rounding down. Lattice points lie on simple fractions, and so far from a step.
OFFSET = 0.4142


@kernel
def centre(points: np.ndarray, radii: np.ndarray) -> float:
    """Centre and shrink `points` in place, and fill in their `radii`. Returns the old unit."""
    size, means = 0.0, np.zeros(3)
    for site in range(len(points) - 1, -1, -1):
        for axis in range(3):
            points[site, axis] -= points[0, axis]
            size = max(size, abs(points[site, axis]))
    for site in range(len(points) if size else 0):
        for axis in range(3):
            points[site, axis] /= size
            means[axis] += points[site, axis] / len(points)
    for site in range(len(points)):
        for axis in range(3):
            points[site, axis] -= means[axis]
        radii[site] = _length(points, site)
    return size


@kernel
def diameter(points: np.ndarray, radii: np.ndarray, rest: np.ndarray) -> float:
    """The largest distance among `points`. `rest` starts as a list of them all.

    Each round measures from the outermost of the rest, and drops those too central to matter.
    """
    longest, count, outermost = 0.0, len(rest), 0
    for site in range(count):
        outermost = site if radii[site] > radii[outermost] else outermost
    while count:
        start, kept, largest = outermost, 0, -1.0
        for place in range(count):
            longest = max(longest, squared_distance(points, start, rest[place]))
        for place in range(count):
            site = rest[np.uint64(kept)] = rest[place]
            radius = radii[np.uint64(site)]
            kept += (site != start) & ((radius + radii[start]) ** 2 >= longest)
            if site != start and radius > largest:
                outermost, largest = site, radius
        count = kept
    return float(np.sqrt(longest))


@kernel
def turn(points: np.ndarray, signature: np.ndarray, turned: np.ndarray, axes: np.ndarray) -> None:
    """Fill zeroed `turned` and `axes` with centred `points` on their own axes, spoiling `points`.

    Each axis points at the site farthest from the earlier axes. Among equally far sites, as at
    a lattice's corners, it takes the one towards which `signature` rises most.
    """
    slope, reach = np.zeros(3), np.empty(len(points))
    for site in range(len(points)):
        for k in range(3):
            slope[k] += signature[site] * points[site, k]
    for column in range(3):
        axis, farthest, chosen, rise = axes[column], 0.0, 0, -np.inf
        for site in range(len(points)):
            reach[site] = _length(points, site)
            farthest = max(farthest, reach[site])
        if farthest < TIE:
            return
        for site in range(len(points)):
            if reach[site] >= farthest - TIE and _dot(points, site, slope) > rise:
                chosen, rise = site, _dot(points, site, slope)
        for k in range(3):
            axis[k] = points[chosen, k] / reach[chosen]
        for site in range(len(points)):
            turned[site, column] = along = _dot(points, site, axis)
            for k in range(3):
                points[site, k] -= along * axis[k]


@kernel
def to_steps(turned: np.ndarray, extent: float, keys: np.ndarray) -> None:
    """Round `turned` down to whole steps in place, and fill in `keys` that sort the sites."""
    for site in range(len(turned)):
        key = 0
        for axis in range(3):
            turned[site, axis] = np.floor(turned[site, axis] * (STEPS / extent) + OFFSET)
            key = (key << 21) + int(turned[site, axis]) + STEPS
        keys[site] = key


@kernel
def count_distinct(keys: np.ndarray, order: np.ndarray) -> int:
    """Among `keys`, which `order` sorts."""
    distinct = 1
    for place in range(1, len(order)):
        distinct += keys[order[place]] != keys[order[place - 1]]
    return distinct


@kernel
def moments(values: np.ndarray) -> tuple[int, float, float]:
    """The count, mean and sd of those `values` that are not NaN. The sd of equal ones is 0."""
    count, low, high = 0, np.inf, -np.inf
    for value in values.flat:
        if not np.isnan(value):
            count, low, high = count + 1, min(low, value), max(high, value)
    if not high - low > 1e-14 * max(abs(low), abs(high)):
        return count, low, 0.0
    middle = spread = 0.0  # in shares of the span, as squares of the raw values could overflow
    for value in values.flat:
        middle += 0.0 if np.isnan(value) else (value - low) / (high - low)
    middle /= count
    for value in values.flat:
        spread += 0.0 if np.isnan(value) else ((value - low) / (high - low) - middle) ** 2
    return count, low + (high - low) * middle, (high - low) * np.sqrt(spread / count)


@part
def _dot(points: np.ndarray, site: int, axis: np.ndarray) -> float:
    return float(points[site, 0] * axis[0] + points[site, 1] * axis[1] + points[site, 2] * axis[2])


@part
def _length(points: np.ndarray, site: int) -> float:
    return float(np.sqrt(points[site, 0] ** 2 + points[site, 1] ** 2 + points[site, 2] ** 2))
