"""A first posterior for counts, by adaptive importance sampling (Cornuet et al., 2012)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from fieldfit.estimators.latent.propagation import (
    NO_HEIGHT,
    POINTS,
    Counts,
    Evaluation,
    Propagation,
)
from fieldfit.estimators.latent.proposals import Proposals, shares
from fieldfit.estimators.preparation.prepared import NoEstimateError
from fieldfit.estimators.vecchia.coefficients import mixture_quantiles
from fieldfit.numerics.compiled import kernel

FIRST_ROUNDS, MOST_ROUNDS = 3, 18
ENOUGH = 50  # effective points
FEW = 100  # counts, whose checks are shrunk by half
SMOOTHING = 0.2  # a point's kernel, in sds of the posterior
WIDENING = 1.07  # so few points miss part of the tails; this made simulated intervals cover 95%


@dataclass(frozen=True)
class CountPilot:
    """`points`, the logarithms of (range, sd, noise_sd) in the prior's `box`, have `weights` that
    sum to 1, and the likelihoods `found`. `scores` are as in `Propagation`."""

    data: Counts
    box: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    found: Evaluation
    scores: np.ndarray

    @classmethod
    def of(cls, data: Counts, box: np.ndarray) -> "CountPilot":
        """`box` is (3, 2). The first rounds come from the prior, and the rest from proposals."""
        likelihood, widths = Propagation(data, *box[0]), box[:, 1] - box[:, 0]
        proposals, rounds, most = Proposals(box, MOST_ROUNDS), [], MOST_ROUNDS * POINTS
        points, heights, weights = np.empty((most, 3)), np.empty(most), np.empty(most)
        densities = np.full(most, FIRST_ROUNDS / widths.prod())
        for turn in range(MOST_ROUNDS):
            known, count = turn * POINTS, (turn + 1) * POINTS
            if turn < FIRST_ROUNDS:
                points[known:count] = box[:, 0] + widths * shares(turn)
            else:
                noise = points[heights[:known].argmax(), 2]
                floor = _noisiness(likelihood.scores) - math.exp(2 * noise)
                proposals.add(points[:known], heights[:known], max(floor, 1e-4))
                proposals.draw(shares(turn), points[known:count])
                proposals.add_densities(points[:count], known, densities)
            rounds.append(likelihood(np.exp(points[known:count])))
            heights[known:count] = rounds[-1].heights
            if _weigh(heights[:count], densities, weights) > ENOUGH:
                break
        if heights[:count].max() == NO_HEIGHT:
            raise NoEstimateError("unlike_training")
        found = Evaluation(heights[:count], np.concatenate([one.grams for one in rounds]))
        return cls(data, box, points[:count], weights[:count], found, likelihood.scores)

    @property
    def effective(self) -> float:
        """The number of equally weighted points that would tell as much."""
        return float(1 / (self.weights @ self.weights))

    @cached_property
    def probits(self) -> np.ndarray:
        """The points, on the scale on which the prior is a standard normal."""
        positions = (self.points - self.box[:, 0]) / (self.box[:, 1] - self.box[:, 0])
        return np.asarray(ndtri(np.clip(positions, 1e-4, 1 - 1e-4)))

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the `probits`. If few points count, the last round's spread
        stands in for the latter."""
        mean = self.weights @ (probits := self.probits)
        covariance = (probits - mean).T * self.weights @ (probits - mean)
        last = probits[-POINTS:] - probits[-POINTS:].sum(axis=0) / POINTS
        return mean, covariance + last.T @ last / ((POINTS - 1) * self.effective) + 1e-8 * np.eye(3)

    def positions(self, levels: np.ndarray) -> np.ndarray:
        """Quantiles, (3, levels), as shares of the box."""
        (mean, covariance), used = self.moments, self.weights > 1e-6
        centres = mean + (self.probits[used] - mean) * np.sqrt(WIDENING**2 - SMOOTHING**2)
        sds = np.tile(SMOOTHING * np.sqrt(np.diag(covariance)), (len(centres), 1))
        return np.asarray(ndtr(mixture_quantiles(centres, sds, self.weights[used], levels).T))

    def normals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients' posterior: the means, roots and weights of normals, in order of sd."""
        used = np.flatnonzero(self.weights > 1e-5)
        used = used[self.points[used, 1].argsort()]
        roots = np.linalg.inv(self.found.factors[used]).mT
        return self.found.means[used], roots, self.weights[used] / self.weights[used].sum()

    def typical(self) -> np.ndarray:
        """`POINTS` sets of parameters that stand for the posterior with equal weights."""
        order = self.points[:, 0].argsort()
        places = np.searchsorted(np.cumsum(self.weights[order]), (np.arange(POINTS) + 0.5) / POINTS)
        return np.asarray(np.exp(self.points[order[places]]))

    def summaries(self, positions: np.ndarray) -> np.ndarray:
        """For a network: this posterior's place and shape, and how much each count tells."""
        mean, covariance = self.moments
        sds = np.sqrt(np.diag(covariance))
        correlations = (covariance / sds / sds[:, None]).take([1, 2, 5])
        skews = self.weights @ np.clip((self.probits - mean) / sds, -4, 4) ** 3
        counts, failures, precisions = self.data.counts, self.data.failures, self.scores[:, 1]
        rarer = self._rarer
        told = [self.effective, len(self.points), precisions.mean(), np.count_nonzero(rarer) + 1]
        kinds = [np.mean(rarer == 0), np.log1p(rarer).mean(), np.mean(counts + failures == 1)]
        own = [np.log(np.array(told)), kinds, [np.log(self.data.design.shape[1])], self.checks]
        return np.concatenate([positions.ravel(), np.log(sds), correlations, np.tanh(skews), *own])

    @cached_property
    def checks(self) -> np.ndarray:
        """Of each count's surprise given the others: its spread, skewness and tails, and its
        likeness to the nearest parent's. Counts that tell little, and small sets, count less."""
        slopes, precisions = self.scores.astype(float).T
        z = 3 * np.arcsinh(slopes / np.sqrt(precisions) / 3)
        weights = 1 / (1 + 1 / (precisions * np.exp(2 * self.weights @ self.points[:, 1])))
        weights *= self._rarer / (self._rarer + 3)
        nearest = np.append(z, 0)[self.data.graph.parents[:, 0]]
        terms = z * z - 1, z * (z * z - 3), np.abs(z) - 0.8, z * nearest
        return np.array([weights @ term for term in terms]) / (weights.sum() + FEW)

    @cached_property
    def _rarer(self) -> np.ndarray:
        """Each count, or its failures if they are fewer."""
        counts, failures = self.data.counts, self.data.failures
        return counts if failures[0] < 0 else np.minimum(counts, failures)


@kernel
def _weigh(heights: np.ndarray, densities: np.ndarray, weights: np.ndarray) -> float:
    """Fill the points' `weights`, and return their effective number."""
    top, total, squares = heights[0], 0.0, 0.0
    for k in range(len(heights)):
        top = max(top, heights[k])
    for k in range(len(heights)):
        weights[k] = math.exp(heights[k] - top) / densities[k]
        total += weights[k]
    for k in range(len(heights)):
        weights[k] /= total
        squares += weights[k] * weights[k]
    return 1 / squares


@kernel
def _noisiness(scores: np.ndarray) -> float:
    """The variance in η of a typical count, given the others."""
    total = squares = 0.0
    for node in range(len(scores)):
        precision = np.float64(scores[node, 1])
        total, squares = total + precision, squares + precision * precision
    return total / squares
