"""Compiled searches among sites, (sites, 3). Ties go to the site that is listed first."""

import numpy as np

from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.distances import squared_distance
from fieldfit.numerics.matern import float_bits

# A candidate's key is its squared distance with the lowest bits replaced by its index.
INDEX = (1 << 16) - 1
# Of the squared distance that the last few sites needed.
WIDENINGS = (1.4, 2.5, 6.0, 15.0, 50.0, 200.0, 1e3, 1e4, 1e6, np.inf)


@kernel
def _sort(keys: np.ndarray, ranked: np.ndarray) -> None:
    """Put distinct `keys` in order in `ranked`: a few by counting, many by Shell's method."""
    if len(keys) <= 192:
        for key in keys:
            below = 0
            for i in range(len(keys)):
                below += keys[i] < key
            ranked[below] = key
        return
    for i in range(len(keys)):
        ranked[i] = keys[i]
    for gap in (1750, 701, 301, 132, 57, 23, 10, 4, 1):
        for i in range(gap, len(keys)):
            key, place = ranked[i], i
            while place >= gap and ranked[place - gap] > key:
                ranked[place] = ranked[place - gap]
                place -= gap
            ranked[place] = key


@kernel
def within_disc(
    points: np.ndarray, radius: float, k: int, offsets: np.ndarray, found: np.ndarray
) -> None:
    """Each site's others within `radius`; of more than k + 1, those at the 0, 1/k, ..., 1
    quantiles of distance. `points` must be sorted by their first coordinate.

    `offsets` is always filled, and `found` as far as it has room.
    """
    keys, ranked = np.empty(len(points) + 1, np.int64), np.empty(len(points), np.int64)
    start = stop = 0
    for site in range(len(points)):
        while points[start, 0] < points[site, 0] - radius:
            start += 1
        while stop < len(points) and points[stop, 0] <= points[site, 0] + radius:
            stop += 1
        count = 0
        for other in range(start, stop):
            squared = squared_distance(points, site, other)
            keys[np.uint64(count)] = float_bits(squared) & ~INDEX | other
            count += (squared <= radius * radius) & (other != site)
        first = offsets[site]
        offsets[site + 1] = first + min(count, k + 1)
        if offsets[site + 1] > len(found):
            continue
        if count <= k + 1:
            for i in range(count):
                found[first + i] = keys[i] & INDEX
        else:
            _sort(keys[:count], ranked)
            for i in range(k + 1):
                found[first + i] = ranked[int(i * (count - 1) / k + 0.5 + 1e-9)] & INDEX


@kernel
def nearest(
    points: np.ndarray, strips: np.ndarray, rank: np.ndarray, lengths: np.ndarray, found: np.ndarray
) -> None:
    """Fill each row of `found` with a site's nearest others of no higher `rank`, nearest first.

    `points` must be sorted by their first coordinate. Each row of `strips` lists the next run of
    them by their second, so that a search looks only at a short stretch of a few strips.
    """
    (sites, k), width, guess = found.shape, strips.shape[1], np.inf
    keys, best = np.empty(sites + 1, np.int64), np.empty(k, np.int64)
    order, cursors = strips.reshape(strips.size), np.empty(len(strips), np.int64)
    for strip in range(len(strips)):
        cursors[strip] = strip * width
    for place in range(sites):
        site, count = order[place], 0
        for widening in WIDENINGS:
            count = _within(points, order, width, cursors, rank, site, guess * widening, keys)
            if count >= k:
                break
        for i in range(k):
            best[i] = (1 << 63) - 1
        for i in range(count):
            key, before = keys[i], 0
            if i < 4 * k or key < best[k - 1]:
                for j in range(k):  # an insertion with no branch to mispredict
                    best[j], before = min(best[j], max(before, key)), best[j]
        lengths[site] = min(count, k)
        for i in range(k):
            found[site, i] = best[i] & INDEX
        needed = squared_distance(points, site, best[k - 1] & INDEX) if count >= k else 0.0
        if needed > 0:
            guess = min((guess + needed) / 2, 2 * needed)


@part
def _within(
    points: np.ndarray,
    order: np.ndarray,
    width: int,
    cursors: np.ndarray,
    rank: np.ndarray,
    site: int,
    reach: float,
    keys: np.ndarray,
) -> int:
    """List the `keys` of the others within a squared `reach`, and count them."""
    x, y, radius = points[site, 0], points[site, 1], np.sqrt(reach) * 1.000001
    strip, bound, count = site // width, float_bits(reach) & ~INDEX, 0
    while strip and x - points[strip * width - 1, 0] <= radius:
        strip -= 1
    while strip < len(cursors) and points[strip * width, 0] - x <= radius:
        place, stop = cursors[strip], min((strip + 1) * width, len(points))
        while place > strip * width and y - points[order[np.uint64(place - 1)], 1] <= radius:
            place -= 1
        while place < stop and y - points[order[np.uint64(place)], 1] > radius:
            place += 1
        cursors[strip], strip = place, strip + 1
        while place < stop and points[order[np.uint64(place)], 1] - y <= radius:
            other = order[np.uint64(place)]
            key = float_bits(squared_distance(points, site, other)) & ~INDEX | other
            keys[np.uint64(count)], place = key, place + 1
            count += (key < bound) & (other != site) & (rank[other] <= rank[site])
    return count


@kernel
def maxmin_rank(points: np.ndarray, first: int, rank: np.ndarray) -> None:
    """Each site's place in the order that always takes the site farthest from those taken."""
    gaps = np.full(len(points), np.inf)
    for place in range(len(points)):
        rank[first], gaps[first] = place, -1.0
        taken, largest = first, -1.0
        for site in range(len(points)):
            gaps[site] = min(gaps[site], squared_distance(points, taken, site))
            if gaps[site] > largest:
                first, largest = site, gaps[site]


@kernel
def edge_knots(
    points: np.ndarray,
    offsets: np.ndarray,
    found: np.ndarray,
    reach: float,
    last: int,
    knots: np.ndarray,
) -> None:
    """Each edge's nearest knot, where knot i lies at distance reach (i / last)²."""
    for site in range(len(points)):
        for edge in range(offsets[site], offsets[site + 1]):
            share = np.sqrt(squared_distance(points, site, found[edge])) / reach
            knots[edge] = int(np.sqrt(min(share, 1.0)) * last + 0.5)


@kernel
def edge_bearings(
    points: np.ndarray,
    norths: np.ndarray,
    offsets: np.ndarray,
    found: np.ndarray,
    steps: int,
    bearings: np.ndarray,
) -> None:
    """Between repeated sites they are spread around the compass, so that none is favoured."""
    for site in range(len(points)):
        for edge in range(offsets[site], offsets[site + 1]):
            north = east = 0.0
            for axis in range(3):
                offset = points[found[edge], axis] - points[site, axis]
                north += offset * norths[site, 0, axis]
                east += offset * norths[site, 1, axis]
            turn = np.arctan2(east, north) / (2 * np.pi) if north or east else 0.618034 * edge
            bearings[edge] = int((turn + 1) * steps + 0.5) % steps
