"""Each value's kriging residual at the fitted parameters, with what the tests set beside it.

An *innovation* is a value's standardised residual given its predecessors in the pilot's order.
Where the model holds it is independent of them, on any layout. Here a lane holds a block of sites.
"""

import numpy as np

from fieldfit.estimators.vecchia.residual_kernels import FINE_BITS
from fieldfit.estimators.vecchia.residual_kernels import _factorise as factorise
from fieldfit.estimators.vecchia.residuals import BLOCK
from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.lanes import WIDTH, load, repeat, sqrt, store
from fieldfit.numerics.matern import FIRST_OCTAVE, LARGEST, SMALLEST, float_bits

# The columns of the table. ERROR is the innovation before it is standardised, and LEFT_OUT the
# standardised residual given all other values. AROUND is the predecessors' mean root innovation.
# A stretch along either of two directions 45° apart changes the prediction at the rate SHIFT, in
# standard errors, and the log of its variance at the rate WIDEN.
INNOVATION, ERROR, LEFT_OUT, AROUND, SHIFT, WIDEN, COLUMNS = 0, 1, 2, 3, 4, 6, 8
FLOOR = 1e-5  # added to correlations, which keeps slow denormal numbers out of their products
FAR = 1e3  # ranges between the stand-ins for a block's absent sites


@kernel
def innovations(
    points: np.ndarray,
    bearings: np.ndarray,
    members: np.ndarray,
    given: np.ndarray,
    size: np.ndarray,
    values: np.ndarray,
    fine: np.ndarray,
    nugget: float,
    near: int,
    table: np.ndarray,
) -> None:
    """Fill the zeroed `table`, (replicates, sites, COLUMNS), from `near` predecessors a block.

    `values` are in units of sd. `bearings`, (blocks or 1, 3, 3), take a block's `points` to units
    of the range, with the first two axes along the ground.
    """
    count, stride = near + BLOCK, near + BLOCK + 1 | 1
    sites, places = np.empty((count, WIDTH), np.int64), np.empty((3, count, WIDTH), np.float32)
    matrix = np.zeros(((count + 4) * stride, WIDTH), np.float32)
    slopes = np.zeros((2, count * count, WIDTH), np.float32)
    weights = np.zeros((3, BLOCK, count, WIDTH), np.float32)
    work = np.empty((5, count, WIDTH), np.float32)
    found, nuggets = np.empty((BLOCK, COLUMNS, WIDTH), np.float32), np.empty(WIDTH, np.float32)
    precision, nuggets[:] = np.zeros(len(points)), nugget
    inverse, squares, own, solved, pulls = work[0], work[1], work[2], work[3], work[4]
    for first in range(0, len(size), WIDTH):
        _gather(points, bearings, members, given, size, first, sites, places)
        _correlate(places, fine, nugget, stride, matrix, slopes)
        factorise(matrix.ravel(), stride, count, count, nuggets)
        _weigh(matrix, stride, slopes, inverse, weights, squares)
        for i in range(count):
            for lane in range(WIDTH):
                if sites[i, lane] >= 0:
                    precision[sites[i, lane]] += squares[i, lane]
        for replicate in range(len(table)):
            for i in range(count):
                for lane in range(WIDTH):
                    own[i, lane] = values[replicate, sites[i, lane]] * (sites[i, lane] >= 0)
            _krige(matrix, stride, inverse, weights, own, solved, pulls, found)
            _scatter(sites, found, pulls, table[replicate])
    for rows in table:
        for site in range(len(points)):
            rows[site, LEFT_OUT] /= np.sqrt(precision[site])


@part
def _gather(
    points: np.ndarray,
    bearings: np.ndarray,
    members: np.ndarray,
    given: np.ndarray,
    size: np.ndarray,
    first: int,
    sites: np.ndarray,
    places: np.ndarray,
) -> None:
    """The `sites` of the blocks from `first` on, or -1, and their `places` about each block."""
    near = len(sites) - BLOCK
    for lane in range(WIDTH):
        block = min(first + lane, len(size) - 1)
        origin, turn = members[block, given[block]], min(block, len(bearings) - 1)
        for i in range(len(sites)):
            member, stop = (i, given[block]) if i < near else (given[block] + i - near, size[block])
            site = sites[i, lane] = members[block, member] if member < stop else -1
            if first + lane > block:
                sites[i, lane] = -1
            x, y = points[site, 0] - points[origin, 0], points[site, 1] - points[origin, 1]
            z = points[site, 2] - points[origin, 2]
            for k in range(3):
                along = x * bearings[turn, k, 0] + y * bearings[turn, k, 1]
                places[k, i, lane] = along + z * bearings[turn, k, 2]
            if site < 0:
                places[2, i, lane] = FAR * (i + 1)


