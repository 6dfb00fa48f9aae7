"""The linear system of one kriging: its sites, their correlations, and its Cholesky factor."""

import numpy as np

from fieldfit.numerics.compiled import part
from fieldfit.numerics.distances import squared_distance
from fieldfit.numerics.matern import correlation


@part
def gather(
    points: np.ndarray,
    target: np.ndarray,
    rows: np.ndarray,
    stretch: np.ndarray,
    sites: np.ndarray,
    places: np.ndarray,
) -> int:
    """Count the distinct `rows`, and fill in their `places` and their mapped offsets, `sites`."""
    count = 0
    for place, row in enumerate(rows):
        repeats = 0
        for earlier in range(place):
            repeats += rows[earlier] == row
        if row >= 0 and repeats == 0:
            for axis in range(3):
                sites[count, axis] = 0.0
                for k in range(3):
                    sites[count, axis] += stretch[axis, k] * (points[row, k] - target[k])
            places[count] = place
            count += 1
    for axis in range(3):
        sites[count, axis] = 0.0
    return count


@part
def correlate(
    table: np.ndarray, sites: np.ndarray, count: int, end: int, nugget: float, work: np.ndarray
) -> None:
    """Fill in the correlations of the first `count` sites with each later one, up to `end`."""
    for i in range(count):
        work[i, i] = 1.0 + nugget
        for j in range(i + 1, end):
            work[i, j] = correlation(table, squared_distance(sites, i, j))


@part
def whiten(work: np.ndarray, count: int, end: int) -> None:
    """Turn the first `count` columns into their upper Cholesky factor U, and solve U' X = the
    others, up to `end`. Four rows are taken at once, to save loads and stores."""
    for i in range(count):
        columns, nugget = range(np.uint64(i), np.uint64(end)), work[i, i] - 1.0
        for j in range(0, i - 3, 4):
            a, b, c, d = work[j, i], work[j + 1, i], work[j + 2, i], work[j + 3, i]
            for t in columns:
                pair = a * work[j, t] + b * work[j + 1, t]
                work[i, t] -= pair + c * work[j + 2, t] + d * work[j + 3, t]
        for j in range(i - i % 4, i):
            a = work[j, i]
            for t in columns:
                work[i, t] -= a * work[j, t]
        work[i, i] = max(work[i, i], nugget)
        inverse = 1.0 / np.sqrt(work[i, i])
        for t in columns:
            work[i, t] *= inverse


@part
def solve_back(factor: np.ndarray, vector: np.ndarray) -> None:
    """Multiply by the inverse of the U that `whiten` left in `factor`."""
    for i in range(len(vector) - 1, -1, -1):
        value = vector[i]
        for j in range(np.uint64(i + 1), np.uint64(len(vector))):
            value -= factor[i, j] * vector[j]
        vector[i] = value / factor[i, i]
