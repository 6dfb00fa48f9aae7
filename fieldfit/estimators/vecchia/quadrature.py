"""A posterior over (log range, log noise_sd/sd), on a grid, from the likelihood at a few anchors.

The anchors are Chebyshev nodes in a sheared box. The likelihood's two terms, D and log Q, are
smooth, so polynomials through the anchors give them anywhere in the box.

A box is (v, dv, w, dw, shear): x and y in [-1, 1] stand for log range = v + dv x and
log ratio = w + shear x + dw y. A prior is a vector with the entries named below.
"""

from functools import cache

import numpy as np

from fieldfit.numerics.compiled import kernel, part

Box = tuple[float, float, float, float, float]
# The density is e^(TILT_V v + TILT_W w) between the ends. SD is 0 where it is unknown.
V_LOW, V_HIGH, W_LOW, W_HIGH, TILT_V, TILT_W, SD = range(7)
NODES, POWERS, SERIES = range(3)
ROWS, COLUMNS = 32, 48  # cells
REACH = 1.1  # how far beyond the box's sides, at ±1, the polynomials are trusted
UNLIKELY = 7.0  # below the greatest log density
IMPOSSIBLE = -1e300
LEAST_W = -6.2  # a box that would reach lower loses its shear


@cache
def chebyshev(count: int) -> np.ndarray:
    """(3, count, count): the nodes in every row, then the maps from values at the nodes to
    coefficients of falling powers, and to those of Chebyshev polynomials."""
    nodes = -np.cos(np.pi * (np.arange(count) + 0.5) / count)
    bases = np.vander(nodes), np.polynomial.chebyshev.chebvander(nodes, count - 1)
    return np.stack([np.tile(nodes, (count, 1)), *map(np.linalg.inv, bases)])


@kernel
def place_anchors(
    box: Box,
    along: np.ndarray,
    across: np.ndarray,
    least: float,
    ranges: np.ndarray,
    ratios: np.ndarray,
) -> None:
    """Fill in the anchors' `ranges`, (along,), and noise `ratios`, (across * along,)."""
    v, dv, w, dw, shear = box
    for i, x in enumerate(along[NODES, 0]):
        ranges[i] = np.exp(v + dv * x)
        for j, y in enumerate(across[NODES, 0]):
            ratios[j * len(ranges) + i] = max(np.exp(w + shear * x + dw * y), least)


