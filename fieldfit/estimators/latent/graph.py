"""Vecchia's approximation of a hidden exponential field: each site, given a few earlier ones.

Sites go from coarse to fine. A site's *parents* are the nearest earlier sites. Its value is
kriged from the first `KRIGED` of them, and what data say of it is passed on to all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldfit.numerics.blocks import make_blocks
from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.lanes import WIDTH, exp2, load, maximum, repeat, sqrt, store

PARENTS, KRIGED = 16, 10
FEW_NODES, FEWER_PARENTS = 400, 12  # the error of leaving some out grows with the nodes
PAIRS = PARENTS * (PARENTS - 1) // 2
JITTER = 1e-5  # of the field's variance, so that float32 can take repeated sites
FAR = 1e9
# Each pair's place among a node's slots. A site that is no parent has the one after the last.
_PLACES = np.full((PARENTS + 1, PARENTS + 1), PAIRS, np.uint8)
_PLACES[np.tril_indices(PARENTS, -1)] = _PLACES.T[np.tril_indices(PARENTS, -1)] = range(PAIRS)


class Graph(NamedTuple):
    """Node i is site `order[i]`. A node with too few `parents` has the spare node n for the rest.

    `slots` says where each pair of a node's parents is kept: at (later one) * parents + (the
    other's place among its parents), or else in the spare node's row. `gaps` are the distances
    among the kriged parents and the node, as a lower triangle.
    """

    order: np.ndarray
    parents: np.ndarray
    slots: np.ndarray
    gaps: np.ndarray

    @classmethod
    def of(cls, fields: Sequence[np.ndarray]) -> "Graph":
        """For independent fields, each at its own points, (sites, 3), numbered in turn."""
        total, first = sum(map(len, fields)), 0
        count = PARENTS if total > FEW_NODES else FEWER_PARENTS
        order, parents = np.empty(total, np.int64), np.empty((total, count), np.uint32)
        for points in fields:
            members, given, _ = make_blocks(points, 1, count)
            own, nodes = members[np.arange(len(points)), given], slice(first, first + len(points))
            order[nodes], earlier = first + own, first + own.argsort()[members[:, :count]]
            parents[nodes] = np.where(np.arange(count) < given[:, None], earlier, total)
            first += len(points)
        slots, points = np.empty((total, PAIRS + 1), np.uint32), np.concatenate(fields)[order]
        _find_slots(parents, slots)
        return cls(order, parents, slots, gaps_among(points, parents[:, :KRIGED].copy(), points))


def gaps_among(points: np.ndarray, parents: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """As `Graph.gaps`, for any `targets` whose `parents` are among the `points`."""
    gaps = np.empty((len(targets), parents.shape[1] * (parents.shape[1] + 1) // 2), np.float32)
    _measure(points, parents, targets, gaps)
    return gaps


@part
def pair(a: int, b: int) -> int:
    """The place of (a, b) in a lower triangle, for a > b."""
    return a * (a - 1) // 2 + b


@kernel
def _find_slots(parents: np.ndarray, slots: np.ndarray) -> None:
    spare, count = parents.shape
    places = np.full(spare + 1, PARENTS, np.uint8)
    for node in range(spare):
        for place in range(pair(count, 0)):  # several spare slots, or each write would wait
            slots[node, place] = spare * count + (place & 7)
        for a in range(count):
            places[parents[node, a]] = a
        places[spare] = PARENTS
        for a in range(count):
            later = parents[node, a]
            for place in range(count if later < spare else 0):
                slots[node, _PLACES[a, places[parents[later, place]]]] = later * count + place
        for a in range(count):
            places[parents[node, a]] = PARENTS


@kernel
def _measure(
    points: np.ndarray, parents: np.ndarray, targets: np.ndarray, gaps: np.ndarray
) -> None:
    kriged = parents.shape[1]
    own = np.empty((kriged + 1, 3))
    for node in range(len(targets)):
        for axis in range(3):
            own[kriged, axis] = targets[node, axis]
            for a in range(kriged):
                parent = parents[node, a]
                own[a, axis] = points[parent, axis] if parent < len(points) else FAR * (a + 1)
        for a in range(1, kriged + 1):
            for b in range(a):
                x, y, z = own[a, 0] - own[b, 0], own[a, 1] - own[b, 1], own[a, 2] - own[b, 2]
                gaps[node, pair(a, b)] = np.sqrt(x * x + y * y + z * z)


@kernel
def condition(
    gaps: np.ndarray, ranges: np.ndarray, sds: np.ndarray, weights: np.ndarray, left: np.ndarray
) -> None:
    """Each node's kriging `weights`, (nodes, parents, lanes), and the variance that is `left`."""
    decay, variance = -np.log2(np.e) / load(ranges, 0), load(sds, 0) * load(sds, 0)
    kriged, size = weights.shape[1], weights.shape[1] + 1
    root, inverse = np.empty((size * size, WIDTH), np.float32), np.empty((size, WIDTH), np.float32)
    for node in range(len(gaps)):
        for a in range(size):
            pivot = repeat(1 + JITTER)
            for b in range(a):
                # The floor keeps products of tiny correlations from the CPU's slow subnormal path.
                entry = exp2(maximum(decay * gaps[node, pair(a, b)], -25.0))
                for k in range(b):
                    entry -= load(root, a * size + k) * load(root, b * size + k)
                entry *= load(inverse, b)
                store(root, a * size + b, entry)
                pivot -= entry * entry
            pivot = maximum(pivot, JITTER)
            store(inverse, a, 1.0 / sqrt(pivot))
        store(left, node, variance * pivot)
        for a in range(kriged - 1, -1, -1):
            entry = load(root, kriged * size + a)
            for b in range(a + 1, kriged):
                entry -= load(root, b * size + a) * load(weights, node * kriged + b)
            store(weights, node * kriged + a, entry * load(inverse, a))
