"""A quadratic through the log likelihoods so far, held to what the best points can vouch for."""

import math

import numpy as np

from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.small import cholesky, diagonalise, forward, solve

BEST = 16  # points, whose spread is the unit
HEAT = 2.2  # the variance of a proposal over that of the posterior
# In that unit: the least and most curvature, and the furthest move.
CURVATURES, FURTHEST = (0.1, 16.0), 3.0
TERMS = 10


@kernel
def fit_quadratic(points: np.ndarray, drops: np.ndarray, found: np.ndarray) -> None:
    """Fill `found`, (4, 3), with the heated curvature and then the mode. The `points` come best
    first, and `drops` are their heights less the first one's."""
    root, terms = _spread(points), np.ones((len(points), TERMS))
    for i in range(len(points)):
        x = terms[i, 1:4]
        for a in range(3):
            x[a] = points[i, a] - points[0, a]
        forward(root, x)
        for a in range(3):
            for b in range(a + 1):
                terms[i, 4 + a * (a + 1) // 2 + b] = x[a] * x[b]
    fitted, bend, axes = _regress(terms, drops), np.zeros((3, 3)), np.zeros((3, 3))
    for a in range(3):
        axes[a, a], found[3, a] = 1.0, points[0, a]
        for b in range(a + 1):
            bend[a, b] = bend[b, a] = -fitted[4 + a * (a + 1) // 2 + b] * (1 + (a == b)) / HEAT
            found[a, b] = found[b, a] = 0.0
    diagonalise(bend, axes)
    for k in range(3):
        curvature, axis = max(bend[k, k], CURVATURES[0]), np.zeros(3)
        used, slope = min(curvature, CURVATURES[1]), 0.0
        for a in range(3):
            slope += fitted[1 + a] * axes[k, a] / HEAT
            for b in range(a + 1):
                axis[a] += root[a, b] * axes[k, b]
        furthest = FURTHEST / math.sqrt(min(used, 1.0))
        for a in range(3):
            found[3, a] += axis[a] * min(max(slope / curvature, -furthest), furthest)
        solve(root, axis)
        for a in range(3):
            for b in range(3):
                found[a, b] += used * axis[a] * axis[b]


@part
def _spread(points: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the best points' covariance."""
    mean, root = np.zeros(3), np.zeros((3, 3))
    for a in range(3):
        root[a, a] = 1e-10
        for i in range(BEST):
            mean[a] += points[i, a] / BEST
        for b in range(a + 1):
            for i in range(BEST):
                root[a, b] += (points[i, a] - mean[a]) * (points[i, b] - mean[b]) / (BEST - 1)
    cholesky(root)
    return root


@part
def _regress(terms: np.ndarray, drops: np.ndarray) -> np.ndarray:
    """High, near points count most. So must a low point that a first fit takes for a high one."""
    scale, fitted = max(3.0, -drops[BEST // 2]), np.zeros(TERMS)
    for again in range(2):
        gram, sums = np.zeros((TERMS, TERMS)), np.zeros(TERMS)
        for i in range(len(terms)):
            low, hoped = 1 - drops[i] / scale, 0.0
            weight = 1 / (low * low * (1 + (terms[i, 4] + terms[i, 6] + terms[i, 9]) / 25))
            if again:
                for a in range(TERMS):
                    hoped += terms[i, a] * fitted[a]
                hoped = 1 - min(max(hoped, drops[i]), 0.0) / scale
                weight = max(weight, 0.3 / (low * hoped * hoped))
            for a in range(TERMS):
                weighted = weight * weight * terms[i, a]
                sums[a] += weighted * drops[i]
                for b in range(TERMS):
                    gram[a, b] += weighted * terms[i, b]
        for a in range(TERMS):
            gram[a, a] += 1e-6
        cholesky(gram)
        solve(gram, fitted := sums)
    return fitted
