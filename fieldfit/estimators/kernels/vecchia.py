"""The grouped Vecchia likelihood at sixteen anchor parameters at once, one in each lane.

Each block's covariance is factorised with a row of ones and the replicates' values appended, so
the same pass gives the kriging variances and the standardised kriging residuals.
"""

import numpy as np

from fieldfit.estimators.kernels.lanes import WIDTH, load, log2, maximum, repeat, sqrt, store
from fieldfit.simulators.compiled import kernel
from fieldfit.simulators.matern import correlation, float_bits, squared_distance

# Correlations are interpolated in d², on 32 knots for each octave from 2^-36 up.
FIRST_OCTAVE, KNOT_BITS = -36, 5
# What is summed for each block. e is a standardised residual of the values, and u one of the ones.
LOG_VARIANCE, EE, EU, UU, FOURTH, PEAK = range(6)


@kernel
def tabulate(
    matern: np.ndarray, ranges: np.ndarray, first: int, last: int, table: np.ndarray
) -> None:
    """Fill rows `first` to `last` of `table`, (knots, lanes), with each lane's correlation."""
    inverse = 1.0 / (ranges * ranges)
    steps = 1 << KNOT_BITS
    for knot in range(first, last + 1):
        squared = 2.0 ** (FIRST_OCTAVE + knot // steps) * (1 + knot % steps / steps)
        value = 1.0
        for lane in range(WIDTH):
            if lane == 0 or inverse[lane] != inverse[lane - 1]:
                value = correlation(matern, squared * inverse[lane])
            table[knot, lane] = value


@kernel
def locate_pairs(
    points: np.ndarray, members: np.ndarray, size: np.ndarray, places: np.ndarray
) -> tuple[int, int]:
    """Where each block's pairs of sites fall among the knots, in units of 2^-16 of a knot.

    Fills `places`, (blocks, pairs), and returns the first and last knot that they need.
    Repeated sites get place 0, where the correlation is 1.
    """
    origin = (1023 + FIRST_OCTAVE) << (KNOT_BITS + 16)
    least, greatest = 1 << 30, 0
    for block in range(len(members)):
        sites, row, pair = members[block], places[block], 0
        for i in range(size[block]):
            for j in range(i):
                bits = float_bits(squared_distance(points, sites[i], sites[j]))
                row[np.uint64(pair + j)] = max((bits >> (36 - KNOT_BITS)) - origin, 0)
            pair += i
        for place in row[:pair]:
            least, greatest = min(least, place if place else 1 << 30), max(greatest, place)
    return min(least, greatest) >> 16, (greatest >> 16) + 1


@kernel
def _factorise(
    matrix: np.ndarray, stride: int, columns: int, rows: int, floor: np.ndarray
) -> None:
    """Cholesky in place, four rows by two columns at a time. Diagonals keep the pivots.

    `matrix` must have three spare rows and one spare column, whose contents do not matter.
    """
    least = load(floor, 0)
    for j in range(0, columns, 2):
        left, right = j * stride, (j + 1) * stride
        first = second = link = least
        for i in range(j, rows, 4):
            p, q, r, s = i * stride, (i + 1) * stride, (i + 2) * stride, (i + 3) * stride
            p0, q0 = load(matrix, p + j), load(matrix, q + j)
            r0, s0 = load(matrix, r + j), load(matrix, s + j)
            p1, q1 = load(matrix, p + j + 1), load(matrix, q + j + 1)
            r1, s1 = load(matrix, r + j + 1), load(matrix, s + j + 1)
            for k in range(j):
                x, y = load(matrix, left + k), load(matrix, right + k)
                pk, qk = load(matrix, p + k), load(matrix, q + k)
                rk, sk = load(matrix, r + k), load(matrix, s + k)
                p0, q0, r0, s0 = p0 - pk * x, q0 - qk * x, r0 - rk * x, s0 - sk * x
                p1, q1, r1, s1 = p1 - pk * y, q1 - qk * y, r1 - rk * y, s1 - sk * y
            if i == j:
                p0 = maximum(p0, least)
                first = 1 / sqrt(p0)
                link = q0 * first
                q1 = maximum(q1 - link * link, least)
                second = 1 / sqrt(q1)
                q0 = link
            else:
                p0, q0 = p0 * first, q0 * first
                p1, q1 = (p1 - p0 * link) * second, (q1 - q0 * link) * second
            r0, s0 = r0 * first, s0 * first
            store(matrix, p + j, p0)
            store(matrix, q + j, q0)
            store(matrix, r + j, r0)
            store(matrix, s + j, s0)
            store(matrix, p + j + 1, p1)
            store(matrix, q + j + 1, q1)
            store(matrix, r + j + 1, (r1 - r0 * link) * second)
            store(matrix, s + j + 1, (s1 - s0 * link) * second)


@kernel
def block_sums(
    members: np.ndarray,
    given: np.ndarray,
    size: np.ndarray,
    places: np.ndarray,
    values: np.ndarray,
    table: np.ndarray,
    nuggets: np.ndarray,
    local: int,
    sums: np.ndarray,
) -> None:
    """Fill `sums`, (blocks, 6, lanes), for `values`, (replicates, sites), over all replicates."""
    replicates, stride = len(values), members.shape[1] + 1 | 1
    room = np.zeros(((members.shape[1] + replicates + 4) * stride + 1) * WIDTH, np.float32)
    matrix = room[-room.ctypes.data % 64 // 4 :]
    diagonal = 1 + load(nuggets, 0)
    for block in range(len(members)):
        sites, row, count, pair = members[block], places[block], size[block], 0
        for i in range(count):
            for j in range(i):
                place = row[np.uint64(pair + j)]
                below, above = load(table, place >> 16), load(table, (place >> 16) + 1)
                share = np.float32(place & 65535) * np.float32(1 / 65536)
                store(matrix, i * stride + j, below + (above - below) * share)
            pair += i
            store(matrix, i * stride + i, diagonal)
            store(matrix, count * stride + i, repeat(1))
            for replicate in range(replicates):
                value = repeat(values[replicate, sites[i]])
                store(matrix, (count + 1 + replicate) * stride + i, value)
        for spare in range(count + 1 + replicates, count + 4 + replicates):
            for i in range(count + 1):
                store(matrix, spare * stride + i, repeat(0))
        _factorise(matrix, stride, count, count + 1 + replicates, nuggets)
        _sum_residuals(matrix, stride, given[block], count, replicates, block >= local, sums[block])


@kernel
def _sum_residuals(
    matrix: np.ndarray,
    stride: int,
    given: int,
    count: int,
    replicates: int,
    local_mean: bool,
    sums: np.ndarray,
) -> None:
    """With `local_mean`, each residual is from ordinary kriging: the mean is the neighbours' own."""
    variance = ee = eu = uu = fourth = peak = repeat(0)
    for replicate in range(replicates):
        ones, values = count * stride, (count + 1 + replicate) * stride
        precision = weighted = repeat(0)
        for i in range(count):
            u, e = load(matrix, ones + i), load(matrix, values + i)
            if i >= given:
                pivot, residual = load(matrix, i * stride + i), e
                if local_mean:
                    inflation = 1 + u * u / precision
                    pivot *= inflation
                    residual = (e - u * weighted / precision) / sqrt(inflation)
                else:
                    eu, uu = eu + e * u, uu + u * u
                square = residual * residual
                variance, ee, fourth = variance + log2(pivot), ee + square, fourth + square * square
                peak = maximum(peak, square)
            precision, weighted = precision + u * u, weighted + u * e
    store(sums, LOG_VARIANCE, variance * np.log(2.0))
    store(sums, EE, ee)
    store(sums, EU, eu)
    store(sums, UU, uu)
    store(sums, FOURTH, fourth)
    store(sums, PEAK, peak)
