"""The grouped Vecchia likelihood at many anchor parameters at once, one in each lane.

The lanes hold eight ranges, once or twice over, and each lane has a noise ratio of its own.
Each block's covariance is factorised with a row of ones and the replicates' values appended, so
the same pass gives the kriging variances and the standardised kriging residuals.
"""

import numpy as np

from fieldfit.estimators.vecchia.tables import correlate
from fieldfit.numerics.cholesky import factorise
from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.lanes import WIDTH, load, log2, maximum, repeat, sqrt, store

# What is summed for each block. e is a standardised residual of the values, and u one of the ones.
LOG_VARIANCE, EE, EU, UU, FOURTH, PEAK = range(6)


@kernel
def block_sums(
    members: np.ndarray,
    given: np.ndarray,
    size: np.ndarray,
    places: np.ndarray,
    values: np.ndarray,
    terms: np.ndarray,
    chosen: np.ndarray,
    table: np.ndarray,
    ratios: np.ndarray,
    local: int,
    sums: np.ndarray,
    gram: np.ndarray,
    levels: np.ndarray,
) -> int:
    """Fill `sums`, (groups, chosen blocks, 6, lanes), over the replicates, and return the number
    of their values in the chosen blocks.

    The rows of `values` are the replicates, and then any columns of the mean. Each replicate's row
    of `terms` lists those of its columns and itself, whose sums are added to `gram` and `levels`
    (see `MeanSums`). For one constant mean, `terms` has no columns.
    """
    replicates, rows, groups, total = len(terms), len(values), len(sums), 0
    stride = members.shape[1] + 1 | 1
    room = np.zeros(((2 * stride + rows + 3) * stride + groups + 3) * WIDTH, np.float32)
    nuggets = room[-room.ctypes.data % 64 // 4 :]
    pairs, unused = nuggets[groups * WIDTH :], np.zeros((6, WIDTH), np.float32)
    matrix, crosses = pairs[stride * stride * WIDTH :], np.zeros((groups, rows + 1, WIDTH))
    for anchor in range(groups * WIDTH):
        nuggets[anchor] = ratios[anchor] ** 2
    for number, block in enumerate(chosen):
        first, count, sites, near = given[block], size[block], members[block], block >= local
        correlate(places[block], count * (count - 1) // 2, table, pairs)
        for group in range(groups):
            nugget = nuggets[group * WIDTH :]
            _fill(pairs, nugget, values, sites, count, stride, matrix)
            factorise(matrix, stride, count, count + 1 + rows, nugget)
            _sum_residuals(matrix, stride, first, count, 0, replicates, near, sums[group, number])
            if terms.shape[1]:
                _sum_residuals(matrix, stride, first, count, replicates, rows, near, unused)
                _add_products(
                    matrix, stride, first, count, terms, near, gram[group], crosses[group]
                )
        total += (count - first) * replicates
    for group in range(groups if terms.shape[1] else 0):
        _remove_levels(terms, crosses[group], gram[group], levels[group])
    return total


@part
def _fill(
    pairs: np.ndarray,
    nugget: np.ndarray,
    values: np.ndarray,
    sites: np.ndarray,
    count: int,
    stride: int,
    matrix: np.ndarray,
) -> None:
    """The covariances, then a row of ones, the rows of `values`, and the spare rows."""
    pair, spare = 0, (count + 1 + len(values)) * stride
    for i in range(count):
        for j in range(0, i, 4):  # the excess falls above the diagonal, or on rows yet to come
            a, b = load(pairs, pair + j), load(pairs, pair + j + 1)
            c, d = load(pairs, pair + j + 2), load(pairs, pair + j + 3)
            store(matrix, i * stride + j, a)
            store(matrix, i * stride + j + 1, b)
            store(matrix, i * stride + j + 2, c)
            store(matrix, i * stride + j + 3, d)
        store(matrix, i * stride + i, 1 + load(nugget, 0))
        pair += i
    for i in range(count):
        site = np.uint64(sites[i])
        store(matrix, count * stride + i, repeat(1))
        for row in range(len(values)):
            store(matrix, (count + 1 + row) * stride + i, repeat(values[np.uint64(row), site]))
    for i in range(3 * stride):
        store(matrix, spare + i, repeat(0))


@kernel
def likelihood_terms(sums: np.ndarray, unknown_mean: bool, terms: np.ndarray) -> None:
    """Add up the blocks, and fill `terms`, (2, anchors), with D and Q."""
    for group in range(len(sums)):
        total = np.zeros((UU + 1, WIDTH))
        for block in sums[group]:
            for row in range(UU + 1):
                for lane in range(WIDTH):
                    total[row, lane] += block[row, lane]
        for lane in range(WIDTH):
            determinant, squares = total[LOG_VARIANCE, lane], total[EE, lane]
            if unknown_mean:
                determinant += np.log(total[UU, lane])
                squares = max(squares - total[EU, lane] ** 2 / total[UU, lane], 1e-6 * squares)
            terms[0, group * WIDTH + lane], terms[1, group * WIDTH + lane] = determinant, squares


@kernel
def residual_checks(
    sums: np.ndarray, counts: np.ndarray, depth: np.ndarray, checks: np.ndarray
) -> float:
    """From one anchor's `sums`, (blocks, 6), fill in the residuals' kurtosis, peak, trend from
    coarse to fine, and unevenness, each of order 1 where the model holds. Returns their scale."""
    n = scale = fourth = peak = middle = trend = spread = uneven = 0.0
    for block, count in enumerate(counts):
        n, middle = n + count, middle + count * depth[block]
        scale, fourth = scale + sums[block, EE], fourth + sums[block, FOURTH]
        peak = max(peak, sums[block, PEAK])
    scale, middle = scale / n, middle / n
    for block, count in enumerate(counts):
        excess, level = sums[block, EE] / scale - count, depth[block] - middle
        trend, spread = trend + excess * level, spread + 2 * level * level * count
        uneven += excess * excess / (2 * count)
    checks[0] = np.log(fourth / (3 * n * scale**2)) * np.sqrt(n / 2.7)
    checks[1] = np.sqrt(peak / scale) - np.sqrt(2 * np.log(n) - 2)
    checks[2] = trend / np.sqrt(spread + 1e-9)
    checks[3] = np.log(uneven / len(counts) + 0.1) * np.sqrt(len(counts) / 3)
    return scale


@part
def _sum_residuals(
    matrix: np.ndarray,
    stride: int,
    given: int,
    count: int,
    start: int,
    stop: int,
    local_mean: bool,
    sums: np.ndarray,
) -> None:
    """With `local_mean`, residuals are from ordinary kriging: the mean is the neighbours'.

    They are summed over the rows of values from `start` to `stop`, and left in `matrix`.
    """
    variance = ee = eu = uu = fourth = peak = repeat(0)
    for replicate in range(start, stop):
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
                    store(matrix, values + i, residual)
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


@part
def _add_products(
    matrix: np.ndarray,
    stride: int,
    given: int,
    count: int,
    terms: np.ndarray,
    local_mean: bool,
    gram: np.ndarray,
    crosses: np.ndarray,
) -> None:
    """Add a block's products of residuals to `gram`, and those with the ones' to `crosses`.

    They are in float64, since the mean may account for nearly all of a sum of squares.
    """
    for row in range(0 if local_mean else len(crosses)):
        _add_dot(matrix, count * stride, (count + row) * stride, given, count, crosses[row])
    for rows in terms:
        for a in range(len(rows)):
            for b in range(a + 1):
                left, right = (count + 1 + rows[a]) * stride, (count + 1 + rows[b]) * stride
                _add_dot(matrix, left, right, given, count, gram[a, b])


@part
def _add_dot(
    matrix: np.ndarray, left: int, right: int, start: int, stop: int, total: np.ndarray
) -> None:
    for i in range(start, stop):
        x, y = np.uint64((left + i) * WIDTH), np.uint64((right + i) * WIDTH)
        for lane in range(WIDTH):
            step = np.uint64(lane)
            total[lane] += np.float64(matrix[x + step]) * np.float64(matrix[y + step])


@part
def _remove_levels(
    terms: np.ndarray, crosses: np.ndarray, gram: np.ndarray, levels: np.ndarray
) -> None:
    """Integrate out each replicate's own mean, which needs no column beyond the shared ones."""
    for rows in terms:
        for lane in range(WIDTH):
            ones = crosses[0, lane]
            levels[-2, lane] += 1 / ones
            levels[-1, lane] += np.log(ones)
            for a in range(len(rows)):
                level = crosses[1 + rows[a], lane] / ones
                levels[a, lane] += level
                for b in range(a + 1):
                    gram[a, b, lane] -= level * crosses[1 + rows[b], lane]
