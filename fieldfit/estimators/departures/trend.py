"""The Bayes factor for a linear trend.

A long range imitates a trend, so the range is integrated out both with it and without. The coarsest
blocks of sites hold nearly all that tells the two apart.
"""

import numpy as np

from fieldfit.estimators.vecchia import residual_kernels as kernels
from fieldfit.estimators.vecchia.residual_kernels import LOG_VARIANCE
from fieldfit.estimators.vecchia.residuals import LOCAL, Vecchia
from fieldfit.estimators.vecchia.tables import RANGES, fine_table, tabulate
from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.lanes import WIDTH

FEWEST_BLOCKS = 12
LEAST_RATIO = 0.005  # float32 needs some noise
SIZES = (1.0, 2.0, 4.0, 8.0)  # the trend's sd over the sites, in field sds; equally likely
NODES = np.cos(np.pi * (np.arange(WIDTH) % RANGES + 0.5) / RANGES)
BETWEEN = np.vander(np.linspace(-1, 1, 48), RANGES) @ np.linalg.inv(np.vander(NODES[:RANGES]))


def trend_evidence(
    kriging: Vecchia,
    sites: list[np.ndarray],
    at: tuple[float, float, float],
    bounds: tuple[float, float],
) -> float:
    """Its logarithm. The fit is `at` a range, noise ratio and smoothness; `sites` are by panel."""
    ranges, ratios = np.empty((2, WIDTH))
    _ridge(*at, *bounds, max(map(len, sites)), ranges, ratios)
    table = np.empty((kriging.knots[1] + 1, WIDTH), np.float32)
    tabulate(fine_table(at[2]), ranges[:RANGES], *kriging.knots, table)
    gram, levels, logs = np.zeros((1, 4, 4, WIDTH)), np.zeros((1, 6, WIDTH)), np.zeros(WIDTH)
    freedom, variance = 0, 0.0
    for points, panel in zip(sites, kriging.panels, strict=True):
        blocks, (values, terms) = panel[:4], panel[4:]
        count, replicates = len(blocks[0]), len(terms)
        chosen = np.arange(min(count, LOCAL, max(FEWEST_BLOCKS, count // 4)))
        rows, terms = np.empty((replicates + 3, len(points)), "f"), np.empty((replicates, 4), int)
        variance = max(variance, _with_axes(values, points, rows, terms))
        sums = np.empty((1, len(chosen), 6, WIDTH), np.float32)
        used = kernels.block_sums(
            *blocks, rows, terms, chosen, table, ratios, LOCAL, sums, gram, levels
        )
        freedom += used - replicates
        logs += sums[0, :, LOG_VARIANCE].sum(axis=0)
    return _bayes_factor(gram[0], logs + levels[0, -1], freedom, variance)


@kernel
def _ridge(
    fitted: float,
    ratio: float,
    smoothness: float,
    low: float,
    high: float,
    sites: int,
    ranges: np.ndarray,
    ratios: np.ndarray,
) -> None:
    """Ranges around the `fitted` one, with ratios that leave near sites' differences as fitted."""
    low, high, spacing = max(low, fitted / 16), min(high, fitted * 4), 0.1 / sites
    for lane in range(WIDTH):
        ranges[lane] = low * (high / low) ** ((1 + NODES[lane]) / 2)
        shrink = (spacing + fitted**2) / (spacing + ranges[lane] ** 2)
        ratios[lane] = max(ratio * shrink ** (min(smoothness, 2.0) / 2), LEAST_RATIO)


@kernel
def _with_axes(
    values: np.ndarray, points: np.ndarray, rows: np.ndarray, terms: np.ndarray
) -> float:
    """Fill the `rows` and `terms` of `block_sums`, and return the sites' variance."""
    replicates, n, variance = len(terms), len(points), 0.0
    for replicate in range(replicates):
        for site in range(n):
            rows[replicate, site] = values[replicate, site]
        for column in range(4):
            terms[replicate, column] = replicates + column if column < 3 else replicate
    for axis in range(3):
        total = squares = 0.0
        for site in range(n):
            rows[replicates + axis, site] = x = points[site, axis]
            total, squares = total + x, squares + x * x
        variance += squares / n - (total / n) ** 2
    return variance


@kernel
def _bayes_factor(gram: np.ndarray, logs: np.ndarray, freedom: int, variance: float) -> float:
    """The slopes have a normal prior, alike in all directions, which adds a ridge to `gram`."""
    heights, left = np.empty((1 + len(SIZES), RANGES)), np.empty((4, 4))
    for lane in range(RANGES):
        heights[0, lane] = -(logs[lane] + freedom * np.log(gram[3, 3, lane])) / 2
        for row in range(len(SIZES)):
            ridge, total = variance / SIZES[row] ** 2, logs[lane]
            for a in range(4):
                for b in range(a + 1):
                    left[a, b] = gram[a, b, lane]
            for k in range(3):
                pivot = max(left[k, k], 0.0) + ridge
                total += np.log(pivot / ridge)
                for a in range(k + 1, 4):
                    for b in range(k + 1, a + 1):
                        left[a, b] -= left[a, k] * left[b, k] / pivot
            heights[1 + row, lane] = -(total + freedom * np.log(left[3, 3])) / 2
    without, with_trend = -np.inf, -np.inf
    for row in range(len(heights)):
        for place in range(len(BETWEEN)):
            height = 0.0
            for lane in range(RANGES):
                height += BETWEEN[place, lane] * heights[row, lane]
            if row:
                with_trend = np.logaddexp(with_trend, height)
            else:
                without = np.logaddexp(without, height)
    return float(with_trend - np.log(len(SIZES)) - without)
