"""Score tests on a table of innovations. Each gives the size of an effect and its significance."""

import numpy as np

from fieldfit.estimators.departures.innovations import (
    AROUND,
    ERROR,
    INNOVATION,
    LEFT_OUT,
    SHIFT,
    WIDEN,
)
from fieldfit.numerics.compiled import kernel, part

TINY = 1e-30
MEAN_ABSOLUTE = 0.8  # of a standard normal
LARGE = 6.0  # a squared innovation beyond this counts towards the description of the tails


@kernel
def statistics(table: np.ndarray, values: np.ndarray, unit: float) -> tuple[float, ...]:
    """The fields of `Symptoms`, from a `table`, (values, COLUMNS), whose errors are in `unit`s."""
    n, middle = len(values), values.mean()
    squares = spread = 0.0
    for i in range(n):
        squares, spread = squares + table[i, INNOVATION] ** 2, spread + abs(values[i] - middle)
    scale, spread = np.sqrt(squares / n) + TINY, spread / n / MEAN_ABSOLUTE + TINY
    roots, around, levels = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        roots[i], around[i] = np.sqrt(abs(table[i, INNOVATION])), table[i, AROUND]
        levels[i] = min(max((values[i] - unit * table[i, ERROR] - middle) / spread, -1.5), 1.5)
    return (
        *_tails(table),
        *_large(table, values, middle, spread, scale),
        *_unevenness(roots, around, levels),
        *_skewness(table, scale),
        *_stretch(table, scale),
    )


@part
def _tails(table: np.ndarray) -> tuple[float, float, float]:
    n, second, fourth, peak = len(table), TINY, TINY, TINY
    for i in range(n):
        square = np.float64(table[i, LEFT_OUT]) ** 2
        second, fourth, peak = second + square, fourth + square * square, max(peak, square)
    kurtosis, peak = np.log(n * fourth / (3 * second**2)), n * peak / second
    return kurtosis, kurtosis * np.sqrt(3 * n / 8), peak / 2 + np.log(np.pi * peak / 2 / n**2) / 2


@part
def _large(
    table: np.ndarray, values: np.ndarray, middle: float, spread: float, scale: float
) -> tuple[float, float]:
    total, extreme, alone, squares = TINY, 0.0, 0.0, TINY
    for i in range(len(table)):
        innovation, squares = table[i, INNOVATION] / scale, squares + table[i, LEFT_OUT] ** 2
        if innovation**2 > LARGE:
            weight = innovation**2 - LARGE
            total, extreme = total + weight, extreme + weight * abs(values[i] - middle) / spread
            alone += weight * table[i, LEFT_OUT] / innovation
    return extreme / total, alone / total / np.sqrt(squares / len(table))


@part
def _unevenness(
    roots: np.ndarray, around: np.ndarray, levels: np.ndarray
) -> tuple[float, float, float, float, float]:
    """Regress the innovations' roots, which outliers move little, on each of two predictors."""
    n, mean, level = len(roots), roots.mean() + TINY, levels.mean()
    known, usual, variance = TINY, 0.0, TINY
    for i in range(n):
        known, usual = known + (around[i] > 0), usual + around[i]
        variance += (roots[i] - mean) ** 2 / n
    near, nears, rise, rises, usual = 0.0, TINY, 0.0, TINY, usual / known
    for i in range(n):
        a, b, root = (around[i] - usual) * (around[i] > 0), levels[i] - level, roots[i] - mean
        near, nears, rise, rises = near + a * root, nears + a * a, rise + b * root, rises + b * b
    slope = 2 * rise / rises / mean
    uneven, uneven_z = 4 * near / known / mean**2, near / np.sqrt(nears * variance)
    return uneven, uneven_z, slope, rise / np.sqrt(rises * variance), slope**2 * rises / n


@part
def _skewness(table: np.ndarray, scale: float) -> tuple[float, float]:
    """Of innovations clipped at 2.5 resistant sds, whose skewness has variance 3.2 / n."""
    n, mean, size = len(table), 0.0, 0.0
    for i in range(n):
        mean, size = mean + table[i, INNOVATION], size + min(abs(table[i, INNOVATION]), 2 * scale)
    mean, limit, first, second, third = mean / n, 3.2 * size / n, 0.0, 0.0, 0.0
    for i in range(n):
        x = min(max(table[i, INNOVATION] - mean, -limit), limit)
        first, second, third = first + x / n, second + x * x / n, third + x * x * x / n
    skewness = (third - 3 * first * second + 2 * first**3) / (second - first**2 + TINY) ** 1.5
    return skewness, skewness * np.sqrt(n / 3.2)


@part
def _stretch(table: np.ndarray, scale: float) -> tuple[float, float]:
    """One Fisher step from isotropy, and the score test. That takes the mean of the information
    and the scores' own squares as their variance, so that heavy tails do not set it off."""
    n, usual_x, usual_y = len(table), 0.0, 0.0
    for i in range(n):
        usual_x, usual_y = usual_x + table[i, WIDEN] / n, usual_y + table[i, WIDEN + 1] / n
    x = y = xy = sxy = sxx = syy = 0.0
    xx = yy = 1.0  # a weak prior, since a line of sites tells of one direction only
    for i in range(n):
        e = table[i, INNOVATION] / scale
        gx, gy = table[i, SHIFT] / scale, table[i, SHIFT + 1] / scale
        hx, hy = table[i, WIDEN] - usual_x, table[i, WIDEN + 1] - usual_y
        u, v = e * gx + (e * e - 1) * hx / 2, e * gy + (e * e - 1) * hy / 2
        x, y, sxx, sxy, syy = x + u, y + v, sxx + u * u, sxy + u * v, syy + v * v
        xx, yy = xx + gx * gx + hx * hx / 2, yy + gy * gy + hy * hy / 2
        xy += gx * gy + hx * hy / 2
    step = np.hypot(yy * x - xy * y, xx * y - xy * x) / (xx * yy - xy * xy)
    xx, xy, yy = (xx + sxx) / 2, (xy + sxy) / 2, (yy + syy) / 2
    return step, (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)


@kernel
def piled_up(values: np.ndarray) -> bool:
    """Whether the least or the greatest value is common, and not merely through rounding."""
    for sign in (1.0, -1.0):
        end, following, at_end, at_following, count = np.inf, np.inf, 0, 0, 0
        for raw in values.flat:
            value, count = sign * raw, count + (not np.isnan(raw))
            if value < end:
                end, following, at_end, at_following = value, end, 0, at_end
            elif end < value < following:
                following, at_following = value, 0
            at_end, at_following = at_end + (value == end), at_following + (value == following)
        if at_end >= 2 * at_following + 5 and at_end >= 0.05 * count:
            return True
    return False
