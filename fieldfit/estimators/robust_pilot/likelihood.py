"""Vecchia's restricted likelihood, made resistant, and Fisher scoring on it (Guinness, 2021).

The parameters are log range, log noise_sd/sd, log smoothness, the anisotropy's vector, and log sd.
The first three are climbed as logits of their place in the prior, so they never leave it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fieldfit.estimators.robust_pilot import regression
from fieldfit.estimators.robust_pilot.kriging import Blocks, Covariances
from fieldfit.estimators.robust_pilot.readings import Readings
from fieldfit.estimators.robust_pilot.tables import STEP
from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.lanes import WIDTH
from fieldfit.numerics.small import cholesky, solve

VECTOR_SD, LONGEST_VECTOR = 0.8, 2.5  # the pilot's prior of the anisotropy
LONGEST_MOVE, SETTLED = 1.5, 0.02


class Regression(NamedTuple):
    """Generalised least squares in each lane, with a mean for each replicate.

    `coefficients`, (lanes, 1 + covariates), start with the average of those means. Their
    `covariance` is in units of sd², and `determinant` is the logarithm of its inverse's.
    """

    residuals: np.ndarray
    variances: np.ndarray
    means: np.ndarray
    coefficients: np.ndarray
    covariance: np.ndarray
    determinant: np.ndarray


class Likelihood:
    """Of the rows in `blocks`. A row's squared residual is multiplied by its entry of `weights`,
    and counts only as its logarithm beyond `bend` standard deviations."""

    def __init__(self, data: Readings, blocks: Blocks, bend: float) -> None:
        self.data, self.blocks, self.bend, self.rows = data, blocks, float(bend), blocks.rows()
        self.weights = np.ones(len(self.rows))
        counts = np.bincount(data.replicate[self.rows])
        self._starts = np.append(0, counts[counts > 0].cumsum())
        self.fitted = len(self._starts) + data.columns.shape[1] - 3
        self.freedom = max(len(self.rows) - self.fitted, 1)

    def regress(self, covariances: Covariances) -> Regression:
        """The residuals of the values from their mean, with flat priors on its coefficients."""
        white, variances = covariances.whiten(self.data, self.blocks, len(self.rows))
        used, count, width = covariances.used, len(self._starts) - 1, white.shape[1]
        sums = np.zeros((width, width, WIDTH)), np.empty((count, width, WIDTH))
        regression.sum_products(white, self.weights, self._starts, *sums)
        shapes = (used, count), (used, width - 1), (used, width - 1, width - 1), (used,)
        fit = Regression(np.empty(variances.shape), variances, *[np.zeros(one) for one in shapes])
        regression.fit_lanes(*sums, *fit[2:])
        regression.subtract(white, self._starts, fit.means, fit.coefficients, fit.residuals)
        return fit

    def variance(self, residuals: np.ndarray) -> float:
        """sd², from one lane's `residuals`, with squares cut off at the bend."""
        return regression.bent_variance(residuals, self.weights, self.bend, self.freedom)

    def heights(self, fit: Regression) -> np.ndarray:
        """The log likelihood in each lane, at its best sd, up to a constant."""
        spread = self.freedom * np.log([self.variance(lane) for lane in fit.residuals])
        return np.asarray(-(spread + np.log(fit.variances).sum(axis=1) + fit.determinant) / 2)


@dataclass(frozen=True)
class Slope:
    """The likelihood at one point. `scores`, (6, rows), add up to nearly its `gradient`."""

    fit: Regression
    sd: float
    standard: np.ndarray
    scores: np.ndarray
    gradient: np.ndarray
    information: np.ndarray

    @classmethod
    def at(cls, likelihood: Likelihood, logs: np.ndarray, vector: np.ndarray) -> "Slope":
        """By finite differences, across lanes."""
        fit = likelihood.regress(Covariances.around(logs, vector))
        sd, rows = math.sqrt(likelihood.variance(fit.residuals[0])), len(likelihood.rows)
        standard, scores, information = np.empty(rows), np.empty((6, rows)), np.empty((6, 6))
        given = fit.residuals, fit.variances, likelihood.weights, sd, likelihood.bend, STEP
        regression.score(*given, standard, scores, information)
        gradient = scores.sum(axis=1)
        gradient[:5] += (fit.determinant[0] - fit.determinant[1:]) / (2 * STEP)
        gradient[5] += likelihood.fitted
        return cls(fit, sd, standard, scores, gradient, information)


