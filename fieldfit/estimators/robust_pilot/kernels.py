"""Kriging residuals in stretched coordinates, under a different covariance in each lane.

A block is factorised as its first value and the others' differences from that one. Their
covariances are sums of semivariances, which float32 holds well however smooth the field is.
"""

import numpy as np

from fieldfit.estimators.vecchia.residual_kernels import _factorise as factorise
from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.lanes import WIDTH, load, repeat, store
from fieldfit.numerics.matern import correlation, float_bits

# Semivariances are interpolated in d², on 16 knots for each octave from 2^-44 to 2^4.
FIRST_OCTAVE, KNOT_BITS = -44, 4
KNOTS = 48 << KNOT_BITS
ONE, PLACE = np.uint64(1), np.float32(2**-16)
UNKNOWN = 1e12  # as the variance of a block's first value, it leaves the local mean free


@kernel
def tabulate(
    rough: np.ndarray,
    smooth: np.ndarray,
    share: float,
    reach: float,
    chosen: int,
    pieces: np.ndarray,
) -> None:
    """Fill `pieces`, (knots, 3, lanes), with parabolas through the semivariance of a mixture of two
    Matérn tables, in the lanes whose bits are `chosen`. Straight lines would not keep the smoothest
    fields positive definite."""
    steps, unit = 1 << KNOT_BITS, 2.0 ** (FIRST_OCTAVE - 1) / (reach * reach)
    values, matern = np.zeros(2 * len(pieces) + 1), np.empty(rough.shape)
    for piece in range(len(rough)):
        for k in range(rough.shape[1]):
            matern[piece, k] = rough[piece, k] + share * (smooth[piece, k] - rough[piece, k])
    for knot in range(len(pieces)):
        unit *= 1 + (knot % steps == 0)
        for half in range(1, 3 if knot else 1):  # the first piece is for repeated sites
            squared = unit * (1 + (knot % steps + half / 2) / steps)
            values[2 * knot + half] = 1 - correlation(matern, squared)
    for lane in range(pieces.shape[2]):
        for knot in range(len(pieces) if chosen >> lane & 1 else 0):
            start, middle, end = values[2 * knot], values[2 * knot + 1], values[2 * knot + 2]
            bend = 2 * (start + end - 2 * middle)
            pieces[knot, 0, lane], pieces[knot, 2, lane] = start, bend
            pieces[knot, 1, lane] = end - start - bend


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
    slopes: np.ndarray,
    lanes: np.ndarray,
    white: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Fill `white`, (rows, columns, lanes), and `variances`, (lanes, rows), for the blocks' own
    sites in turn: the standardised kriging residuals of `columns`, and the kriging variances.

    `compass`, (sites or 1, 3, 3), has each site's north, east and up, which `stretch` mixes.
    The rows of `lanes` are the noise variance, and how much of `slopes` to add to `table` along
    the stretched axes and along their diagonals. A `local` block has a mean of its own.
    """
    most, width = members.shape[1], columns.shape[1]
    stride = most + 1 | 1
    room = np.zeros(((most + width + 4) * stride + 1) * WIDTH, np.float32)
    matrix, reach = room[-room.ctypes.data % 64 // 4 :], np.empty((most, WIDTH), np.float32)
    axes, moved = np.empty((3, 3)), np.zeros((3, most + 8))
    places = np.empty(most * most // 2 + 8, np.int32)
    turns = np.empty((2, len(places)), np.float32)
    noise, along, across, done = load(lanes, 0), load(lanes, 1), load(lanes, 2), 0
    for block in range(len(members)):
        sites, count = members[block], size[block]
        stretch_axes(compass, sites[0], stretch, axes)
        move(points, sites[:count], axes, moved)
        _locate(moved, count, places, turns)
        store(matrix, 0, noise + (UNKNOWN if local[block] else 1.0))
        pair = np.uint64(0)
        for i in range(1, count):
            own = noise
            for j in range(i):
                row, x = 3 * (places[pair] >> 16), np.float32(places[pair] & 65535) * PLACE
                at = np.uint64(row)
                slope = slopes[at] + x * (slopes[at + ONE] + x * slopes[at + ONE + ONE])
                value = load(table, row) + x * (load(table, row + 1) + x * load(table, row + 2))
                value += noise + slope * (along * turns[0, pair] + across * turns[1, pair])
                if j:
                    store(matrix, i * stride + j, own + load(reach, j) - value)
                else:
                    own = value
                pair += ONE
            store(reach, i, own)
            store(matrix, i * stride, 0 - own)
            store(matrix, i * stride + i, own + own)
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


@kernel
def stretch_axes(compass: np.ndarray, site: int, stretch: np.ndarray, axes: np.ndarray) -> None:
    """Fill `axes` with the map to stretched coordinates around a `site`."""
    own = min(site, len(compass) - 1)
    for axis in range(3):
        for k in range(3):
            axes[axis, k] = 0.0
            for j in range(3):
                axes[axis, k] += stretch[axis, j] * compass[own, j, k]


@kernel
def move(points: np.ndarray, sites: np.ndarray, axes: np.ndarray, moved: np.ndarray) -> None:
    """Fill `moved`, (3, sites), with coordinates along the `axes`."""
    for i, site in enumerate(sites):
        x, y, z = points[site, 0], points[site, 1], points[site, 2]
        for axis in range(3):
            moved[axis, i] = axes[axis, 0] * x + axes[axis, 1] * y + axes[axis, 2] * z


@kernel
def _locate(moved: np.ndarray, count: int, places: np.ndarray, turns: np.ndarray) -> None:
    """Each pair's place among the knots, in 2^-16 of one, and the cosine and sine of twice its
    direction."""
    origin, last = (1023 + FIRST_OCTAVE) << (KNOT_BITS + 16), (KNOTS - 2) << 16
    us, vs, ws, pair = moved[0], moved[1], moved[2], 0
    for i in range(1, count):
        u, v, w = us[i], vs[i], ws[i]
        place, cosine, sine = places[pair:], turns[0, pair:], turns[1, pair:]
        for j in range(i + -i % 8):  # whole vectors; the next row overwrites the excess
            du, dv = us[j] - u, vs[j] - v
            squared = du * du + dv * dv + (ws[j] - w) ** 2
            place[j] = min(max((float_bits(squared) >> (36 - KNOT_BITS)) - origin, 0), last)
            inverse = np.float32(1) / np.float32(squared + 1e-30)
            cosine[j] = np.float32(du * du - dv * dv) * inverse
            sine[j] = np.float32(2 * du * dv) * inverse
        pair += i


@kernel
def link_components(neighbours: np.ndarray, linked: np.ndarray, labels: np.ndarray) -> None:
    """Give one label to the sites that `linked` edges join. `labels` starts as their indices."""
    for site in range(len(neighbours)):
        for k in range(linked.shape[1]):
            a, b = site, neighbours[site, k]
            while linked[site, k] and labels[a] != labels[b]:
                if labels[a] < labels[b]:
                    a, b = b, a
                parent, labels[a] = labels[a], labels[b]
                a = parent
    for site in range(len(labels)):
        labels[site] = labels[labels[site]]
