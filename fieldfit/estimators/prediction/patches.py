"""Kriging at very many targets, a patch of them at a time.

The targets of a patch share their neighbours and parameters, and so one factorisation. As a patch
shrinks to a point, the result becomes that of `krige`. In a gap, both change too fast from one
target to the next, so a patch serves only those that lie among the data, and only where a
sample of them shows that it `agrees` with `krige`.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fieldfit.estimators.prediction.kriging import Local, by_smoothness
from fieldfit.estimators.prediction.neighbours import Neighbours
from fieldfit.estimators.prediction.systems import correlate, gather, whiten
from fieldfit.numerics.compiled import kernel

MOST_TARGETS = 128  # a larger patch would save little, and its edges would show
# A patch's radius is at most these shares of the depth to which its neighbours reach into the data,
# and of its distance from the data.
OF_DEPTH, OF_GAP = 0.6, 0.15
AMONG = 0.25  # of that reach, within which a target must have a site
PROBES = 200  # targets of a batch that are also kriged singly
OF_MEAN, OF_SD = 0.08, 0.03  # the most that those may differ by, in sds, as a root mean square


class Patches(NamedTuple):
    """Patch k has the targets `order[starts[k] : starts[k + 1]]`, within a radius of its centre.
    Its nearest neighbours lie within its reach."""

    order: np.ndarray
    starts: np.ndarray
    centres: np.ndarray
    radii: np.ndarray
    reaches: np.ndarray

    @classmethod
    def of(cls, targets: np.ndarray, rows: np.ndarray, sites: Neighbours) -> "Patches":
        """Halve the box around these `rows` of `targets` until each part is small for its place."""
        order, spans, kept = rows.copy(), np.array([[0, len(rows)]]), []
        while len(spans):
            boxes, middles = np.empty((len(spans), 2, 3)), np.empty(len(spans), np.int64)
            _halve(targets, order, spans, boxes, middles)
            centres, radii = boxes.mean(axis=1), np.linalg.norm(np.diff(boxes, axis=1), axis=2) / 2
            radii, (gaps, reaches) = radii[:, 0], sites.reach(centres)
            done = np.diff(spans)[:, 0] <= MOST_TARGETS
            done &= radii <= OF_DEPTH * (reaches - gaps) + OF_GAP * gaps
            done |= (middles == spans[:, 0]) | (middles == spans[:, 1])  # all at one place
            kept.append([column[done] for column in (spans[:, 0], centres, radii, reaches)])
            spans = np.column_stack([spans[:, 0], middles, middles, spans[:, 1]])[~done]
            spans = spans.reshape(-1, 2)
        starts, *others = map(np.concatenate, zip(*kept, strict=True))
        turn = starts.argsort()
        return cls(order, np.append(starts[turn], len(rows)), *(one[turn] for one in others))

    def batches(self, targets: int) -> list["Patches"]:
        """Runs of patches with about so many `targets`, each with its own part of the `order`."""
        cuts = np.searchsorted(self.starts, range(0, len(self.order), targets))
        cuts, starts = np.union1d(cuts, len(self.radii)), self.starts
        return [
            Patches(
                self.order[starts[first] : starts[last]],
                starts[first : last + 1] - starts[first],
                *(one[first:last] for one in self[2:]),
            )
            for first, last in pairwise(cuts)
        ]

    def served(self, gaps: np.ndarray) -> np.ndarray:
        """The places in `order` of those targets, `gaps` from the data, that lie among it."""
        return np.flatnonzero(gaps <= AMONG * np.repeat(self.reaches, np.diff(self.starts)))

    def krige(
        self, sites: Neighbours, table: np.ndarray, targets: np.ndarray, local: Local
    ) -> tuple[np.ndarray, np.ndarray]:
        """For the `targets`, which are in `order`: each column of the sites' `table` as kriged,
        and the variance of a new observation."""
        rows, variance = sites.near(self.centres, self.radii), np.empty(len(targets))
        kriged, nuggets = np.empty((len(targets), table.shape[1])), local.nuggets
        for chosen, correlations in by_smoothness(local):
            given = sites.points, table, targets, self.starts, self.centres, rows, local.maps
            _krige(*given, nuggets, chosen, correlations, kriged, variance)
        return kriged, np.repeat(local.sd**2, np.diff(self.starts)) * variance


def agrees(shared: np.ndarray, single: np.ndarray) -> bool:
    """Whether centres and sds, (2, m), from patches may stand for those of single targets."""
    errors = np.sqrt(np.mean(((shared - single) / single[1]) ** 2, axis=1))
    return bool(np.all(errors <= (OF_MEAN, OF_SD)))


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
    variance: np.ndarray,
) -> None:
    """`work` has a row for each neighbour: its correlations with the neighbours and with the
    targets, then a 1, and then its row of the `table`, less the first neighbour's."""
    most, columns = rows.shape[1], table.shape[1]
    width = most + 1
    for patch in chosen:
        width = max(width, most + starts[patch + 1] - starts[patch])
    sites, places = np.empty((width, 3)), np.empty(most, np.int64)
    work = np.empty((most, width + 1 + columns))
    for patch in chosen:
        count = gather(points, centres[patch], rows[patch], maps[patch], sites, places)
        shift, ones = starts[patch] - count, count + starts[patch + 1] - starts[patch]
        for t in range(count, ones):
            for axis in range(3):
                sites[t, axis] = 0.0
                for k in range(3):
                    offset = targets[shift + t, k] - centres[patch, k]
                    sites[t, axis] += maps[patch, axis, k] * offset
        first, nugget, total = rows[patch, places[0]], nuggets[patch], 0.0
        correlate(correlations, sites, count, ones, nugget, work)
        for i in range(count):
            work[i, ones] = 1.0
            for k in range(columns):
                work[i, ones + 1 + k] = table[rows[patch, places[i]], k] - table[first, k]
        whiten(work, count, ones + 1 + columns)
        for i in range(count):
            total += work[i, ones] * work[i, ones]
        for t in range(count, ones):
            explained = carried = 0.0
            for i in range(count):
                explained += work[i, t] * work[i, t]
                carried += work[i, t] * work[i, ones]
            rest = (1.0 - carried) / total
            variance[shift + t] = max(1.0 + nugget - explained, nugget) + rest * rest * total
            for k in range(columns):
                value = table[first, k]
                for i in range(count):
                    value += (work[i, t] + rest * work[i, ones]) * work[i, ones + 1 + k]
                kriged[shift + t, k] = value
