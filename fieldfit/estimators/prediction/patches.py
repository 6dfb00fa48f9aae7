"""Kriging at very many targets, a patch of them at a time.

The targets of a patch share their neighbours and parameters, and so one factorisation. As a patch
shrinks to a point, the result becomes that of `krige`.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fieldfit.estimators.prediction.kriging import Local, by_smoothness, gather
from fieldfit.estimators.prediction.neighbours import NEAREST, Neighbours
from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.distances import squared_distance
from fieldfit.numerics.matern import correlation

MOST_TARGETS = 128  # a larger patch would save little, and its edges would show
# A patch's radius is at most these shares of the depth to which its neighbours reach into the data,
# and of its distance from the data.
OF_DEPTH, OF_GAP = 0.6, 0.15
PATCH_WEIGHT = 4  # residuals that a patch's roughness counts for, beside those near a target


class Patches(NamedTuple):
    """Patch k has the targets `order[starts[k] : starts[k + 1]]`, within a radius of its centre."""

    order: np.ndarray
    starts: np.ndarray
    centres: np.ndarray
    radii: np.ndarray

    @classmethod
    def of(cls, targets: np.ndarray, rows: np.ndarray, sites: Neighbours) -> "Patches":
        """Halve the box around these `rows` of `targets` until each part is small for its place."""
        order, spans, kept = rows.copy(), np.array([[0, len(rows)]]), []
        while len(spans):
            boxes, middles = np.empty((len(spans), 2, 3)), np.empty(len(spans), np.int64)
            _halve(targets, order, spans, boxes, middles)
            centres, radii = boxes.mean(axis=1), np.linalg.norm(np.diff(boxes, axis=1), axis=2) / 2
            done = np.diff(spans)[:, 0] <= MOST_TARGETS
            gaps, reaches = sites.reach(centres[done])
            done[done] = radii[done, 0] <= OF_DEPTH * (reaches - gaps) + OF_GAP * gaps
            done |= (middles == spans[:, 0]) | (middles == spans[:, 1])  # all at one place
            kept.append((spans[done, 0], centres[done], radii[done, 0]))
            spans = np.column_stack([spans[:, 0], middles, middles, spans[:, 1]])[~done]
            spans = spans.reshape(-1, 2)
        starts, centres, radii = map(np.concatenate, zip(*kept, strict=True))
        turn = starts.argsort()
        return cls(order, np.append(starts[turn], len(rows)), centres[turn], radii[turn])

    def batches(self, targets: int) -> list["Patches"]:
        """Runs of patches with about so many `targets`, each with its own part of the `order`."""
        cuts = np.searchsorted(self.starts, range(0, len(self.order), targets))
        cuts, starts = np.union1d(cuts, len(self.radii)), self.starts
        return [
            Patches(
                self.order[starts[first] : starts[last]],
                starts[first : last + 1] - starts[first],
                self.centres[first:last],
                self.radii[first:last],
            )
            for first, last in pairwise(cuts)
        ]

    def krige(
        self, sites: Neighbours, table: np.ndarray, targets: np.ndarray, local: Local
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the `targets`, which are in `order`: each column of the sites' `table` as kriged,
        the variance of a new observation, and the roughness of the first column."""
        rows, found = sites.near(self.centres, self.radii), np.empty((len(targets), 2))
        kriged, nuggets = np.empty((len(targets), table.shape[1])), local.nuggets
        for chosen, correlations in by_smoothness(local):
            given = sites.points, table, targets, self.starts, self.centres, rows, local.maps
            _krige(*given, nuggets, chosen, correlations, kriged, found)
        squares = np.repeat(local.sd**2, np.diff(self.starts))
        roughness = np.where(np.isnan(found[:, 1]), 1, found[:, 1] / squares)
        return kriged, squares * found[:, 0], roughness


@kernel
def _halve(
    targets: np.ndarray,
    order: np.ndarray,
    spans: np.ndarray,
    boxes: np.ndarray,
    middles: np.ndarray,
) -> None:
    """Find each span's box, and move those of its targets that are in the lower half first."""
    for span in range(len(spans)):
        first, last, widest, extent = spans[span, 0], spans[span, 1], 0, -1.0
        for axis in range(3):
            low, high = np.inf, -np.inf
            for k in range(first, last):
                low, high = min(low, targets[order[k], axis]), max(high, targets[order[k], axis])
            boxes[span, 0, axis], boxes[span, 1, axis] = low, high
            if high - low > extent:
                widest, extent = axis, high - low
        middle, cut = first, boxes[span, 0, widest] + extent / 2
        for k in range(first, last):
            if targets[order[k], widest] < cut:
                order[k], order[middle] = order[middle], order[k]
                middle += 1
        middles[span] = middle