@part
def _correlate(
    places: np.ndarray,
    fine: np.ndarray,
    nugget: float,
    stride: int,
    matrix: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Fill the covariances, and their derivatives by log(anisotropy) in the two directions."""
    xs, ys, zs, straight, slanted = places[0], places[1], places[2], slopes[0], slopes[1]
    count, shift = len(xs), 52 - FINE_BITS
    origin = (1023 + FIRST_OCTAVE) << 52
    row, rates = np.empty(count * WIDTH, np.float32), np.empty(count * WIDTH, np.float32)
    for i in range(count):
        x, y, z = load(xs, i), load(ys, i), load(zs, i)
        for j in range(i):
            u, v, w = load(xs, j) - x, load(ys, j) - y, load(zs, j) - z
            store(row, j, u * u + v * v + w * w)
        for k in range(np.uint64(i * WIDTH)):
            bits = float_bits(min(max(np.float64(row[k]), SMALLEST), LARGEST)) - origin
            knot, share = np.uint64(bits >> shift), (bits & ((1 << shift) - 1)) / (1 << shift)
            step = fine[knot + np.uint64(1)] - fine[knot]
            rates[k] = step * ((1 << FINE_BITS) + ((bits >> shift) & ((1 << FINE_BITS) - 1)))
            row[k] = fine[knot] + step * share if row[k] else 1.0
        for j in range(i):
            u, v, w = load(xs, j) - x, load(ys, j) - y, load(zs, j) - z
            rate = load(rates, j) / (u * u + v * v + w * w + SMALLEST)
            store(matrix, i * stride + j, load(row, j) + FLOOR)
            for place in (i * count + j, j * count + i):
                store(straight, place, rate * (u * u - v * v))
                store(slanted, place, rate * u * v * 2)
        store(matrix, i * stride + i, repeat(1 + FLOOR + nugget))


@part
def _weigh(
    factor: np.ndarray,
    stride: int,
    slopes: np.ndarray,
    inverse: np.ndarray,
    weights: np.ndarray,
    squares: np.ndarray,
) -> None:
    """The `weights` that give each own site's innovation, then their products with the `slopes`."""
    count, straight, slanted = len(inverse), slopes[0], slopes[1]
    for i in range(count):
        store(inverse, i, 1 / sqrt(load(factor, i * stride + i)))
        store(squares, i, repeat(0))
    for k in range(BLOCK):
        row, first, second, stop = weights[0, k], weights[1, k], weights[2, k], count - BLOCK + k
        for i in range(stop + 1):
            store(row, i, repeat(1.0 if i == stop else 0.0))
        _solve_back(factor, stride, inverse, stop + 1, row)
        for i in range(stop + 1):
            one = other = repeat(0)
            for j in range(stop + 1):
                one += load(straight, i * count + j) * load(row, j)
                other += load(slanted, i * count + j) * load(row, j)
            store(first, i, one)
            store(second, i, other)
            store(squares, i, load(squares, i) + load(row, i) * load(row, i))


@part
def _solve_back(
    factor: np.ndarray, stride: int, inverse: np.ndarray, count: int, vector: np.ndarray
) -> None:
    for i in range(count - 1, -1, -1):
        value = load(vector, i) * load(inverse, i)
        store(vector, i, value)
        for j in range(i):
            store(vector, j, load(vector, j) - load(factor, i * stride + j) * value)


@part
def _krige(
    factor: np.ndarray,
    stride: int,
    inverse: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    solved: np.ndarray,
    pulls: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill `found` for the own sites, and `pulls` with their part of precision times values."""
    count, near = len(inverse), len(inverse) - BLOCK
    for i in range(count):
        value = load(values, i)
        for j in range(i):
            value -= load(factor, i * stride + j) * load(values, j)
        store(values, i, value * load(inverse, i))
        store(solved, i, load(values, i) if i < near else repeat(0))
        store(pulls, i, repeat(0))
    _solve_back(factor, stride, inverse, near, solved)
    for k in range(BLOCK):
        innovation, row = load(values, near + k), k * count
        store(found, k * COLUMNS + INNOVATION, innovation)
        store(found, k * COLUMNS + ERROR, innovation / load(inverse, near + k))
        for direction in range(2):
            shift = widen = repeat(0)
            for i in range(near + k + 1):
                product = load(weights, (1 + direction) * BLOCK * count + row + i)
                shift += product * (load(solved, i) + load(pulls, i))
                widen += product * load(weights, row + i)
            store(found, k * COLUMNS + SHIFT + direction, shift)
            store(found, k * COLUMNS + WIDEN + direction, widen)
        for i in range(near + k + 1):
            store(pulls, i, load(pulls, i) + innovation * load(weights, row + i))


@part
def _scatter(sites: np.ndarray, found: np.ndarray, pulls: np.ndarray, table: np.ndarray) -> None:
    near = len(sites) - BLOCK
    for lane in range(WIDTH):
        total = count = 0.0
        for i in range(len(sites)):
            site = sites[i, lane]
            if site < 0:
                continue
            table[site, LEFT_OUT] += pulls[i, lane]
            if i < near:
                total, count = total + np.sqrt(abs(table[site, INNOVATION])), count + 1
                continue
            table[site, INNOVATION] = found[i - near, INNOVATION, lane]
            table[site, ERROR] = found[i - near, ERROR, lane]
            table[site, AROUND] = total / max(count, 1.0)
            for column in range(SHIFT, COLUMNS):
                table[site, column] = found[i - near, column, lane]
