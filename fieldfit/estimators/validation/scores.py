"""Scores of predictions that are given by their quantiles, and the noise in a gap between two."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from fieldfit.estimators.prediction.calibration import Z

STEPS = 40  # from the median to each 95% bound
SCORES = Z / STEPS * np.arange(-100, 101)  # the normal scores of the quantiles
LEVELS = ndtr(SCORES)
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
ERROR_RATE = 0.05
OVERLAP = 1.25  # folds share most of their data, so their errors are more alike than they look
LEAST_MARGIN = 0.01  # of the better CRPS


class Scores(NamedTuple):
    """For each value: the predicted `mean`, the `crps`, whether the 95% bounds `cover` it, and the
    predicted chance of a `lower` value."""

    mean: np.ndarray
    crps: np.ndarray
    cover: np.ndarray
    lower: np.ndarray

    @classmethod
    def of(cls, quantiles: np.ndarray, values: np.ndarray, ties: np.ndarray) -> "Scores":
        """The CRPS is twice the mean quantile loss (Gneiting and Ranjan, 2011). Uniform `ties`
        spread the chance of an equal value, so that `lower` is uniform for good counts too."""
        errors, middle = quantiles - values[:, None], len(SCORES) // 2
        crps = 2 * (((errors > 0) - LEVELS) * errors) @ WEIGHTS
        cover = (errors[:, middle - STEPS] <= 0) & (errors[:, middle + STEPS] >= 0)
        ends = np.concatenate([[0], LEVELS, [1]])
        least, most = ends[(errors < 0).sum(axis=1)], ends[(errors <= 0).sum(axis=1) + 1]
        return cls(quantiles @ WEIGHTS, crps, cover, least + ties * (most - least))

    def take(self, rows: np.ndarray) -> "Scores":
        return Scores(*(column[rows] for column in self))


def margin(first: np.ndarray, second: np.ndarray, groups: np.ndarray, comparisons: int) -> float:
    """How far noise may part the means of paired scores, in any of so many `comparisons`.

    Gaps are alike within `groups`, so only the groups count as independent (Bell and McCaffrey,
    2002), and uneven ones for less. With one group, nothing can be told.
    """
    gaps = second - first
    groups = np.unique(groups, return_inverse=True)[1]
    if len(shares := np.bincount(groups) / len(gaps)) < 2:
        return np.inf
    sums = np.bincount(groups, gaps - gaps.mean())
    error = np.sqrt(np.sum(sums**2 / (1 - shares))) / len(gaps)
    freedom = max(1 / np.sum(shares**2) - 1, 1)
    noise = OVERLAP * error * stdtrit(freedom, 1 - ERROR_RATE / 2 / comparisons)
    return float(max(noise, LEAST_MARGIN * min(first.mean(), second.mean())))
