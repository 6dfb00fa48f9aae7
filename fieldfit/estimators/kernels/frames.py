"""A frame of reference that the sites, (sites, 3), themselves define."""

import numpy as np

from fieldfit.simulators.compiled import kernel
from fieldfit.simulators.matern import squared_distance

TIE = 1e-8  # as a share of the sites' extent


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
        radii[site] = np.sqrt(_dot(points[site], points[site]))
    return size


@kernel
def diameter(points: np.ndarray, radii: np.ndarray, outward: np.ndarray) -> float:
    """The largest distance among `points`. `outward` lists them in falling order of `radii`."""
    longest = 0.0
    for place, i in enumerate(outward):
        for j in outward[:place]:
            if (radii[i] + radii[j]) ** 2 < longest:
                break
            longest = max(longest, squared_distance(points, i, j))
    return float(np.sqrt(longest))


@kernel
def turn(points: np.ndarray, signature: np.ndarray, turned: np.ndarray) -> None:
    """Fill zeroed `turned` with centred `points` on their own axes. This spoils `points`.

    Each axis points at the site farthest from the earlier axes. Among equally far sites, as at
    a lattice's corners, it takes the one towards which `signature` rises most.
    """
    slope, axis, reach = np.zeros(3), np.zeros(3), np.empty(len(points))
    for site in range(len(points)):
        for k in range(3):
            slope[k] += signature[site] * points[site, k]
    for column in range(3):
        farthest, chosen, rise = 0.0, 0, -np.inf
        for site in range(len(points)):
            reach[site] = np.sqrt(_dot(points[site], points[site]))
            farthest = max(farthest, reach[site])
        if farthest < TIE:
            return
        for site in range(len(points)):
            if reach[site] >= farthest - TIE and _dot(points[site], slope) > rise:
                chosen, rise = site, _dot(points[site], slope)
        for k in range(3):
            axis[k] = points[chosen, k] / reach[chosen]
        for site in range(len(points)):
            turned[site, column] = along = _dot(points[site], axis)
            for k in range(3):
                points[site, k] -= along * axis[k]


@kernel
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    return float(first[0] * second[0] + first[1] * second[1] + first[2] * second[2])