@kernel
def _krige(
    points: np.ndarray,
    table: np.ndarray,
    targets: np.ndarray,
    starts: np.ndarray,
    centres: np.ndarray,
    rows: np.ndarray,
    maps: np.ndarray,
    nuggets: np.ndarray,
    chosen: np.ndarray,
    correlations: np.ndarray,
    kriged: np.ndarray,
    found: np.ndarray,
) -> None:
    """`work` has a row for each neighbour: its correlations with the neighbours and with the
    targets, then a 1, and then its row of the `table`, less the first neighbour's."""
    most, columns = rows.shape[1], table.shape[1]
    width = most + 1
    for patch in chosen:
        width = max(width, most + starts[patch + 1] - starts[patch])
    sites, places = np.empty((width, 3)), np.empty(most, np.int64)
    work, squares = np.empty((most, width + 1 + columns)), np.empty(most)
    for patch in chosen:
        count = gather(points, centres[patch], rows[patch], maps[patch], sites, places)
        shift, ones = starts[patch] - count, count + starts[patch + 1] - starts[patch]
        for t in range(count, ones):
            for axis in range(3):
                sites[t, axis] = 0.0
                for k in range(3):
                    offset = targets[shift + t, k] - centres[patch, k]
                    sites[t, axis] += maps[patch, axis, k] * offset
        first = rows[patch, places[0]]
        for i in range(count):
            for j in range(i + 1, ones):
                work[i, j] = correlation(correlations, squared_distance(sites, i, j))
            work[i, i], work[i, ones] = 1.0 + nuggets[patch], 1.0
            for k in range(columns):
                work[i, ones + 1 + k] = table[rows[patch, places[i]], k] - table[first, k]
        _whiten(work, count, ones + 1 + columns, nuggets[patch])
        total, usual = _innovations(work, count, ones, squares)
        radius = 0.0
        for i in range(min(count, NEAREST)):
            radius = max(radius, sites[i, 0] ** 2 + sites[i, 1] ** 2 + sites[i, 2] ** 2)
        for t in range(count, ones):
            explained, carried, rough, near = 0.0, 0.0, PATCH_WEIGHT * usual, PATCH_WEIGHT
            for i in range(count):
                explained += work[i, t] * work[i, t]
                carried += work[i, t] * work[i, ones]
                inside = (i > 0) & (squared_distance(sites, i, t) <= radius * (1 + 1e-9))
                rough, near = rough + inside * squares[i], near + inside
            rest = (1.0 - carried) / total
            variance = max(1.0 + nuggets[patch] - explained, nuggets[patch])
            found[shift + t, 0], found[shift + t, 1] = variance + rest * rest * total, rough / near
            for k in range(columns):
                value = table[first, k]
                for i in range(count):
                    value += (work[i, t] + rest * work[i, ones]) * work[i, ones + 1 + k]
                kriged[shift + t, k] = value


@kernel
def _whiten(work: np.ndarray, count: int, end: int, nugget: float) -> None:
    """Turn the first `count` columns into their upper Cholesky factor U, and solve U' X = the
    others, up to `end`. Four rows are taken at once, to save loads and stores."""
    for i in range(count):
        columns = range(np.uint64(i), np.uint64(end))
        for j in range(0, i - 3, 4):
            a, b, c, d = work[j, i], work[j + 1, i], work[j + 2, i], work[j + 3, i]
            for t in columns:
                pair = a * work[j, t] + b * work[j + 1, t]
                work[i, t] -= pair + c * work[j + 2, t] + d * work[j + 3, t]
        for j in range(i - i % 4, i):
            a = work[j, i]
            for t in columns:
                work[i, t] -= a * work[j, t]
        inverse = 1.0 / np.sqrt(max(work[i, i], nugget))
        for t in columns:
            work[i, t] *= inverse


@kernel
def _innovations(
    work: np.ndarray, count: int, ones: int, squares: np.ndarray
) -> tuple[float, float]:
    """Fill in the `squares` of each neighbour's standardised error, as ordinary kriging predicts it
    from the nearer ones. Return the precision of the mean, and the mean of the NEAREST squares."""
    cross = total = near = 0.0
    for i in range(count):
        one, white = work[i, ones], work[i, ones + 1]
        squares[i] = (white - one * cross / total) ** 2 / (1 + one * one / total) if i else 0.0
        cross, total = cross + one * white, total + one * one
        near += squares[i] if i < NEAREST else 0.0
    return total, near / (min(count, NEAREST) - 1)
