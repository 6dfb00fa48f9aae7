"""Sequential simulation: each target is drawn given some data and the nearest targets before it.

The targets go from coarse to fine, so the early ones carry the dependence over long distances.
That is Vecchia's (1988) approximation of their joint distribution.
"""

from typing import NamedTuple

import numpy as np

from fieldfit.estimators.prediction.kriging import Local, krige_simply
from fieldfit.numerics.blocks import make_blocks
from fieldfit.numerics.compiled import kernel

EARLIER = 24
SCREEN = 2  # the earlier targets hide any data beyond this many times the distance of the farthest


class Step(NamedTuple):
    """Simple kriging of some targets: the weights `of_data` and `of_earlier` targets, the `rest`
    that is left to the mean, and the `sd` of the error."""

    of_data: np.ndarray
    of_earlier: np.ndarray
    rest: np.ndarray
    sd: np.ndarray


class Path:
    """An `order` in which to visit `targets`, (m, 3), given data at `sites`. A target's *turn* is
    its place in that order."""

    def __init__(self, sites: np.ndarray, targets: np.ndarray) -> None:
        members, given, _ = make_blocks(targets, 1, EARLIER)
        self.order = members[np.arange(len(targets)), given]
        self._earlier = self.order.argsort().astype(np.int32)[members[:, :EARLIER]]
        self._earlier[np.arange(EARLIER) >= given[:, None]] = -1
        self._points, self._sites = np.vstack([sites, targets[self.order]]), len(sites)

    def neighbours(self, turns: slice, rows: np.ndarray) -> np.ndarray:
        """Those of each target's `rows` of the data that matter, and then its earlier targets."""
        earlier, own = self._earlier[turns], self._points[self._sites :][turns, None]
        earlier = np.where(earlier < 0, -1, earlier + self._sites)
        to_data, to_earlier = (
            np.linalg.norm(self._points[some] - own, axis=2) for some in (rows, earlier)
        )
        reach = SCREEN * np.where(earlier < 0, np.inf, to_earlier).max(axis=1, keepdims=True)
        return np.hstack([np.where(to_data > reach, -1, rows), earlier])

    def step(self, turns: slice, neighbours: np.ndarray, local: Local) -> Step:
        """Under each target's `local` model. Only the data have noise."""
        own = self._points[self._sites :][turns]
        weights, variance = krige_simply(self._points, own, neighbours, local, self._sites)
        of_data, of_earlier = np.hsplit(weights, [-EARLIER])
        return Step(of_data, of_earlier.copy(), 1 - weights.sum(axis=1), np.sqrt(variance))

    def follow(self, turns: slice, step: Step, fields: np.ndarray) -> None:
        """Add to these `turns` of `fields`, (m, draws), what each takes from earlier ones."""
        _follow(turns.start, self._earlier, step.of_earlier, fields)


@kernel
def _follow(first: int, earlier: np.ndarray, weights: np.ndarray, fields: np.ndarray) -> None:
    for turn in range(first, first + len(weights)):
        for k in range(EARLIER):
            other, weight = earlier[turn, k], weights[turn - first, k]
            for draw in range(fields.shape[1] if other >= 0 else 0):
                fields[turn, draw] += weight * fields[other, draw]