@dataclass(frozen=True)
class Peak:
    """A normal approximation, `centre` and `covariance`, in the coordinates that are climbed.

    `chain` takes a small move in those to one in the coordinates of `slope`.
    """

    box: np.ndarray
    centre: np.ndarray
    covariance: np.ndarray
    chain: np.ndarray
    slope: Slope
    unsettled: float

    @cached_property
    def logs(self) -> np.ndarray:
        """log range, log noise_sd/sd and log smoothness."""
        return to_logs(self.box, self.centre[:3])

    @property
    def vector(self) -> np.ndarray:
        """The anisotropy's."""
        return self.centre[3:5]

    @property
    def reach(self) -> float:
        """Roughly the distance at which the correlation dies away."""
        return float(3 * np.exp(self.logs[0] + self.logs[2] / 2))

    @cached_property
    def vector_sds(self) -> np.ndarray:
        """Its standard deviations, along it and across it."""
        axes = self.chain[3:5, 3:5] / np.linalg.norm(self.chain[3:5, 3:5], axis=1)[:, None]
        return np.sqrt((axes @ self.covariance[3:5, 3:5] @ axes.T).diagonal())


def to_logs(box: np.ndarray, logits: np.ndarray) -> np.ndarray:
    """From logits, (..., 3), of places in `box`, which holds the logarithms' limits, (3, 2)."""
    return np.asarray(box[:, 0] + (box[:, 1] - box[:, 0]) / (1 + np.exp(-logits)))


def climb(likelihood: Likelihood, box: np.ndarray, start: np.ndarray, most: int) -> Peak:
    """Up to `most` steps towards the posterior's mode. A step that turns back is shortened."""
    point, last, pace, logs = np.zeros(6), np.zeros(6), 1.0, to_logs(box, start[:3])
    point[:5], chain, covariance = start[:5], np.zeros((6, 6)), np.empty((6, 6))
    for _ in range(most):
        slope, move = Slope.at(likelihood, logs, point[3:5]), np.zeros(6)
        unsettled = _aim(box, point, slope.gradient, slope.information, chain, covariance, move)
        pace = _advance(box, move, pace, point, last, logs)
        if unsettled < SETTLED:
            break
    point[5] = math.log(slope.sd) + last[5]
    return Peak(box, point, covariance, chain, slope, unsettled)


@kernel
def _aim(
    box: np.ndarray,
    point: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
    chain: np.ndarray,
    covariance: np.ndarray,
    move: np.ndarray,
) -> float:
    """Fill a `Peak`'s `chain` and `covariance`, and Newton's `move`. It returns twice the gain."""
    precision, pull = np.zeros((6, 6)), np.zeros(6)
    for a in range(3):
        place = 1 / (1 + math.exp(-point[a]))
        chain[a, a], pull[a] = (box[a, 1] - box[a, 0]) * place * (1 - place), 1 - 2 * place
        # At the mode the likelihood pushes against the prior, which adds to the logit's curvature.
        precision[a, a] = place * place + (1 - place) * (1 - place)
    for a in range(3, 5):
        pull[a], precision[a, a] = -point[a] / VECTOR_SD**2, 1 / VECTOR_SD**2
    # Anisotropies form a hyperbolic plane, on which a turn moves a long vector further.
    length, turn = math.hypot(point[3], point[4]) + 1e-9, math.atan2(point[4], point[3])
    c, s, further = math.cos(turn), math.sin(turn), math.sinh(length) / length
    chain[3, 3], chain[3, 4], chain[4, 3], chain[4, 4] = c, s, -s * further, c * further
    chain[5, 5] = 1.0
    for a in range(6):
        for i in range(6):
            pull[a] += chain[i, a] * gradient[i]
            for j in range(6):
                for b in range(a + 1):
                    precision[a, b] += chain[i, a] * information[i, j] * chain[j, b]
    cholesky(precision)
    gain = 0.0
    for a in range(6):
        for b in range(6):
            covariance[a, b] = a == b
        solve(precision, covariance[a])
        for b in range(6):
            move[a] += covariance[a, b] * pull[b]
        gain += move[a] * pull[a]
    return gain


@kernel
def _advance(
    box: np.ndarray,
    move: np.ndarray,
    pace: float,
    point: np.ndarray,
    last: np.ndarray,
    logs: np.ndarray,
) -> float:
    """Move the `point` and its `logs`, and keep the step in `last`. It returns the new pace."""
    onward = longest = 0.0
    for a in range(5):
        onward += (move[a] + 0.5 * last[a]) * last[a]
        longest = max(longest, abs(move[a]) * (1 if a < 3 else 2))
    pace = pace / 2 if onward < 0 else min(1.0, 1.5 * pace)
    for a in range(6):
        last[a] = move[a] * min(pace, LONGEST_MOVE / longest)
        point[a] += last[a]
    shorter = min(1.0, LONGEST_VECTOR / (math.hypot(point[3], point[4]) + 1e-30))
    point[3], point[4] = point[3] * shorter, point[4] * shorter
    for a in range(3):
        logs[a] = box[a, 0] + (box[a, 1] - box[a, 0]) / (1 + math.exp(-point[a]))
    return pace
