"""Statistics that need no gradient, so they are computed once for each data set."""

import numpy as np

from fieldfit.estimators.kernels.patches import SIZES, bin_differences, patch_sums
from fieldfit.estimators.neighbourhoods import nearest
from fieldfit.estimators.preparation import spread_sample
from fieldfit.recipes.schema import Model
from fieldfit.simulators.matern import matern_table

ANCHORS = np.array([0.05, 0.35, 0.65, 0.95])  # shares of the smoothness prior
PATCH_FEATURES = 1 + len(SIZES) * (len(ANCHORS) + 1)
VARIOGRAM_ENDS = np.geomspace(0.01, 0.7, 11)
VARIOGRAM_SITES = 512


def patch_features(model: Model, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Features, (replicates, sites, features), of positive `values`, (replicates, sites).

    They are the log value and, for each size of patch, the log mean squared residual and mean log
    variance at one anchor, and the change in profile deviance from each anchor to the next.
    """
    low, high = model.bounds("smoothness")
    scaled = points / np.sqrt(np.prod(model.bounds("range")))
    patches, by_site = nearest(points, SIZES[-1]), np.ascontiguousarray(values.T)
    squares = np.empty((len(ANCHORS), len(SIZES), *by_site.shape), np.float32)
    variances = np.empty(squares.shape[:3], np.float32)
    for anchor, share in enumerate(ANCHORS):
        table = matern_table(float(low + share * (high - low)))
        patch_sums(scaled, *patches, by_site, table, squares[anchor], variances[anchor])
    np.log(np.clip(squares, 1e-8, 1e20, out=squares), out=squares)
    features = np.empty((PATCH_FEATURES, *by_site.shape), np.float32)
    features[0] = np.log(by_site)
    rest = features[1:].reshape(len(ANCHORS) + 1, *squares.shape[1:])
    rest[0], rest[1] = squares[1], variances[1, ..., None]
    squares += variances[..., None]
    np.subtract(squares[1:], squares[:-1], out=rest[2:])
    return features.T


def variogram(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each distance bin's log semivariance (0 where it is empty) and log count of pairs."""
    sites = spread_sample(len(points), VARIOGRAM_SITES)
    sums, pairs = np.zeros((2, len(VARIOGRAM_ENDS) + 1))
    by_site = np.ascontiguousarray(values[:, sites].T)
    bin_differences(points[sites], by_site, VARIOGRAM_ENDS, sums, pairs)
    logs = np.log(sums / (2 * np.maximum(pairs, 1)) + 1e-8)
    return np.concatenate([np.where(pairs > 0, logs, 0.0), np.log1p(pairs)])


def moments(values: np.ndarray) -> np.ndarray:
    """Mean, log sd, skewness, log kurtosis and log of the largest standardised value."""
    seen = values[~np.isnan(values)]
    mean, sd = seen.mean(), seen.std()
    z = (seen - mean) / sd
    square = z * z
    shape = [square @ z / len(z), np.log(square @ square / len(z)), np.log(square.max()) / 2]
    return np.array([mean, np.log(sd), *shape])
