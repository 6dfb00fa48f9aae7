"""Which few observations each target is kriged from."""

import numpy as np
from scipy.spatial import KDTree

from fieldfit.estimators.preparation.prepared import spread_sample
from fieldfit.numerics.compiled import kernel

NEAREST = 30
# The nearest sites may all lie on one side of a gap. So FARTHER more are taken from each of a
# series of samples of the sites, in which each has 1 / THINNING as many as the one before.
FARTHER, THINNING = 10, 8
CANDIDATES, AROUND, SECTORS = 80, 16, 8
SHARED = 64  # the most that a patch of targets takes of the nearest sites
IN_HOLE = 16  # sites of one sample


class Neighbours:
    """An index of `points`, (sites, 3). A search may list a row twice, and -1 stands for none.

    Its `without` gives, for each target, a row to leave out.
    """

    def __init__(self, points: np.ndarray) -> None:
        self.points, self._samples = points, [(np.arange(len(points)), KDTree(points))]
        size = len(points)
        while (size := size // THINNING) >= FARTHER:
            rows = spread_sample(len(points), size)
            self._samples.append((rows, KDTree(points[rows])))

    def nearest(self, targets: np.ndarray, without: np.ndarray | None = None) -> np.ndarray:
        """The nearest rows of each sample."""
        found = np.hstack([self.closest(targets), *self._farther(targets)])
        return found if without is None else np.where(found == without[:, None], -1, found)

    def closest(self, targets: np.ndarray) -> np.ndarray:
        """The first columns of `nearest`, which are from among all the sites."""
        return self._query(0, targets, NEAREST + 1)[1]

    def near(self, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """As `nearest`, for patches of targets: the nearest reach farther by a patch's radius."""
        distances, rows = self._query(0, centres, SHARED)
        rows[distances > distances[:, : NEAREST + 1][:, -1:] + radii[:, None]] = -1
        return np.hstack([rows, *self._farther(centres)])

    def reach(self, centres: np.ndarray) -> np.ndarray:
        """The distances, (2, m), of the nearest site and of the farthest that `near` may take."""
        distances, _ = self._samples[0][1].query(centres, [1, min(SHARED, len(self.points))])
        return np.asarray(distances.T)

    def around(
        self,
        targets: np.ndarray,
        maps: np.ndarray,
        without: np.ndarray | None = None,
        holes: np.ndarray | None = None,
    ) -> np.ndarray:
        """Rows of each sample from all sides, and nearest under `maps`, (m, 3, 3). None lies
        within a target's radius in `holes`."""
        parts = []
        for level in range(len(self._samples)):
            distances, rows = self._query(level, targets, CANDIDATES)
            if without is not None:
                rows[rows == without[:, None]] = -1
            if holes is not None:
                rows[distances < holes[:, None]] = -1
            parts.append(np.full((len(targets), AROUND if level else 2 * AROUND), -1))
            _take_turns(self.points, targets, maps, rows, parts[-1])
        return np.hstack(parts)

    def gaps(self, targets: np.ndarray, without: np.ndarray | None = None) -> np.ndarray:
        """Each target's distance from the nearest site."""
        distances, rows = self._query(0, targets, 2)
        return np.where(rows[:, 0] == without, distances[:, -1], distances[:, 0])

    def holes(self, targets: np.ndarray) -> list[np.ndarray]:
        """Radii around the targets, in ever larger sizes, each of which leaves sites outside."""
        return [
            self._query(level, targets, IN_HOLE + 1)[0][:, -1] * (1 - 1e-9)
            for level, (rows, _) in enumerate(self._samples)
            if len(rows) >= CANDIDATES
        ]

    def _farther(self, targets: np.ndarray) -> list[np.ndarray]:
        return [self._query(level, targets, FARTHER)[1] for level in range(1, len(self._samples))]

    def _query(self, level: int, targets: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        rows, tree = self._samples[level]
        distances, found = tree.query(targets, range(1, min(most, len(rows)) + 1))
        return distances, rows[found]


@kernel
def _take_turns(
    points: np.ndarray, targets: np.ndarray, maps: np.ndarray, rows: np.ndarray, chosen: np.ndarray
) -> None:
    """Fill `chosen` from `rows`: the nearest in each of eight sectors, then the second nearest."""
    squares, sectors = np.empty(rows.shape[1]), np.empty(rows.shape[1], np.int64)
    turns, taken = np.empty(rows.shape[1], np.int64), np.empty(SECTORS, np.int64)
    for target in range(len(targets)):
        for k, row in enumerate(rows[target]):
            u = v = w = 0.0
            for axis in range(3):
                offset = points[row, axis] - targets[target, axis]
                u += maps[target, 0, axis] * offset
                v += maps[target, 1, axis] * offset
                w += maps[target, 2, axis] * offset
            squares[k] = u * u + v * v + w * w
            sectors[k] = 4 * (u > 0) + 2 * (v > 0) + (abs(u) > abs(v))
        order, count = np.argsort(squares), 0
        taken[:] = 0
        for k in order:
            turns[k] = taken[sectors[k]] if rows[target, k] >= 0 else -1
            taken[sectors[k]] += rows[target, k] >= 0
        for turn in range(chosen.shape[1]):
            for k in order:
                if turns[k] == turn and count < chosen.shape[1]:
                    chosen[target, count] = rows[target, k]
                    count += 1
