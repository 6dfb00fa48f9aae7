"""Vecchia's factor as a sparse matrix, and the lines along which hidden values are moved.

One value at a time can move only as far as its neighbours let it, so a smooth field would take
thousands of sweeps to sink into a wide hidden region. Each value therefore also moves together
with the finer ones around it, as kriging would have them follow.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fieldfit.estimators.censoring import kernels
from fieldfit.estimators.robust_pilot.kriging import Blocks, stretching
from fieldfit.estimators.robust_pilot.readings import Readings
from fieldfit.estimators.robust_pilot.tables import mixed_table
from fieldfit.numerics.blocks import make_blocks

HIDDEN_NEIGHBOURS, MEASURED_NEIGHBOURS = 12, 10
MOST_LINES = 32  # that move one value


class Factor:
    """Takes residuals to the independent innovations of the `blocks`' own rows, where sd is 1."""

    def __init__(self, data: Readings, blocks: Blocks) -> None:
        self._data, self._blocks = data, blocks
        place = np.arange(blocks.members.shape[1])
        block, own = np.nonzero((place >= blocks.given[:, None]) & (place < blocks.size[:, None]))
        self._sites = blocks.members[block][place <= own[:, None]]
        self._starts = np.append(0, np.cumsum(own + 1)).astype(np.int32)

    def at(self, logs: np.ndarray, vector: np.ndarray) -> sparse.csr_array:
        """For log range, log noise_sd/sd and log smoothness, and the anisotropy's `vector`."""
        data, entries = self._data, np.empty(len(self._sites))
        model = stretching(vector) / np.exp(logs[0]), mixed_table(logs[2]), np.exp(2 * logs[1])
        kernels.factor_rows(data.points, data.compass, *self._blocks[:3], *model, entries)
        shape = len(self._starts) - 1, len(data)
        return sparse.csr_array((entries, self._sites, self._starts), shape)


def mean_lines(data: Readings) -> sparse.csr_array:
    """A row for each replicate's level, and for each term."""
    levels = sparse.csr_array((np.ones(len(data)), np.arange(len(data)), data.starts))
    return sparse.vstack([levels, sparse.csr_array(data.columns[:, 1:-1].T)], format="csr")


def single_lines(hidden: np.ndarray) -> sparse.csr_array:
    """A row for each hidden value."""
    return sparse.eye_array(len(hidden), format="csr")[np.flatnonzero(hidden)]


def broad_lines(
    data: Readings, hidden: np.ndarray, measured: np.ndarray, logs: np.ndarray, vector: np.ndarray
) -> sparse.csr_array:
    """How hidden values follow each coarser one, while the `measured` ones stay as they are.

    Any lines would leave the distribution the same, so these need not be exact.
    """
    factor = Factor(data, _measured_first(data, hidden, measured, vector)).at(logs, vector)
    shape = len(data), MOST_LINES
    causes, shifts = np.zeros(shape, np.int32), np.zeros(shape)
    kernels.responses(factor.indptr, factor.indices, factor.data, causes, shifts)
    site, place = np.nonzero(shifts)
    lines = sparse.csr_array((shifts[site, place], (causes[site, place], site)), factor.shape)
    return lines[np.flatnonzero(np.diff(lines.indptr) > 1)]


def _measured_first(
    data: Readings, hidden: np.ndarray, measured: np.ndarray, vector: np.ndarray
) -> Blocks:
    """A block for each hidden value, with its nearest measured ones and coarser hidden ones."""
    points = data.points @ (stretching(vector) @ data.compass[len(data.compass) // 2]).T
    members, sizes = [], []
    for start, stop in pairwise(data.starts):
        own, known = (start + np.flatnonzero(rows[start:stop]) for rows in (hidden, measured))
        if not len(own):
            continue
        blocks, count = make_blocks(points[own], 1, HIDDEN_NEIGHBOURS), MEASURED_NEIGHBOURS
        rows = np.zeros((len(own), count + HIDDEN_NEIGHBOURS + 1), np.int32)
        if count := min(count, len(known)):
            last = own[blocks.members[np.arange(len(own)), blocks.given]]
            near = KDTree(points[known]).query(points[last], range(1, count + 1))[1]
            rows[:, :count] = known[near]
        rows[:, count : count + HIDDEN_NEIGHBOURS + 1] = own[blocks.members]
        members.append(rows)
        sizes.append(count + blocks.size)
    size = np.concatenate(sizes)
    return Blocks(np.concatenate(members), size - 1, size, np.zeros(len(size), bool))
