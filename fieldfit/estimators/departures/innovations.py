"""Each value's kriging residual at the fitted parameters, with what the tests set beside it.

An *innovation* is a value's standardised residual given its predecessors in the pilot's order.
Where the model holds it is independent of them, on any layout. Here a lane holds a block of sites.
"""

import numpy as np

from fieldfit.estimators.vecchia.residuals import BLOCK
from fieldfit.estimators.vecchia.tables import FINE_BITS
from fieldfit.numerics.cholesky import factorise
from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.lanes import WIDTH, load, maximum, minimum, repeat, sqrt, store
from fieldfit.numerics.matern import FIRST_OCTAVE, LARGEST, SMALLEST

# The columns of the table. ERROR is the innovation before it is standardised, and LEFT_OUT the
# standardised residual given all other values. AROUND is the predecessors' mean root innovation.
# A stretch along either of two directions 45° apart changes the prediction at the rate SHIFT, in
# standard errors, and the log of its variance at the rate WIDEN.
INNOVATION, ERROR, LEFT_OUT, AROUND, SHIFT, WIDEN, COLUMNS = 0, 1, 2, 3, 4, 6, 8
FLOOR = 1e-5  # added to correlations, which keeps slow denormal numbers out of their products
FAR = 1e3  # ranges between the stand-ins for a block's absent sites
# Above this many bits, a float32 counts the knots of the fine table.
SHARE_BITS, ORIGIN = 23 - FINE_BITS, (127 + FIRST_OCTAVE) << FINE_BITS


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
    slopes = np.zeros((count * count, 2, WIDTH), np.float32)
    weights = np.zeros((3, BLOCK, count, WIDTH), np.float32)
    pairs = np.empty((3, count * (count - 1) // 2 * WIDTH), np.float32)
    squared, heights, rates = pairs[0], pairs[1], pairs[2]
    work = np.empty((5, count, WIDTH), np.float32)
    found, nuggets = np.empty((BLOCK, COLUMNS, WIDTH), np.float32), np.empty(WIDTH, np.float32)
    precision, nuggets[:] = np.zeros(len(points)), nugget
    inverse, squares, own, solved, pulls = work[0], work[1], work[2], work[3], work[4]
    for first in range(0, len(size), WIDTH):
        _gather(points, bearings, members, given, size, first, sites, places)
        _measure(places, squared)
        _look_up(fine, squared.view(np.uint32), heights, rates)
        _correlate(places, squared, heights, rates, nugget, stride, matrix, slopes)
        factorise(matrix.ravel(), stride, count, count, nuggets)
        _weigh(matrix, stride, inverse, weights, squares)
        _multiply(slopes, weights)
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
    near, turns = len(sites) - BLOCK, np.empty((3, 3, WIDTH), np.float32)
    for lane in range(WIDTH):
        block = min(first + lane, len(size) - 1)
        origin, turn = members[block, given[block]], min(block, len(bearings) - 1)
        x0, y0, z0 = points[origin, 0], points[origin, 1], points[origin, 2]
        known, total = (given[block], size[block]) if first + lane == block else (0, 0)
        for i in range(len(sites)):
            member, stop = (i, known) if i < near else (known + i - near, total)
            sites[i, lane] = members[block, np.uint64(member)] if member < stop else -1
            site = np.uint64(sites[i, lane] if member < stop else origin)
            places[0, i, lane], places[1, i, lane] = points[site, 0] - x0, points[site, 1] - y0
            places[2, i, lane] = points[site, 2] - z0
        for k in range(3):
            for axis in range(3):
                turns[k, axis, lane] = bearings[turn, k, axis]
    count = len(sites)
    for i in range(count):
        x, y, z = load(places, i), load(places, count + i), load(places, 2 * count + i)
        for k in range(3):
            along = x * load(turns, 3 * k) + y * load(turns, 3 * k + 1)
            store(places, k * count + i, along + z * load(turns, 3 * k + 2))
        for lane in range(WIDTH):
            if sites[i, lane] < 0:
                places[2, i, lane] = FAR * (i + 1)


@part
def _measure(places: np.ndarray, squared: np.ndarray) -> None:
    """The `squared` distance of each pair of sites, kept within the fine table."""
    count, pair = places.shape[1], 0
    for i in range(count):
        x, y, z = load(places, i), load(places, count + i), load(places, 2 * count + i)
        for j in range(i):
            u, v = load(places, j) - x, load(places, count + j) - y
            w = load(places, 2 * count + j) - z
            store(squared, pair + j, minimum(maximum(u * u + v * v + w * w, SMALLEST), LARGEST))
        pair += i


@part
def _look_up(fine: np.ndarray, bits: np.ndarray, heights: np.ndarray, rates: np.ndarray) -> None:
    """The correlations and their rates by log d², from the `bits` of d².

    Only the first loop cannot be vectorised, so it does as little as it can.
    """
    last = np.uint64(len(fine) - 2)
    for k in range(len(bits)):
        knot = min(np.uint64((bits[k] >> SHARE_BITS) - ORIGIN), last)  # in case of NaN
        heights[k], rates[k] = fine[knot], fine[knot + np.uint64(1)] - fine[knot]
    for k in range(len(bits)):
        share = np.float32(np.int32(bits[k] & (1 << SHARE_BITS) - 1)) / np.float32(1 << SHARE_BITS)
        height, repeated = heights[k] + rates[k] * share, np.int32(bits[k]) == ORIGIN << SHARE_BITS
        heights[k] = np.float32(1) if repeated else height
        rates[k] *= np.float32(
            np.int32(bits[k] >> SHARE_BITS & (1 << FINE_BITS) - 1 | 1 << FINE_BITS)
        )


@part
def _correlate(
    places: np.ndarray,
    squared: np.ndarray,
    heights: np.ndarray,
    rates: np.ndarray,
    nugget: float,
    stride: int,
    matrix: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Fill the covariances, and their derivatives by log(anisotropy) in the two directions."""
    count, pair = places.shape[1], 0
    for i in range(count):
        x, y = load(places, i), load(places, count + i)
        for j in range(i):
            u, v = load(places, j) - x, load(places, count + j) - y
            rate = load(rates, pair + j) / load(squared, pair + j)
            store(matrix, i * stride + j, load(heights, pair + j) + FLOOR)
            for place in (i * count + j, j * count + i):
                store(slopes, 2 * place, rate * (u * u - v * v))
                store(slopes, 2 * place + 1, rate * u * v * 2)
        store(matrix, i * stride + i, repeat(1 + FLOOR + nugget))
        pair += i


@part
def _weigh(
    factor: np.ndarray, stride: int, inverse: np.ndarray, weights: np.ndarray, squares: np.ndarray
) -> None:
    """The first of the `weights`, which give each own site's innovation, four sites at a time."""
    count = len(inverse)
    for i in range(count):
        store(inverse, i, 1 / sqrt(load(factor, i * stride + i)))
        store(squares, i, repeat(0))
    for k in range(0, BLOCK, 4):
        own, row = count - BLOCK + k, k * count
        for i in range(own + 3, -1, -1):
            a, b = repeat(i == own), repeat(i == own + 1)
            c, d = repeat(i == own + 2), repeat(i == own + 3)
            for j in range(own + 3, i, -1):
                x, at = load(factor, j * stride + i), row + j
                a, b = a - x * load(weights, at), b - x * load(weights, at + count)
                c, d = c - x * load(weights, at + 2 * count), d - x * load(weights, at + 3 * count)
            x = load(inverse, i)
            for step, value in enumerate((a * x, b * x, c * x, d * x)):
                store(weights, row + step * count + i, value)
                store(squares, i, load(squares, i) + value * value)


@part
def _multiply(slopes: np.ndarray, weights: np.ndarray) -> None:
    """The other two `weights`, which are the first times the `slopes` in each direction."""
    count = weights.shape[2]
    for k in range(0, BLOCK, 4):
        stop, row = count - BLOCK + k + 4, k * count
        for i in range(stop):
            a0 = b0 = c0 = d0 = a1 = b1 = c1 = d1 = repeat(0)
            for j in range(stop):
                x, y = load(slopes, 2 * (i * count + j)), load(slopes, 2 * (i * count + j) + 1)
                a, b = load(weights, row + j), load(weights, row + count + j)
                c, d = load(weights, row + 2 * count + j), load(weights, row + 3 * count + j)
                a0, b0, c0, d0 = a0 + x * a, b0 + x * b, c0 + x * c, d0 + x * d
                a1, b1, c1, d1 = a1 + y * a, b1 + y * b, c1 + y * c, d1 + y * d
            for step, (one, other) in enumerate(((a0, a1), (b0, b1), (c0, c1), (d0, d1))):
                store(weights, (BLOCK + step) * count + row + i, one)
                store(weights, (2 * BLOCK + step) * count + row + i, other)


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
    for i in range(near - 1, -1, -1):
        value = load(solved, i) * load(inverse, i)
        store(solved, i, value)
        for j in range(i):
            store(solved, j, load(solved, j) - load(factor, i * stride + j) * value)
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
