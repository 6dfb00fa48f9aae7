"""Ordinary kriging of each value from its neighbours, with a different value in each lane."""

import numpy as np

from fieldfit.estimators.robust_pilot.kernels import factorise, stretch_axes
from fieldfit.estimators.robust_pilot.tables import locate
from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.lanes import WIDTH, load, repeat, sqrt, store

FEWEST_KEPT = 3


@kernel
def krige_left_out(
    points: np.ndarray,
    compass: np.ndarray,
    neighbours: np.ndarray,
    stretch: np.ndarray,
    table: np.ndarray,
    noise: float,
    values: np.ndarray,
    kept: np.ndarray,
    rows: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill the `rows` of `found`, (2, all rows), with the standardised error and the kriging sd.

    The neighbours' differences from the value have covariances C, which are sums of semivariances.
    The kriging variance is 1 / 1'C⁻¹1. A neighbour that is not `kept` gets a row of the identity.
    """
    count, axes = neighbours.shape[1], np.empty((3, 3))
    stride = count + 1 | 1
    matrix = np.zeros((count + 6) * stride * WIDTH, np.float32)
    moved, floor = np.zeros((3 * count + 3, WIDTH), np.float32), np.empty((3, WIDTH), np.float32)
    pairs = np.empty(count * (count + 1) // 2 * WIDTH, np.float32)
    ones, steps = count * stride, (count + 1) * stride
    store(floor, 0, repeat(noise))
    for first in range(0, len(rows), WIDTH):
        for lane in range(WIDTH):
            row = np.uint64(rows[min(first + lane, len(rows) - 1)])
            if len(compass) > 1 or first + lane == 0:
                stretch_axes(compass, np.int32(row), stretch, axes)
            for i in range(count):
                site = np.uint64(neighbours[row, i])
                x, y = points[site, 0] - points[row, 0], points[site, 1] - points[row, 1]
                z, usable = points[site, 2] - points[row, 2], kept[site] & (site != row)
                for k in range(3):
                    moved[3 * i + 3 + k, lane] = axes[k, 0] * x + axes[k, 1] * y + axes[k, 2] * z
                matrix[(ones + i) * WIDTH + lane] = usable
                matrix[(steps + i) * WIDTH + lane] = (values[row] - values[site]) * usable
        for i in range(1, count + 1):
            for j in range(i):
                u = load(moved, 3 * i) - load(moved, 3 * j)
                v = load(moved, 3 * i + 1) - load(moved, 3 * j + 1)
                w = load(moved, 3 * i + 2) - load(moved, 3 * j + 2)
                store(pairs, i * (i - 1) // 2 + j, u * u + v * v + w * w)
        for pair in range(len(pairs)):
            at, t = locate(pairs[pair])
            pairs[pair] = table[at, 0, 0] + t * (table[at, 1, 0] + t * table[at, 2, 0])
        given = repeat(0)
        for i in range(count):
            own, counts = load(pairs, i * (i + 1) // 2) + noise, load(matrix, ones + i)
            for j in range(i):
                value = own + load(pairs, j * (j + 1) // 2) - load(pairs, i * (i + 1) // 2 + j + 1)
                store(matrix, i * stride + j, value * counts * load(matrix, ones + j))
            store(matrix, i * stride + i, own + own)
            given += counts
        factorise(matrix, stride, count, count + 2, floor)
        precision, total = repeat(1e-12), repeat(0)
        for i in range(count):
            precision += load(matrix, ones + i) * load(matrix, ones + i)
            total += load(matrix, ones + i) * load(matrix, steps + i)
        store(floor, 1, total / sqrt(precision))
        store(floor, 2, 1.0 / sqrt(precision))
        store(pairs, 0, given)
        for lane in range(min(WIDTH, len(rows) - first)):
            found[0, rows[first + lane]] = floor[1, lane] if pairs[lane] >= FEWEST_KEPT else np.nan
            found[1, rows[first + lane]] = floor[2, lane]
