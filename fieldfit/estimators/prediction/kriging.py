"""Kriging at each target from its own few neighbours, with its own parameters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fieldfit.estimators.prediction.neighbours import NEAREST
from fieldfit.estimators.prediction.systems import correlate, gather, solve_back, whiten
from fieldfit.estimators.robust_pilot.readings import PLANE
from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.matern import JITTER, matern_table
from fieldfit.numerics.sphere import compass

PARAMETERS = ("range", "sd", "noise_sd", "smoothness")
REWEIGHTINGS = 2
TRACE = 1e-4  # of the noise, left at points with none so that the weights stay small


class Local(NamedTuple):
    """Each target's Matérn model. Its `maps`, (m, 3, 3), take an offset to where the field is
    isotropic, with range 1."""

    maps: np.ndarray
    sd: np.ndarray
    noise_sd: np.ndarray
    smoothness: np.ndarray

    @classmethod
    def of(cls, logs: np.ndarray, targets: np.ndarray, geographic: bool) -> "Local":
        """`logs`, (m, 6), has those of PARAMETERS, and log(anisotropy) (cos, sin)(2 angle)."""
        reach, sd, noise_sd, smoothness = np.exp(logs[:, :4].T)
        root, angle = np.exp(np.hypot(*logs[:, 4:].T) / 2), np.arctan2(logs[:, 5], logs[:, 4]) / 2
        c, s, zero = np.cos(angle), np.sin(angle), np.zeros(len(logs))
        rows = [c / root, s / root, zero], [-s * root, c * root, zero], [zero, zero, zero + 1]
        stretch = np.moveaxis(np.array(rows) / reach, -1, 0)
        maps = stretch @ (compass(targets) if geographic else PLANE)
        return cls(np.ascontiguousarray(maps), sd, noise_sd, smoothness)

    @property
    def nuggets(self) -> np.ndarray:
        """What the noise adds to the diagonal of a matrix of correlations."""
        return np.asarray((self.noise_sd / self.sd) ** 2 + JITTER)


class Kriged(NamedTuple):
    """Each target's `weights`, (m, neighbours), and the `variance` of a new observation there.

    Two measures of the local variance are 1 on average under the model. `roughness` is the mean
    squared standardised residual among the nearest sites. `scatter` is that of the neighbours
    about the prediction, so it speaks for distances like the target's own from them.
    """

    weights: np.ndarray
    variance: np.ndarray
    roughness: np.ndarray
    scatter: np.ndarray


def krige(
    points: np.ndarray,
    values: np.ndarray,
    targets: np.ndarray,
    rows: np.ndarray,
    local: Local,
    resistance: np.ndarray,
) -> Kriged:
    """At `targets`, (m, 3), from their `rows` of `points` and `values`.

    With `resistance`, a neighbour that departs from the prediction is taken for noisier, and the
    weights are found again. So a passing extreme on the rim of a gap is not carried across it.
    """
    weights, results = np.zeros(rows.shape), np.empty((len(targets), 3))
    values = np.ascontiguousarray(values)
    settings = np.column_stack([local.sd, local.nuggets, resistance])
    for chosen, table in by_smoothness(local):
        _krige(points, values, targets, rows, local.maps, settings, chosen, table, weights, results)
    return Kriged(weights, *results.T)


def krige_simply(
    points: np.ndarray, targets: np.ndarray, rows: np.ndarray, local: Local, noisy: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Simple kriging: the weights, which leave what they lack of 1 to a known mean, and the
    variance of the error in the field itself. Only the first `noisy` of the points have noise."""
    weights, variance = np.zeros(rows.shape), np.empty(len(targets))
    given = points, targets, rows, local.maps, local.nuggets, float(noisy)
    for chosen, table in by_smoothness(local):
        _krige_simply(*given, chosen, table, weights, variance)
    return weights, local.sd**2 * variance


