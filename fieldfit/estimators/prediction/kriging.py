"""Kriging at each target from its own few neighbours, with its own parameters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fieldfit.estimators.prediction.neighbours import NEAREST
from fieldfit.estimators.robust_pilot.readings import PLANE
from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.distances import squared_distance
from fieldfit.numerics.matern import JITTER, correlation, matern_table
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
    matrix, factor = np.empty((width, width)), np.empty((width, width))
    data, found, room = np.empty(width), np.empty(width), np.empty((2, width))
    for target in chosen:
        sd, nugget, resistance = settings[target, 0], settings[target, 1], settings[target, 2]
        count = gather(points, targets[target], rows[target], maps[target], sites, places)
        for i in range(count):
            data[i] = (values[rows[target, places[i]]] - values[rows[target, places[0]]]) / sd
        for i in range(count + 1):
            for j in range(i):
                matrix[i, j] = correlation(table, squared_distance(sites, i, j))
            matrix[i, i] = 1.0 + nugget
        mean, variance, roughness = _solve(matrix, data[:count], nugget, factor, room, found)
        results[target, 0], results[target, 1] = sd * sd * variance, roughness
        results[target, 2] = _scatter(matrix[count], data[:count], found, mean, variance)
        doubt = resistance * min(max(variance - nugget, 0.0), 1.0)
        for _ in range(REWEIGHTINGS if resistance > 0 else 0):
            for i in range(count):
                matrix[i, i] = 1.0 + nugget + doubt * (data[i] - mean) ** 2
            mean = _solve(matrix, data[:count], nugget, factor, room, found)[0]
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
    """As `_krige`, by a Cholesky factor whose last row is the target's."""
    width = rows.shape[1] + 1
    sites, places = np.empty((width, 3)), np.empty(width, np.int64)
    factor = np.empty((width, width))
    for target in chosen:
        count = gather(points, targets[target], rows[target], maps[target], sites, places)
        for j in range(count + 1):
            nugget, inverse = nuggets[target] if j < count else JITTER, 1.0
            if j < count and rows[target, places[j]] >= noisy:
                nugget = TRACE * nugget + 10 * JITTER
            for i in range(j, count + 1):
                value = correlation(table, squared_distance(sites, i, j)) if i > j else 1 + nugget
                for k in range(j):
                    value -= factor[i, k] * factor[j, k]
                if i == j:
                    value = np.sqrt(max(value, nugget))
                    factor[j, j], inverse = value, 1.0 / value
                else:
                    factor[i, j] = value * inverse
        variance[target] = factor[count, count] ** 2
        for i in range(count - 1, -1, -1):
            weights[target, places[i]] = weight = factor[count, i] / factor[i, i]
            for j in range(i):
                factor[count, j] -= factor[i, j] * weight


@kernel
def gather(
    points: np.ndarray,
    target: np.ndarray,
    rows: np.ndarray,
    stretch: np.ndarray,
    sites: np.ndarray,
    places: np.ndarray,
) -> int:
    """Count the distinct `rows`, and fill in their `places` and their mapped offsets, `sites`."""
    count = 0
    for place, row in enumerate(rows):
        repeats = 0
        for earlier in range(place):
            repeats += rows[earlier] == row
        if row >= 0 and repeats == 0:
            for axis in range(3):
                sites[count, axis] = 0.0
                for k in range(3):
                    sites[count, axis] += stretch[axis, k] * (points[row, k] - target[k])
            places[count] = place
            count += 1
    for axis in range(3):
        sites[count, axis] = 0.0
    return count


@kernel
def _solve(
    matrix: np.ndarray,
    data: np.ndarray,
    nugget: float,
    factor: np.ndarray,
    room: np.ndarray,
    weights: np.ndarray,
) -> tuple[float, float, float]:
    """The mean, variance and roughness, by a Cholesky factor whose last row is the target's."""
    count, white, ones = len(data), room[0], room[1]
    for j in range(count + 1):
        inverse = 1.0
        for i in range(j, count + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            if i == j:
                factor[j, j] = np.sqrt(max(value, nugget))
                inverse = 1.0 / factor[j, j]
            else:
                factor[i, j] = value * inverse
    squares = cross = total = carried = mean = 0.0
    roughness = 1.0
    for i in range(count):
        value, one = data[i], 1.0
        for j in range(i):
            value -= factor[i, j] * white[j]
            one -= factor[i, j] * ones[j]
        white[i], ones[i] = value / factor[i, i], one / factor[i, i]
        squares += white[i] * white[i]
        cross += white[i] * ones[i]
        total += ones[i] * ones[i]
        carried += factor[count, i] * ones[i]
        if 0 < i < NEAREST:
            roughness = max(squares - cross * cross / total, 0.0) / i
    for i in range(count):
        weights[i] = factor[count, i] + (1.0 - carried) / total * ones[i]
    for i in range(count - 1, -1, -1):
        weights[i] = weight = weights[i] / factor[i, i]
        mean += weight * data[i]
        for j in range(i):
            weights[j] -= factor[i, j] * weight
    return mean, factor[count, count] ** 2 + (1.0 - carried) ** 2 / total, roughness


@kernel
def _scatter(
    covariances: np.ndarray, data: np.ndarray, weights: np.ndarray, mean: float, variance: float
) -> float:
    """After Yamamoto (2000), but each square is divided by its expectation under the model."""
    squares = total = 0.0
    for i in range(len(data)):
        expected = 2 * (covariances[len(data)] - covariances[i]) - variance
        share = np.sqrt(abs(weights[i]))
        squares += share * (data[i] - mean) ** 2 / max(expected, 1e-3 * variance)
        total += share
    return float(squares / total)
