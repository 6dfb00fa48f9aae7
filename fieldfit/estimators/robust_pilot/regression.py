"""Generalised least squares on kriging residuals, and the slope of the likelihood that they give.

`white`, (rows, columns, lanes), has the residuals of ones, of the covariates and of the values.
"""

import math

import numpy as np

from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.lanes import WIDTH
from fieldfit.numerics.small import cholesky, solve


@kernel
def reweigh(
    columns: np.ndarray, starts: np.ndarray, limit: float, residuals: np.ndarray, found: np.ndarray
) -> None:
    """Least squares on the `columns` themselves, in which `residuals` beyond the `limit` count
    less. It renews those, and fills `found` with the replicates' average level and the slopes."""
    size, count = columns.shape[1] - 2, len(starts) - 1
    gram, slopes, means = np.zeros((size, size)), np.zeros(size), np.zeros((count, size + 2))
    for replicate in range(count):
        mean, first, last = means[replicate], starts[replicate], starts[replicate + 1]
        for row in range(first, last):
            residuals[row] = 1 / max(abs(residuals[row]) / limit, 1.0) ** 2
            for a in range(size + 2):
                mean[a] += residuals[row] * columns[row, a]
        for a in range(1, size + 2):
            mean[a] /= mean[0]
        for row in range(first, last):
            for a in range(size):
                weighted = residuals[row] * (columns[row, a + 1] - mean[a + 1])
                slopes[a] += weighted * (columns[row, size + 1] - mean[size + 1])
                for b in range(a + 1):
                    gram[a, b] += weighted * (columns[row, b + 1] - mean[b + 1])
    for a in range(size):
        gram[a, a] += 1e-9
    cholesky(gram)
    solve(gram, slopes)
    found[0] = 0.0
    for replicate in range(count):
        level = means[replicate, size + 1]
        for a in range(size):
            level, found[a + 1] = level - slopes[a] * means[replicate, a + 1], slopes[a]
        found[0] += level / count
        for row in range(starts[replicate], starts[replicate + 1]):
            residuals[row] = columns[row, size + 1] - level
            for a in range(size):
                residuals[row] -= slopes[a] * columns[row, a + 1]


@kernel
def sum_products(
    white: np.ndarray, weights: np.ndarray, starts: np.ndarray, gram: np.ndarray, levels: np.ndarray
) -> None:
    """Add to `gram`'s lower triangle the products that each replicate's level leaves. `levels`,
    (replicates, columns, lanes), get that level's precision, and then each column's own level."""
    width = white.shape[1]
    for replicate in range(len(levels)):
        for row in range(starts[replicate], starts[replicate + 1]):
            for a in range(width):
                for b in range(a + 1):
                    for lane in range(WIDTH):
                        gram[a, b, lane] += weights[row] * white[row, a, lane] * white[row, b, lane]
        for lane in range(WIDTH):
            for a in range(1, width):
                levels[replicate, a, lane] = gram[a, 0, lane] / gram[0, 0, lane]
                for b in range(1, a + 1):
                    gram[a, b, lane] -= gram[a, 0, lane] * levels[replicate, b, lane]
            levels[replicate, 0, lane] = gram[0, 0, lane]
            for a in range(width):
                gram[a, 0, lane] = 0.0


