"""Kriging residuals in stretched coordinates, under a different covariance in each lane.

A block is factorised as its first value and the others' differences from that one. Their
covariances are sums of semivariances, which float32 holds well however smooth the field is.
"""

import numpy as np

from fieldfit.estimators.robust_pilot.tables import OCTAVE, locate
from fieldfit.numerics.cholesky import factorise
from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.lanes import WIDTH, load, repeat, store

UNKNOWN = 1e12  # as the variance of a block's first value, it leaves the local mean free


@kernel
def whiten(
    points: np.ndarray,
    compass: np.ndarray,
    columns: np.ndarray,
    members: np.ndarray,
    given: np.ndarray,
    size: np.ndarray,
    local: np.ndarray,
    stretch: np.ndarray,
    table: np.ndarray,
    lanes: np.ndarray,
    white: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Fill `white`, (rows, columns, lanes), and `variances`, (lanes, rows), for the blocks' own
    sites in turn: the standardised kriging residuals of `columns`, and the kriging variances.

    `compass`, (sites or 1, 3, 3), has each site's north, east and up, which `stretch` mixes.
    The rows of `lanes` are the noise variance, and a little more anisotropy along the stretched
    axes and along their diagonals. A `local` block has a mean of its own.
    """
    most, width = members.shape[1], columns.shape[1]
    stride = most + 1 | 1
    room = np.zeros(((most + width + 4) * stride + 1) * WIDTH, np.float32)
    matrix, reach = room[-room.ctypes.data % 64 // 4 :], np.empty((most, WIDTH), np.float32)
    vectors, axes = -(-most // WIDTH), np.empty((3, 3))
    moved, pairs = np.zeros((3, vectors * WIDTH), np.float32), most * vectors * WIDTH
    shares, turns = np.empty(pairs, np.float32), np.empty((2, pairs), np.float32)
    knots = np.empty(pairs, np.uint32)
    noise, along, across, done = load(lanes, 0), load(lanes, 1), load(lanes, 2), 0
    for block in range(len(members)):
        sites, count = members[block], size[block]
        stretch_axes(compass, sites[0], stretch, axes)
        move(points, sites[:count], axes, moved)
        _measure(moved, count, knots, shares, turns)
        store(matrix, 0, noise + (UNKNOWN if local[block] else 1.0))
        start = 0
        for i in range(1, count):
            own = noise
            for j in range(i):
                pair = np.uint64(start + j)
                x = shares[pair] - along * turns[0, pair] - across * turns[1, pair]
                row = 3 * np.int64(knots[pair])
                value = load(table, row) + x * (load(table, row + 1) + x * load(table, row + 2))
                if j:
                    store(matrix, i * stride + j, own + load(reach, j) - value)
                else:
                    own += value
                    store(reach, i, value)
            store(matrix, i * stride, 0 - own)
            store(matrix, i * stride + i, own + own)
            start += (i + WIDTH - 1) // WIDTH * WIDTH
        for column in range(width + 3):
            first = columns[sites[0], column] if column < width else 0.0
            for i in range(count + 1):
                value = columns[sites[i], column] if column < width and i < count else first
                store(matrix, (count + column) * stride + i, repeat(value - first if i else first))
        factorise(matrix, stride, count, count + width, lanes)
        for i in range(given[block], count):
            for lane in range(len(variances)):
                variances[lane, done] = matrix[(i * stride + i) * WIDTH + lane]
            for column in range(width):
                store(white, done * width + column, load(matrix, (count + column) * stride + i))
            done += 1


@part
def stretch_axes(
    compass: np.ndarray, site: np.int32, stretch: np.ndarray, axes: np.ndarray
) -> None:
    """Fill `axes` with the map to stretched coordinates around a `site`."""
    own = min(int(site), len(compass) - 1)
    for axis in range(3):
        for k in range(3):
            axes[axis, k] = 0.0
            for j in range(3):
                axes[axis, k] += stretch[axis, j] * compass[own, j, k]


@part
def move(points: np.ndarray, sites: np.ndarray, axes: np.ndarray, moved: np.ndarray) -> None:
    """Fill `moved`, (3, sites), with coordinates along the `axes`, from the first site."""
    first = np.uint64(sites[0])
    for i in range(len(sites)):
        site = np.uint64(sites[i])
        x, y = points[site, 0] - points[first, 0], points[site, 1] - points[first, 1]
        z = points[site, 2] - points[first, 2]
        for axis in range(3):
            moved[axis, i] = axes[axis, 0] * x + axes[axis, 1] * y + axes[axis, 2] * z


@part
def _measure(
    moved: np.ndarray, count: int, knots: np.ndarray, shares: np.ndarray, turns: np.ndarray
) -> None:
    """Each pair's place, as from `locate`, and the cosine and sine of twice its direction, times
    its squared distance in knots. A site's pairs with the earlier ones fill whole vectors."""
    vectors, half, row = moved.shape[1] // WIDTH, turns.shape[1] // WIDTH, 0
    for i in range(1, count):
        for k in range((i + WIDTH - 1) // WIDTH):
            u, v = load(moved, k) - moved[0, i], load(moved, vectors + k) - moved[1, i]
            w = load(moved, 2 * vectors + k) - moved[2, i]
            squared = u * u + v * v + w * w
            inverse = 1.0 / (squared + 1e-30)
            store(shares, row, squared)
            store(turns, row, (u * u - v * v) * inverse)
            store(turns, half + row, 2.0 * u * v * inverse)
            row += 1
    for pair in range(row * WIDTH):
        knots[pair], shares[pair] = locate(shares[pair])
        size = shares[pair] + np.float32(np.int32(knots[pair] % OCTAVE + OCTAVE))
        turns[0, pair] *= size
        turns[1, pair] *= size
