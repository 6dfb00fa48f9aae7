"""Each node's kriging weights at any range, by Chebyshev interpolation in its logarithm."""

import math

import numpy as np

from fieldfit.estimators.latent.graph import KRIGED, condition
from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.lanes import WIDTH, aligned, exp2, load, repeat, store

ANCHORS, SPAN = 16, 5.5  # so many ranges for each such span of the logarithm


class Weights:
    """For the nodes with these `gaps`, and ranges whose logarithms lie from `low` to `high`."""

    def __init__(self, gaps: np.ndarray, low: float, high: float) -> None:
        count = ANCHORS * (1 + int((high - low) / SPAN))
        angles = np.pi * (np.arange(count) + 0.5) / count
        self._anchors = (low + high) / 2 + max((high - low) / 2, 0.1) * np.cos(angles)
        self._factors = np.sin(angles) * (-1) ** np.arange(count)
        self._weights = aligned(count // WIDTH, len(gaps), KRIGED)
        left = aligned(count // WIDTH, len(gaps))
        ranges = np.exp(self._anchors).astype(np.float32).reshape(-1, WIDTH)
        for group, own in enumerate(ranges):
            condition(gaps, own, np.ones_like(own), self._weights[group], left[group])
        self._logs = np.log2(left)

    def fill(self, parameters: np.ndarray, weights: np.ndarray, left: np.ndarray) -> None:
        """As `condition` does, for the ranges and sds in the first two rows of `parameters`."""
        known = self._anchors, self._factors, self._weights, self._logs
        _interpolate(*known, parameters, weights, left)


@kernel
def _interpolate(
    anchors: np.ndarray,
    factors: np.ndarray,
    known: np.ndarray,
    logs: np.ndarray,
    parameters: np.ndarray,
    weights: np.ndarray,
    left: np.ndarray,
) -> None:
    """By the barycentric formula."""
    shares = np.empty((len(anchors), WIDTH), np.float32)
    for lane in range(WIDTH):
        at, total = math.log(parameters[0, lane]), 0.0
        for k in range(len(anchors)):
            total += factors[k] / (at - anchors[k] or 1e-20)
        for k in range(len(anchors)):
            shares[k, lane] = factors[k] / (at - anchors[k] or 1e-20) / total
    variance = load(parameters, 1) * load(parameters, 1)
    for node in range(len(weights)):
        for a in range(0, KRIGED, 5):
            first = second = third = fourth = fifth = log = repeat(0)
            for group in range(len(known)):
                for lane in range(WIDTH):
                    share = load(shares, group * WIDTH + lane)
                    first += share * known[group, node, a, lane]
                    second += share * known[group, node, a + 1, lane]
                    third += share * known[group, node, a + 2, lane]
                    fourth += share * known[group, node, a + 3, lane]
                    fifth += share * known[group, node, a + 4, lane]
                    log += share * logs[group, node, lane]
            for place, value in enumerate((first, second, third, fourth, fifth)):
                store(weights, node * KRIGED + a + place, value)
        store(left, node, variance * exp2(log))
