"""Where to try the likelihood next: from a quadratic fitted to its logarithm, inside the prior.

Points are the logarithms of (range, sd, noise_sd), and the prior is uniform in a `box` of them.
The quadratic takes log(noise_sd² + floor) for the last, since noise that is small beside the
counts' own changes nothing. A *proposal* is a grid over range and noise_sd, with sd a truncated
normal given those.
"""

import math
from functools import cache

import numpy as np

from fieldfit.estimators.latent.propagation import POINTS
from fieldfit.estimators.latent.quadratic import fit_quadratic
from fieldfit.numerics.compiled import kernel, part

CELLS, ZOOMS, DEPTH = 24, 4, 9.0
ROOT_TAU = math.sqrt(math.tau)
OUTSIDE = 5.0  # sds by which a normal's centre may lie beyond the prior
# A proposal's `shape` starts as from `fit_quadratic`. The grid's corner and steps follow, in the
# columns of the range and the noise. Between the corner's is the floor.
MODE, CORNER, STEP = 3, 4, 5


@cache
def shares(turn: int) -> np.ndarray:
    """`POINTS` even points of the unit cube, which differ from turn to turn."""
    steps = 1.2207440846057595 ** -np.arange(1, 4)  # Roberts's sequence
    raw = (0.5 + np.arange(turn * POINTS, (turn + 1) * POINTS)[:, None] * steps) % 1
    return np.asarray((raw.argsort(axis=0).argsort(axis=0) + 0.02 + 0.96 * raw[0]) / POINTS)


class Proposals:
    """Up to `most` of them."""

    def __init__(self, box: np.ndarray, most: int) -> None:
        self._box, self._count = box, 0
        self._shapes, self._cells = np.empty((most, 6, 3)), np.empty((most, CELLS, CELLS))

    def add(self, tried: np.ndarray, heights: np.ndarray, floor: float) -> None:
        """One more, from the log likelihoods so far."""
        order, shape = (-heights).argsort(kind="stable"), self._shapes[self._count]
        points, drops = tried.take(order, axis=0), np.maximum(heights[order] - heights.max(), -1e7)
        points[:, 2] = np.log(np.exp(2 * points[:, 2]) + floor)
        fit_quadratic(points, drops, shape)
        shape[CORNER, 1] = floor
        _lay_out(self._box, shape, self._cells[self._count])
        self._count += 1

    def draw(self, shares: np.ndarray, points: np.ndarray) -> None:
        """Fill `points` with the last one's, at these places in the unit cube."""
        last = self._count - 1
        _draw(self._box, self._shapes[last], self._cells[last], shares, points)

    def add_densities(self, points: np.ndarray, known: int, sums: np.ndarray) -> None:
        """Those of every one to the `sums`, but only the last one's at the first `known` points."""
        _densities(self._box, self._shapes[: self._count], self._cells, points, known, sums)


@part
def _straight(shape: np.ndarray, noise: float) -> float:
    return math.log(math.exp(2 * noise) + shape[CORNER, 1])


@part
def _given(
    box: np.ndarray, shape: np.ndarray, reach: float, straight: float
) -> tuple[float, float, float]:
    """The quadratic's height at the best sd, and the prior's ends as normal scores about that."""
    a, c, precision = reach - shape[MODE, 0], straight - shape[MODE, 2], shape[1, 1]
    shift, root = (shape[0, 1] * a + shape[1, 2] * c) / precision, math.sqrt(precision)
    height = precision * shift * shift - (shape[0, 0] * a + 2 * shape[0, 2] * c) * a
    height, centre = (height - shape[2, 2] * c * c) / 2, shape[MODE, 1] - shift
    return height, (box[1, 0] - centre) * root, (box[1, 1] - centre) * root


@part
def _truncated(
    box: np.ndarray, shape: np.ndarray, reach: float, noise: float
) -> tuple[float, float, float]:
    """The normal score of the least sd, the probability below it, and that within the prior."""
    _, low, high = _given(box, shape, reach, _straight(shape, noise))
    shift = max(-OUTSIDE - high, 0.0) - max(low - OUTSIDE, 0.0)
    below = _normal(low + shift)
    return low + shift, below, _normal(high + shift) - below


@part
def _normal(score: float) -> float:
    return math.erfc(-score / math.sqrt(2.0)) / 2


