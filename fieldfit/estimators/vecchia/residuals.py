"""Kriging residuals of Gaussian data at a few parameter values, the *anchors*, and the likelihood
that they give: that of Vecchia (1988), with the sites grouped as by Guinness (2018)."""

from copy import copy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fieldfit.estimators.preparation.prepared import Prepared
from fieldfit.estimators.vecchia import residual_kernels as kernels
from fieldfit.estimators.vecchia.coefficients import MeanSums
from fieldfit.estimators.vecchia.tables import fine_table, locate_pairs, tabulate
from fieldfit.numerics.blocks import make_blocks
from fieldfit.numerics.lanes import WIDTH

BLOCK = 8
# From this block on, residuals are from ordinary kriging. Among dense, noisy sites the neighbours
# cannot tell the field's level, and simple kriging would count that one error many times over.
LOCAL = 64
COARSE = 4  # the first blocks say most about the range, so every sample of blocks has them


@dataclass(frozen=True)
class Residuals:
    """Sums over each block of sites, (groups, blocks, 6, lanes), for `count` values in all."""

    sums: np.ndarray
    count: int
    mean: MeanSums | None = None

    def freedom(self, unknown_mean: bool) -> int:
        """N: the count, less the mean's coefficients."""
        fitted = self.mean.replicates + len(self.mean.gram) - 1 if self.mean else unknown_mean
        return max(self.count - fitted, 1)

    def likelihood_terms(self, unknown_mean: bool) -> np.ndarray:
        """D and Q for each anchor, such that the log likelihood is -(D + Q / sd²) / 2 - N log sd.

        Flat priors on the terms of `mean`, or else on an `unknown_mean`, are integrated out.
        """
        terms = np.empty((2, len(self.sums) * WIDTH))
        kernels.likelihood_terms(self.sums, unknown_mean and not self.mean, terms)
        if self.mean:
            logs, terms[1] = self.mean.eliminate()
            terms[0] += logs + self.mean.levels[-1]
        return terms


class Vecchia:
    """One data set, ordered and grouped once, ready to be kriged at any parameters."""

    def __init__(self, data: Prepared, neighbours: int) -> None:
        self.count, self.squares = data.count, 0.0
        self.panels, self._counts = [], []
        ends: list[int] = []
        self._replicates = len(data.values)
        self._width = len(data.design.columns) + 1 if data.design else 0
        columns = iter(data.panel_columns() if data.design else ())
        for points, values in data.panels():
            blocks = make_blocks(points, BLOCK, neighbours)
            width = blocks.members.shape[1]
            places = np.empty((len(blocks.size), width * (width - 1) // 2 + WIDTH), np.int32)
            ends += locate_pairs(points, blocks.members, blocks.size, places)
            self.panels.append((*blocks, places, *_rows(values, next(columns, None))))
            self.squares += float(np.vdot(values, values))
            self._counts.append((blocks.size - blocks.given) * len(values))
        self.knots = min(ends), max(ends)
        self.blocks = sum(map(len, self._counts))

    def residuals(
        self, ranges: np.ndarray, noise_ratios: np.ndarray, smoothness: float, every: int = 1
    ) -> Residuals:
        """Krige at anchors (range, noise_sd / sd). There are 8 `ranges` and a multiple of 16
        `noise_ratios`, which take the ranges in turn.

        With `every` above 1, only a sample of one block in that many is used.
        """
        table = np.empty((self.knots[1] + 1, WIDTH), np.float32)
        tabulate(fine_table(smoothness), ranges, *self.knots, table)
        parts, count, groups, width = [], 0, len(noise_ratios) // WIDTH, self._width
        totals = np.zeros((groups, width, width, WIDTH)), np.zeros((groups, width + 2, WIDTH))
        for panel, counts in zip(self.panels, self._counts, strict=True):
            chosen = _sample(len(counts), every)
            parts.append(np.empty((groups, len(chosen), 6, WIDTH), np.float32))
            count += kernels.block_sums(
                *panel, chosen, table, noise_ratios, LOCAL, parts[-1], *totals
            )
        mean = None
        if width:
            gram, levels = (np.concatenate(total, axis=-1) for total in totals)
            mean = MeanSums(gram, levels, self._replicates)
        return Residuals(parts[0] if len(parts) == 1 else np.hstack(parts), count, mean)

    def less(self, slopes: np.ndarray) -> "Vecchia":
        """The same sites, with the design's columns times `slopes` taken from the values."""
        rest, weights = copy(self), np.append(-slopes, 1)
        rest.panels = [(*p[:-2], *_rows(weights @ p[-2][p[-1]], None)) for p in self.panels]
        rest._width = 0
        return rest

    def checks(self, residuals: Residuals, anchor: int, sd: float) -> np.ndarray:
        """Statistics of order 1 where the model holds, from the residuals of all blocks.

        The last of five is the residuals' scale, and is left out if `sd` is 0, for unknown.
        """
        sums, checks = residuals.sums[anchor // WIDTH, :, :, anchor % WIDTH], np.empty(5)
        depth = np.concatenate([_depth(len(part)) for part in self._counts])
        scale = kernels.residual_checks(sums, np.concatenate(self._counts), depth, checks)
        if not sd:
            return checks[:4]
        checks[4] = np.log(scale / sd**2) * np.sqrt(self.count / 2)
        return checks


def _rows(values: np.ndarray, columns: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The `values` and `terms` of `block_sums`."""
    if columns is None:
        return np.ascontiguousarray(values, np.float32), np.empty((len(values), 0), np.int64)
    (p, copies, sites), own = columns.shape, np.arange(len(values))[:, None]
    rows = np.concatenate([values, columns.reshape(-1, sites)], dtype=np.float32)
    terms = np.hstack([len(values) + copies * np.arange(p) + own % copies, own])
    return np.ascontiguousarray(rows), terms


@lru_cache(maxsize=256)
def _sample(blocks: int, every: int) -> np.ndarray:
    chosen = np.arange(blocks)
    return np.concatenate([chosen[:COARSE], chosen[COARSE::every]])


@lru_cache(maxsize=256)
def _depth(blocks: int) -> np.ndarray:
    """From 0 for the coarsest block to nearly 1 for the finest."""
    return np.log1p(np.arange(blocks)) / np.log1p(blocks)
