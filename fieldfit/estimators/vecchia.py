"""Kriging residuals of Gaussian data at anchor parameters, and the likelihood that they give."""

from dataclasses import dataclass

import numpy as np

from fieldfit.estimators.kernels import vecchia as kernels
from fieldfit.estimators.kernels.lanes import WIDTH
from fieldfit.estimators.preparation import Prepared
from fieldfit.simulators.blocks import make_blocks
from fieldfit.simulators.matern import matern_table

BLOCK = 8
# From this block on, residuals are from ordinary kriging. Among dense, noisy sites the neighbours
# cannot tell the field's level, and simple kriging would count that one error many times over.
LOCAL = 64


@dataclass(frozen=True)
class Residuals:
    """Sums over each block of sites, (blocks, 6, anchors), and each block's count of values.

    `depth` runs from 0 for a field's coarsest block to 1 for its finest.
    """

    sums: np.ndarray
    counts: np.ndarray
    depth: np.ndarray

    def likelihood_terms(self, unknown_mean: bool) -> tuple[np.ndarray, np.ndarray]:
        """D and Q for each anchor, such that the log likelihood is -(D + Q / sd²) / 2 - N log sd.

        With `unknown_mean`, a flat prior on the mean is integrated out, and N is one less.
        """
        total = self.sums.sum(axis=0, dtype=np.float64)
        determinant, squares = total[kernels.LOG_VARIANCE], total[kernels.EE]
        if not unknown_mean:
            return determinant, squares
        explained = total[kernels.EU] ** 2 / total[kernels.UU]
        remaining = np.maximum(squares - explained, 1e-6 * squares)
        return determinant + np.log(total[kernels.UU]), remaining

    def checks(self, sd: float | None) -> np.ndarray:
        """At one anchor, statistics of order 1 where the model holds: the residuals' kurtosis,
        peak, trend from coarse to fine, and unevenness, and their scale if `sd` is known."""
        counts, n = self.counts, self.counts.sum()
        squares = self.sums[:, kernels.EE].astype(np.float64)
        scale = squares.sum() / n
        excess = squares / scale - counts
        depth = self.depth - self.depth @ counts / n
        checks = [
            np.log(self.sums[:, kernels.FOURTH].sum() / (3 * n * scale**2)) * np.sqrt(n / 2.7),
            np.sqrt(self.sums[:, kernels.PEAK].max() / scale) - np.sqrt(2 * np.log(n) - 2),
            excess @ depth / np.sqrt(2 * depth**2 @ counts + 1e-9),
            np.log(excess**2 @ (0.5 / counts) / len(counts) + 0.1) * np.sqrt(len(counts) / 3),
        ]
        return np.array(checks + ([np.log(scale / sd**2) * np.sqrt(n / 2)] if sd else []))


class Vecchia:
    """One data set, ordered and grouped once, ready to be kriged at any parameters."""

    def __init__(self, data: Prepared, neighbours: int, smoothness: float) -> None:
        self._matern = matern_table(smoothness)
        self._panels, ends, counts, depth = [], [], [], []
        for points, values in data.panels():
            blocks = make_blocks(points, BLOCK, neighbours)
            width = blocks.members.shape[1]
            places = np.empty((len(blocks.size), width * (width - 1) // 2), np.int32)
            ends += kernels.locate_pairs(points, blocks.members, blocks.size, places)
            self._panels.append((*blocks, places, np.ascontiguousarray(values, np.float32)))
            counts.append((blocks.size - blocks.given) * len(values))
            depth.append(np.log1p(np.arange(len(places))) / np.log1p(len(places)))
        self._knots = min(ends), max(ends)
        self._counts, self._depth = np.concatenate(counts), np.concatenate(depth)
        self.count = int(self._counts.sum())

    def residuals(self, ranges: np.ndarray, noise_ratios: np.ndarray) -> Residuals:
        """Krige at each anchor (range, noise_sd / sd). Equal ranges are cheapest side by side."""
        anchors = len(ranges)
        padded = np.minimum(np.arange(anchors + -anchors % WIDTH), anchors - 1).reshape(-1, WIDTH)
        sums = [self._lanes(ranges[lanes], noise_ratios[lanes]) for lanes in padded]
        return Residuals(np.concatenate(sums, axis=2)[:, :, :anchors], self._counts, self._depth)

    def _lanes(self, ranges: np.ndarray, noise_ratios: np.ndarray) -> np.ndarray:
        table = np.ones((self._knots[1] + 1, WIDTH), np.float32)
        kernels.tabulate(self._matern, ranges, *self._knots, table)
        nuggets = (noise_ratios**2).astype(np.float32)
        sums, start = np.empty((len(self._counts), 6, WIDTH), np.float32), 0
        for panel in self._panels:
            kernels.block_sums(*panel, table, nuggets, LOCAL, sums[start:])
            start += len(panel[0])
        return sums
