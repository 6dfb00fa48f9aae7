"""The posterior of a Vecchia field under independent normal terms, in two sweeps of its graph.

This is an incomplete Cholesky factorisation of the posterior precision (Schäfer, Katzfuss and
Owhadi, 2021). What the data add is kept apart from the prior's, which float32 could not hold
together. A term between two sites that are not linked goes to the diagonal, so that sums stay.
Every array of floats ends in an axis of lanes, one for each value of the parameters.
"""

import numpy as np

from fieldfit.estimators.latent.graph import KRIGED, pair
from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.lanes import WIDTH, load, maximum, prefetch, repeat, store

ABREAST = 4  # columns are swept so many at a time, so their number must be a multiple of it
AHEAD, LINE = 3, 16 // WIDTH  # nodes to fetch early, and the vectors in a line of the cache


@kernel
def gather(
    parents: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    left: np.ndarray,
    sums: np.ndarray,
    links: np.ndarray,
    columns: np.ndarray,
) -> None:
    """From fine to coarse, integrate each node out.

    `sums` come in as each node's precision, `links` as zeros, and `columns` as right-hand sides.
    Given its parents and the data, a node then has the variance in `sums`, and the weights in
    `links`.
    """
    width, count = columns.shape[1], parents.shape[1]
    room = np.zeros((3 * count + 2) * WIDTH, np.float32)
    work, mixed, old = room[-room.ctypes.data % 64 // 4 :], count, 2 * count
    for back in range(len(parents)):
        node = max(len(parents) - 1 - back, 0)
        first, variance, linked, kriged = node * count, load(left, node), repeat(0), repeat(0)
        for a in range(0, count, LINE):  # the CPU does not foresee a sweep that runs backwards
            prefetch(links, first - AHEAD * count + a)
            prefetch(weights, (node - AHEAD) * KRIGED + a)
            prefetch(slots, (node - AHEAD) * slots.shape[1] // WIDTH + a)
        for k in range(0, width, LINE):
            prefetch(columns, (node - AHEAD) * width + k)
        for a in range(count):
            linked += load(links, first + a)
        for a in range(KRIGED):
            store(work, a, load(weights, node * KRIGED + a))
            kriged += load(work, a)
        precision = maximum(load(sums, node) - linked, 0.0)
        shrink = 1.0 / (1.0 + variance * precision)
        store(sums, node, variance * shrink)
        for a in range(count):
            prior, before, parent = load(work, a), load(links, first + a), parents[node, a]
            new = (prior - variance * before) * shrink
            store(links, first + a, new)
            store(work, old + a, before)
            store(work, mixed + a, before + precision * prior)
            added = new * (linked + precision * kriged) + before * (kriged - 1.0)
            store(sums, parent, load(sums, parent) + added)
        # What passes between parents a and b is new[a] mixed[b] + old[a] prior[b].
        for half in range(count // 2):
            a = 2 * half
            new, before, row = load(links, first + a), load(work, old + a), np.uint64(pair(a, 0))
            next_new, next_before = load(links, first + a + 1), load(work, old + a + 1)
            for b in range(np.uint64(a)):
                one, other = load(work, mixed + b), load(work, b)
                slot, next_slot = slots[node, row + b], slots[node, row + np.uint64(a) + b]
                store(links, slot, load(links, slot) + new * one + before * other)
                added = load(links, next_slot) + next_new * one + next_before * other
                store(links, next_slot, added)
            slot = slots[node, row + np.uint64(2 * a)]
            added = next_new * load(work, mixed + a) + next_before * load(work, a)
            store(links, slot, load(links, slot) + added)
        for k in range(0, width, ABREAST):
            own = node * width + k
            w, x = load(columns, own), load(columns, own + 1)
            y, z = load(columns, own + 2), load(columns, own + 3)
            for a in range(count):
                new, place = load(links, first + a), np.int64(parents[node, a]) * width + k
                store(columns, place, load(columns, place) + new * w)
                store(columns, place + 1, load(columns, place + 1) + new * x)
                store(columns, place + 2, load(columns, place + 2) + new * y)
                store(columns, place + 3, load(columns, place + 3) + new * z)


@kernel
def combine(
    parents: np.ndarray,
    weights: np.ndarray,
    own: np.ndarray,
    columns: np.ndarray,
    found: np.ndarray,
) -> None:
    """From coarse to fine, `found` is `own` times each node's `columns`, plus the `weights` times
    its parents'. Found in place, that solves what `gather` left."""
    width, count = columns.shape[1], weights.shape[1]
    for k in range(width):
        store(columns, len(parents) * width + k, repeat(0))
    for node in range(len(parents)):
        for k in range(0, width, ABREAST):
            first, weight = node * width + k, load(own, node)
            w, x = weight * load(columns, first), weight * load(columns, first + 1)
            y, z = weight * load(columns, first + 2), weight * load(columns, first + 3)
            for a in range(count):
                weight, at = load(weights, node * count + a), np.int64(parents[node, a]) * width + k
                w, x = w + weight * load(columns, at), x + weight * load(columns, at + 1)
                y, z = y + weight * load(columns, at + 2), z + weight * load(columns, at + 3)
            store(found, first, w)
            store(found, first + 1, x)
            store(found, first + 2, y)
            store(found, first + 3, z)


@kernel
def marginals(
    parents: np.ndarray,
    slots: np.ndarray,
    links: np.ndarray,
    variances: np.ndarray,
    found: np.ndarray,
) -> None:
    """Each node's variance, by Takahashi's recursion on the semivariances of linked nodes, which
    take the place of the `links`."""
    count = parents.shape[1]
    for a in range(count):
        store(links, len(parents) * count + a, repeat(0))
    room = np.empty((count + 2) * WIDTH, np.float32)
    shared = room[-room.ctypes.data % 64 // 4 :]
    for node in range(len(parents)):
        first, total, weighted, apart = node * count, repeat(0), repeat(0), repeat(0)
        for half in range(count // 2):
            a = 2 * half
            weight, next_weight = load(links, first + a), load(links, first + a + 1)
            total += weight + next_weight
            weighted += weight * load(found, parents[node, a]) + next_weight * load(
                found, parents[node, a + 1]
            )
            row = np.uint64(pair(a, 0))
            between = load(links, slots[node, row + np.uint64(2 * a)])
            one, other = repeat(0), weight * between
            for b in range(np.uint64(a)):
                x = load(links, slots[node, row + b])
                y = load(links, slots[node, row + np.uint64(a) + b])
                one, other = one + load(links, first + b) * x, other + load(links, first + b) * y
                store(shared, b, load(shared, b) + weight * x + next_weight * y)
            store(shared, a, one + next_weight * between)
            store(shared, a + 1, other)
            apart += weight * one + next_weight * other
        own = maximum(total * weighted - 2.0 * apart, 0.0) + load(variances, node)
        store(found, node, own)
        for a in range(count):
            value = (own - weighted + (1.0 - total) * load(found, parents[node, a])) * 0.5
            store(links, first + a, value + load(shared, a))