@kernel
def fit_lanes(
    gram: np.ndarray,
    levels: np.ndarray,
    means: np.ndarray,
    coefficients: np.ndarray,
    covariance: np.ndarray,
    determinant: np.ndarray,
) -> None:
    """From `sum_products`, add to zeros the parts of a `Regression` that have these names."""
    size, count = len(gram) - 2, len(levels)
    factor, column = np.empty((size, size)), np.empty(size)
    for lane in range(len(means)):
        for a in range(size):
            column[a] = gram[size + 1, a + 1, lane]
            for b in range(a + 1):
                factor[a, b] = gram[a + 1, b + 1, lane] + 1e-9 * (a == b)
        cholesky(factor)
        solve(factor, column)
        for replicate in range(count):
            mean, precision = levels[replicate, size + 1, lane], levels[replicate, 0, lane]
            for a in range(size):
                mean -= column[a] * levels[replicate, a + 1, lane]
            means[lane, replicate] = mean
            coefficients[lane, 0] += mean / count
            covariance[lane, 0, 0] += 1 / (precision * count * count)
            determinant[lane] += math.log(precision)
        for a in range(size):
            coefficients[lane, a + 1] = column[a]
            determinant[lane] += 2 * math.log(factor[a, a])
        for a in range(size):
            for b in range(size):
                column[b] = a == b
            solve(factor, column)
            shared = centre = 0.0
            for replicate in range(count):
                centre += levels[replicate, a + 1, lane] / count
                for b in range(size):
                    shared -= column[b] * levels[replicate, b + 1, lane] / count
            for b in range(size):
                covariance[lane, a + 1, b + 1] = column[b]
            covariance[lane, 0, a + 1] = covariance[lane, a + 1, 0] = shared
            covariance[lane, 0, 0] -= shared * centre


@kernel
def subtract(
    white: np.ndarray,
    starts: np.ndarray,
    means: np.ndarray,
    coefficients: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Fill `residuals`, (lanes, rows), with what the fit leaves of the values'."""
    last = white.shape[1] - 1
    for replicate in range(means.shape[1]):
        for row in range(max(starts[replicate], 0), starts[replicate + 1]):
            for lane in range(len(residuals)):
                value = white[row, last, lane] - means[lane, replicate] * white[row, 0, lane]
                for a in range(1, last):
                    value -= coefficients[lane, a] * white[row, a, lane]
                residuals[lane, row] = value


@kernel
def bent_variance(residuals: np.ndarray, weights: np.ndarray, bend: float, freedom: int) -> float:
    """sd², with weighted squares cut off at `bend` standard deviations."""
    found = np.inf
    for turn in range(5):
        total, most = 0.0, bend * bend * found
        for row in range(len(residuals)):
            total += min(residuals[row] * residuals[row] * weights[row], most)
        found = total / (freedom if turn else len(residuals)) + 1e-30
    return found


@kernel
def score(
    residuals: np.ndarray,
    variances: np.ndarray,
    weights: np.ndarray,
    sd: float,
    bend: float,
    step: float,
    standard: np.ndarray,
    scores: np.ndarray,
    information: np.ndarray,
) -> None:
    """From how each row's kriging mean and log variance move between the first lane and each of
    the next five, a `step` away, fill the parts of a `Slope` that have these names."""
    moves = np.zeros((13, len(weights)))
    shifts, growths, trust = moves[:6], moves[6:12], moves[12]
    for row in range(len(weights)):
        standard[row] = residuals[0, row] * math.sqrt(weights[row]) / sd
        trust[row], growths[5, row] = min(1.0, bend * bend / (standard[row] ** 2 + 1e-30)), 2.0
    for a in range(5):
        for row in range(len(weights)):
            widened = np.float64(variances[a + 1, row]) / variances[0, row]
            moved = residuals[a + 1, row] * math.sqrt(weights[row] * widened) / sd
            shifts[a, row], t = (standard[row] - moved) / step, (widened - 1) / (widened + 1)
            growths[a, row] = t * (2 + t * t * (2 / 3)) / step  # the logarithm, near 1
    for a in range(6):
        for row in range(len(weights)):
            pull = trust[row] * standard[row]
            scores[a, row] = (
                pull * shifts[a, row] + (pull * standard[row] - 1) / 2 * growths[a, row]
            )
        for b in range(a + 1):
            total = 0.0
            for row in range(len(weights)):
                total += trust[row] * shifts[a, row] * shifts[b, row]
                total += growths[a, row] * growths[b, row] / 2
            information[a, b] = information[b, a] = total
