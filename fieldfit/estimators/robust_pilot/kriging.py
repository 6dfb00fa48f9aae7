"""Vecchia's blocks in stretched coordinates, and their residuals under any Matérn covariances."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fieldfit.estimators.robust_pilot import kernels
from fieldfit.estimators.robust_pilot.readings import Readings
from fieldfit.estimators.robust_pilot.tables import STEP, pieces_around, pieces_at
from fieldfit.numerics.blocks import make_blocks
from fieldfit.numerics.lanes import WIDTH

BLOCK = 8
COARSE = 32  # blocks, which always share the global mean
# The `lanes` of `Covariances.around`, where noise_sd is sd.
_AROUND = (STEP * np.eye(WIDTH)[[2, 4, 5]]).astype(np.float32)
_AROUND[0] = np.exp(2 * _AROUND[0])


class Blocks(NamedTuple):
    """As `numerics.blocks.Blocks`, with whether each block has a mean of its own."""

    members: np.ndarray
    given: np.ndarray
    size: np.ndarray
    local: np.ndarray

    def rows(self) -> np.ndarray:
        """The blocks' own rows, in turn."""
        place = np.arange(self.members.shape[1])
        return self.members[(place >= self.given[:, None]) & (place < self.size[:, None])]


def stretching(vector: np.ndarray) -> np.ndarray:
    """The map from (north, east, up) in which a field is isotropic, whose anisotropy a and angle
    make `vector` = log(a) (cos 2·angle, sin 2·angle)."""
    x, y = vector.tolist()
    root, angle = math.exp(math.hypot(x, y) / 2), math.atan2(y, x) / 2
    c, s = math.cos(angle), math.sin(angle)
    return np.array([c / root, s / root, 0, -s * root, c * root, 0, 0, 0, 1]).reshape(3, 3)


def rounded(vector: np.ndarray) -> np.ndarray:
    """The least move of the sites can change their order, so the vector's last bits must not."""
    return np.asarray(np.rint(vector * 32) / 32)


def order(
    data: Readings, kept: np.ndarray, vector: np.ndarray, reach: float, neighbours: int
) -> Blocks:
    """Vecchia's blocks for the `kept` rows, by distances in the stretched coordinates.

    Among dense, noisy sites the neighbours cannot tell the field's level, and that one error would
    count many times over. So a block that spans less than `reach` has a mean of its own.
    """
    points = data.points @ (stretching(rounded(vector)) @ data.compass[len(data.compass) // 2]).T
    parts = []
    for start, stop in pairwise(data.starts.tolist()):
        rows = (start + kept[start:stop].nonzero()[0]).astype(np.int32)
        members, given, size = make_blocks(own := points.take(rows, axis=0), BLOCK, neighbours)
        span = own.take(members[:, 0], axis=0) - own.take(members[:, neighbours - 1], axis=0)
        local = np.vecdot(span, span) < reach * reach
        local[:COARSE] = False
        parts.append((rows.take(members), given, size, local))
    return Blocks(*(map(np.concatenate, zip(*parts, strict=True)) if parts[1:] else parts[0]))


class Covariances(NamedTuple):
    """One for each lane, in the form that the kernel takes."""

    stretch: np.ndarray
    table: np.ndarray
    lanes: np.ndarray
    used: int

    @classmethod
    def at(cls, logs: np.ndarray, vector: np.ndarray) -> "Covariances":
        """For rows of (log range, log noise_sd/sd, log smoothness), with one anisotropy."""
        lanes = np.zeros((3, WIDTH), np.float32)
        lanes[0] = 1.0
        lanes[0, : len(logs)] = np.exp(2 * logs[:, 1])
        return cls(stretching(vector), pieces_at(logs), lanes, len(logs))

    @classmethod
    def around(cls, logs: np.ndarray, vector: np.ndarray) -> "Covariances":
        """At `logs`; a `STEP` further in each of them; and with the stretched coordinates made
        that much more anisotropic, along their axes and then along their diagonals."""
        (reach, ratio, smoothness), lanes = logs.tolist(), _AROUND.copy()
        lanes[0] *= math.exp(2 * ratio)
        return cls(stretching(vector) / math.exp(reach), pieces_around(smoothness), lanes, 6)

    def whiten(self, data: Readings, blocks: Blocks, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Standardised residuals, (rows, columns, lanes), and kriging variances, (used, rows)."""
        white = np.empty((rows, data.columns.shape[1], WIDTH), np.float32)
        variances = np.empty((self.used, rows))
        kernels.whiten(
            data.points, data.compass, data.columns, *blocks, *self[:3], white, variances
        )
        return white, variances