@part
def _score(probability: float) -> float:
    """The inverse of `_normal`, by Newton's method on its logarithm in the nearer tail."""
    wanted = math.log(max(min(probability, 1 - probability), 1e-300))
    score = 1 - math.sqrt(-2 * wanted)
    for _ in range(4):
        below = _normal(score)
        score += (wanted - math.log(below)) * below * math.exp(score * score / 2) * ROOT_TAU
    return score if probability < 0.5 else -score


@kernel
def _lay_out(box: np.ndarray, shape: np.ndarray, cells: np.ndarray) -> None:
    """Close the grid in on the likely cells, and give each its probability."""
    for axis in (0, 2):
        shape[CORNER, axis], shape[STEP, axis] = box[axis, 0], (box[axis, 1] - box[axis, 0]) / CELLS
    top = total = 0.0
    for zoom in range(ZOOMS + 1):
        top = -np.inf
        for j in range(CELLS):
            straight = _straight(shape, shape[CORNER, 2] + shape[STEP, 2] * (j + 0.5))
            for i in range(CELLS):
                reach = shape[CORNER, 0] + shape[STEP, 0] * (i + 0.5)
                height, low, high = _given(box, shape, reach, straight)
                # Near enough the logarithm of the normal's probability between those.
                low, high = max(1.4 + low, 0.0), max(1.4 - high, 0.0)
                cells[i, j] = height - 0.35 * (low * low + high * high)
                top = max(top, cells[i, j])
        left, right, near, far = CELLS, 0, CELLS, 0
        for i in range(CELLS):
            for j in range(CELLS):
                if cells[i, j] > top - DEPTH:
                    left, right = min(left, max(i - 1, 0)), min(i + 2, CELLS)
                    near, far = min(near, max(j - 1, 0)), max(far, min(j + 2, CELLS))
        if zoom == ZOOMS or min(right - left, far - near) > CELLS // 2:
            break
        for axis, first, last in ((0, left, right), (2, near, far)):
            shape[CORNER, axis] += shape[STEP, axis] * first
            shape[STEP, axis] *= (last - first) / CELLS
    for i in range(CELLS):
        for j in range(CELLS):
            cells[i, j] = math.exp(max(cells[i, j] - top, -25.0))
            total += cells[i, j]
    for i in range(CELLS):
        for j in range(CELLS):
            cells[i, j] /= total


@part
def _quantile(masses: np.ndarray, mass: float) -> float:
    """How many cells hold so much."""
    cell = 0
    while cell < CELLS - 1 and mass > masses[cell]:
        mass, cell = mass - masses[cell], cell + 1
    return float(cell + min(mass / masses[cell], 1 - 1e-9))


@kernel
def _draw(
    box: np.ndarray, shape: np.ndarray, cells: np.ndarray, shares: np.ndarray, points: np.ndarray
) -> None:
    rows = np.zeros(CELLS)
    for i in range(CELLS):
        for j in range(CELLS):
            rows[i] += cells[i, j]
    for k in range(len(points)):
        place = _quantile(rows, shares[k, 0])
        i, reach = int(place), shape[CORNER, 0] + shape[STEP, 0] * place
        noise = shape[CORNER, 2] + shape[STEP, 2] * _quantile(cells[i], shares[k, 2] * rows[i])
        low, below, mass = _truncated(box, shape, reach, noise)
        above = max(_score(below + shares[k, 1] * mass) - low, 0.0)
        points[k, 0], points[k, 2] = reach, noise
        points[k, 1] = min(box[1, 0] + above / math.sqrt(shape[1, 1]), box[1, 1])


@kernel
def _densities(
    box: np.ndarray,
    shapes: np.ndarray,
    cells: np.ndarray,
    points: np.ndarray,
    known: int,
    sums: np.ndarray,
) -> None:
    for turn in range(len(shapes)):
        shape, root = shapes[turn], math.sqrt(shapes[turn, 1, 1])
        unit = root / (ROOT_TAU * shape[STEP, 0] * shape[STEP, 2])
        for k in range(known if turn < len(shapes) - 1 else 0, len(points)):
            i = (points[k, 0] - shape[CORNER, 0]) / shape[STEP, 0]
            j = (points[k, 2] - shape[CORNER, 2]) / shape[STEP, 2]
            if 0 <= i < CELLS and 0 <= j < CELLS:
                low, _, mass = _truncated(box, shape, points[k, 0], points[k, 2])
                score = low + (points[k, 1] - box[1, 0]) * root
                sums[k] += cells[turn, int(i), int(j)] * unit * math.exp(-score * score / 2) / mass