def weighted(weights: np.ndarray, rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Each target's weighted sum of its `rows` of the `table`, (targets, columns)."""
    return np.transpose([np.vecdot(weights, column[rows]) for column in table.T])


def by_smoothness(local: Local) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The targets that share a table of correlations, and that table."""
    smoothnesses = local.smoothness.round(2)
    for smoothness in np.unique(smoothnesses):
        yield np.flatnonzero(smoothnesses == smoothness), matern_table(float(smoothness))


@kernel
def _krige(
    points: np.ndarray,
    values: np.ndarray,
    targets: np.ndarray,
    rows: np.ndarray,
    maps: np.ndarray,
    settings: np.ndarray,
    chosen: np.ndarray,
    table: np.ndarray,
    weights: np.ndarray,
    results: np.ndarray,
) -> None:
    """All is in units of the field's sd, and the target comes after its neighbours."""
    width = rows.shape[1] + 1
    sites, places = np.empty((width, 3)), np.empty(width, np.int64)
    matrix, work = np.empty((width, width)), np.empty((width, width + 2))
    data, found = np.empty(width), np.empty(width)
    for target in chosen:
        sd, nugget, resistance = settings[target, 0], settings[target, 1], settings[target, 2]
        count = gather(points, targets[target], rows[target], maps[target], sites, places)
        for i in range(count):
            data[i] = (values[rows[target, places[i]]] - values[rows[target, places[0]]]) / sd
        correlate(table, sites, count, count + 1, nugget, matrix)
        mean, variance, roughness = _solve(matrix, data[:count], nugget, work, found)
        results[target, 0], results[target, 1] = sd * sd * variance, roughness
        results[target, 2] = _scatter(matrix, data[:count], found, mean, variance, nugget)
        doubt = resistance * min(max(variance - nugget, 0.0), 1.0)
        for _ in range(REWEIGHTINGS if resistance > 0 else 0):
            for i in range(count):
                matrix[i, i] = 1.0 + nugget + doubt * (data[i] - mean) ** 2
            mean = _solve(matrix, data[:count], nugget, work, found)[0]
        for i in range(count):
            weights[target, places[i]] = found[i]


@kernel
def _krige_simply(
    points: np.ndarray,
    targets: np.ndarray,
    rows: np.ndarray,
    maps: np.ndarray,
    nuggets: np.ndarray,
    noisy: float,
    chosen: np.ndarray,
    table: np.ndarray,
    weights: np.ndarray,
    variance: np.ndarray,
) -> None:
    """As `_krige`, with no mean to find."""
    width = rows.shape[1] + 1
    sites, places = np.empty((width, 3)), np.empty(width, np.int64)
    work, found = np.empty((width, width)), np.empty(width)
    for target in chosen:
        count = gather(points, targets[target], rows[target], maps[target], sites, places)
        correlate(table, sites, count, count + 1, nuggets[target], work)
        for i in range(count):
            if rows[target, places[i]] >= noisy:
                work[i, i] = 1.0 + TRACE * nuggets[target] + 10 * JITTER
        whiten(work, count, count + 1)
        explained = 0.0
        for i in range(count):
            found[i] = work[i, count]
            explained += found[i] * found[i]
        variance[target] = max(1.0 + JITTER - explained, JITTER)
        solve_back(work, found[:count])
        for i in range(count):
            weights[target, places[i]] = found[i]


@part
def _solve(
    matrix: np.ndarray, data: np.ndarray, nugget: float, work: np.ndarray, weights: np.ndarray
) -> tuple[float, float, float]:
    """The mean, variance and roughness. `work` takes the `matrix`, a column of 1, and the data."""
    count = len(data)
    for i in range(count):
        for j in range(np.uint64(i), np.uint64(count + 1)):
            work[i, j] = matrix[i, j]
        work[i, count + 1], work[i, count + 2] = 1.0, data[i]
    whiten(work, count, count + 3)
    squares = cross = total = carried = explained = mean = 0.0
    roughness = 1.0
    for i in range(count):
        own, one, white = work[i, count], work[i, count + 1], work[i, count + 2]
        squares, cross, total = squares + white * white, cross + white * one, total + one * one
        carried, explained = carried + own * one, explained + own * own
        if 0 < i < NEAREST:
            roughness = max(squares - cross * cross / total, 0.0) / i
    for i in range(count):
        weights[i] = work[i, count] + (1.0 - carried) / total * work[i, count + 1]
        mean += weights[i] * work[i, count + 2]
    solve_back(work, weights[:count])
    return mean, max(1.0 + nugget - explained, nugget) + (1.0 - carried) ** 2 / total, roughness


@part
def _scatter(
    matrix: np.ndarray,
    data: np.ndarray,
    weights: np.ndarray,
    mean: float,
    variance: float,
    nugget: float,
) -> float:
    """After Yamamoto (2000), but each square is divided by its expectation under the model."""
    squares = total = 0.0
    for i in range(len(data)):
        expected = 2 * (1.0 + nugget - matrix[i, len(data)]) - variance
        share = np.sqrt(abs(weights[i]))
        squares += share * (data[i] - mean) ** 2 / max(expected, 1e-3 * variance)
        total += share
    return float(squares / total)