@part
def _transform(left: np.ndarray, values: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out = left @ values.T @ right.T, for `values`, (across, along), laid out in a row."""
    for q in range(len(right)):
        for p in range(len(left)):
            out[p, q] = 0.0
        for i in range(len(left)):
            total = 0.0
            for j in range(len(right)):
                total += values[j * len(left) + i] * right[q, j]
            for p in range(len(left)):
                out[p, q] += left[p, i] * total


@kernel
def interpolate(
    terms: np.ndarray, along: np.ndarray, across: np.ndarray, freedom: float, powers: np.ndarray
) -> float:
    """Fill `powers`, (2, along, across), with the polynomials for D and log Q.

    Returns the size of the log likelihood's last Chebyshev terms, which bounds its error.
    """
    logs, mixed = np.empty(terms.shape[1]), np.empty(terms.shape[1])
    for anchor in range(len(logs)):
        logs[anchor] = np.log(terms[1, anchor])
        mixed[anchor] = (terms[0, anchor] + freedom * logs[anchor]) / 2
    _transform(along[SERIES], mixed, across[SERIES], powers[0])
    last = 0.0
    for q in range(powers.shape[2]):
        last += powers[0, -1, q] ** 2
    for p in range(powers.shape[1] - 1):
        last += powers[0, p, -1] ** 2
    _transform(along[POWERS], terms[0], across[POWERS], powers[0])
    _transform(along[POWERS], logs, across[POWERS], powers[1])
    return float(np.sqrt(last))


@part
def _log_likelihood(determinant: float, log_q: float, freedom: float, sd: float) -> float:
    """From D and log Q. An unknown sd is integrated out, under a flat prior on its logarithm."""
    return -(determinant + (np.exp(log_q) / (sd * sd) if sd else freedom * log_q)) / 2


@kernel
def evaluate(
    powers: np.ndarray, box: Box, grid: Box, prior: np.ndarray, freedom: float, cells: np.ndarray
) -> float:
    """Fill `cells`, (2, rows, columns), over `grid`: the log density less its peak, and log Q.

    Returns that peak.
    """
    half, best = grid[3] / COLUMNS, IMPOSSIBLE
    w_low, w_high, sd = prior[W_LOW], prior[W_HIGH], prior[SD]
    xs, ys, along = np.empty(ROWS), np.empty(COLUMNS), np.empty((2 * powers.shape[2], ROWS))
    for i in range(ROWS):
        x = (2 * i + 1) / ROWS - 1
        xs[i] = (grid[0] + grid[1] * x - box[0]) / box[1] if box[1] else x
    for row in range(len(along)):
        for i in range(ROWS):
            along[row, i] = 0.0
        for p in range(powers.shape[1]):
            coefficient = powers[row % 2, p, row // 2]
            for i in range(ROWS):
                along[row, i] = along[row, i] * xs[i] + coefficient
    for i in range(ROWS):
        x = (2 * i + 1) / ROWS - 1
        v, first = grid[0] + grid[1] * x, grid[2] + grid[4] * x - grid[3] + half
        for j in range(COLUMNS):
            ys[j] = (first + 2 * half * j - box[2] - box[4] * xs[i]) / box[3]
            cells[0, i, j] = cells[1, i, j] = 0.0
        for row in range(len(along)):
            term, coefficient = row % 2, along[row, i]
            for j in range(COLUMNS):
                cells[term, i, j] = cells[term, i, j] * ys[j] + coefficient
        tilt, tilt_w, inside = prior[TILT_V] * v, prior[TILT_W], abs(xs[i]) < REACH
        for j in range(COLUMNS):
            w, density = first + 2 * half * j, IMPOSSIBLE
            if inside and abs(ys[j]) < REACH and w_low - half < w < w_high + half:
                density = _log_likelihood(cells[0, i, j], cells[1, i, j], freedom, sd)
                density += tilt + tilt_w * w
                if not w_low + half < w < w_high - half:
                    share = (min(w + half, w_high) - max(w - half, w_low)) / (2 * half)
                    density += np.log(max(share, 1e-300)) if share < 0.999 else 0.0
            cells[0, i, j] = density
            if density > best:
                best = density
    for i in range(ROWS):
        for j in range(COLUMNS):
            cells[0, i, j] -= best
    return best


@kernel
def likeliest(terms: np.ndarray, freedom: float, sd: float) -> int:
    """The anchor of greatest likelihood."""
    best, greatest = 0, -np.inf
    for anchor in range(terms.shape[1]):
        value = _log_likelihood(terms[0, anchor], np.log(terms[1, anchor]), freedom, sd)
        if value > greatest:
            best, greatest = anchor, value
    return best


@kernel
def sound(terms: np.ndarray, ratios: np.ndarray, squares: float) -> bool:
    """Noise alone would give Q = Σz² / ratio², and a sound factorisation gives little more."""
    held = True
    for anchor, ratio in enumerate(ratios):
        held &= terms[1, anchor] * ratio * ratio <= 50 * squares
    return held


@kernel
def close_in(box: Box, density: np.ndarray, slack: float, prior: np.ndarray) -> tuple[Box, bool]:
    """The box around the likely cells, sheared along their ridge, and whether `box` holds them.

    It grows past any side of `box` that they touch, but stays near the prior's support.
    """
    n = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for i in range(ROWS):
        for j in range(COLUMNS):
            x, y = (2 * i + 1) / ROWS - 1, (2 * j + 1) / COLUMNS - 1
            if not density[i, j] < -UNLIKELY - slack:
                n, sum_x, sum_y = n + 1, sum_x + x, sum_y + y
                sum_xx, sum_xy = sum_xx + x * x, sum_xy + x * y
    slope = (sum_xy - sum_x * sum_y / n) / (sum_xx - sum_x * sum_x / n + 0.01 * n)
    left, right, low, high, holds = np.inf, -np.inf, np.inf, -np.inf, True
    v, dv, w, dw, shear = box
    for i in range(ROWS):
        for j in range(COLUMNS):
            x, y = (2 * i + 1) / ROWS - 1, (2 * j + 1) / COLUMNS - 1
            if density[i, j] < -UNLIKELY - slack:
                continue
            back = i == 0 and v - dv > prior[V_LOW] + 1e-6
            forth = i == ROWS - 1 and v + dv < prior[V_HIGH] - 1e-6
            below = j == 0 and w + shear * x - dw > prior[W_LOW] + 1e-6
            above = j == COLUMNS - 1 and w + shear * x + dw < prior[W_HIGH] - 1e-6
            left = min(left, x - (1.0 if back else 2 / ROWS))
            right = max(right, x + (1.0 if forth else 2 / ROWS))
            low = min(low, y - slope * x - (1.0 if below else 2 / COLUMNS))
            high = max(high, y - slope * x + (1.0 if above else 2 / COLUMNS))
            holds &= not ((back or forth or below or above) and density[i, j] > 2 - UNLIKELY)
    if dv:
        left, right = max(left, (prior[V_LOW] - v) / dv), min(right, (prior[V_HIGH] - v) / dv)
    middle, half = (left + right) / 2, (right - left) / 2
    w += shear * middle + dw * ((low + high) / 2 + slope * middle)
    shear, dw = (shear + dw * slope) * half, dw * (high - low) / 2
    low, high = max(w - dw, prior[W_LOW] - abs(shear)), min(w + dw, prior[W_HIGH] + abs(shear))
    if low - abs(shear) < LEAST_W:
        low, high = max(low - abs(shear), prior[W_LOW]), min(high + abs(shear), prior[W_HIGH])
        shear = 0.0
    return (v + dv * middle, dv * half, (low + high) / 2, (high - low) / 2, shear), holds


@kernel
def draw(
    grid: Box,
    cells: np.ndarray,
    prior: np.ndarray,
    freedom: float,
    chance: np.ndarray,
    logs: np.ndarray,
) -> None:
    """Fill `logs`, (4, draws), with the logarithms of range, sd, noise_sd and their ratio.

    The rows of `chance` are rising uniform numbers, two more uniform ones, and normal ones.
    """
    cumulative, total, count = np.empty(ROWS * COLUMNS), 0.0, logs.shape[1]
    for i in range(ROWS):
        for j in range(COLUMNS):
            total += np.exp(cells[0, i, j]) if cells[0, i, j] > -12 else 0.0
            cumulative[i * COLUMNS + j] = total
    # Each draw's row and column, and log Q there.
    rows, columns, log_q, number = np.empty(count), np.empty(count), np.empty(count), np.uint64(0)
    for i in range(ROWS):
        for j in range(COLUMNS):
            row, column = min(i, ROWS - 2), min(j, COLUMNS - 2)
            while number < count and not cumulative[i * COLUMNS + j] < total * chance[0, number]:
                di, dj = chance[1, number] - 0.5, chance[2, number] - 0.5
                here = cells[1, i, j] + di * (cells[1, row + 1, j] - cells[1, row, j])
                log_q[number] = here + dj * (cells[1, i, column + 1] - cells[1, i, column])
                rows[number], columns[number] = i + di, j + dj
                number += np.uint64(1)
    low, high, known = prior[W_LOW], prior[W_HIGH], prior[SD] != 0
    fixed, log_freedom, spread = np.log(prior[SD]), np.log(freedom), 2 / (9 * freedom)
    for k in range(count):
        x, y = (2 * rows[k] + 1) / ROWS - 1, (2 * columns[k] + 1) / COLUMNS - 1
        ratio = min(max(grid[2] + grid[4] * x + grid[3] * y, low), high)
        # Q / sd² is χ², here after Wilson and Hilferty, with log(1 + t) as a fraction.
        t = chance[3, k] * np.sqrt(spread) - spread
        log_sd = fixed if known else (log_q[k] - log_freedom - 3 * t * (6 + t) / (6 + 4 * t)) / 2
        logs[0, k], logs[1, k] = grid[0] + grid[1] * x, log_sd
        logs[2, k], logs[3, k] = ratio + log_sd, ratio
