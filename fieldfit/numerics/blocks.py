"""Order sites from coarse to fine in small blocks, each with its nearest predecessors.

This is the conditioning structure of Vecchia's (1988) approximation, grouped as by Guinness
(2018), in O(n log n): the sites of a block share one factorisation.
The blocks are the nodes of a k-d tree, read level by level.
A node keeps the sites of its region that lie farthest from those kept above it, as a maxmin
ordering would, and halves the rest between its children.
"""

from typing import NamedTuple

import numpy as np

from fieldfit.numerics.compiled import kernel, part

ONE = np.uint64(1)  # with an unsigned index, Numba does not test for a negative one


class Blocks(NamedTuple):
    """Row b of `members` lists `given[b]` predecessors, then its own sites, up to `size[b]`."""

    members: np.ndarray
    given: np.ndarray
    size: np.ndarray


def make_blocks(points: np.ndarray, block: int, neighbours: int) -> Blocks:
    """Split `points`, (sites, 3), into blocks of `block` sites with up to `neighbours` each."""
    count = -(-len(points) // block)
    axes = np.array(points.T, dtype=np.float64, order="C")
    order = np.arange(len(points), dtype=np.int32)
    spans = np.zeros((count, 2), np.int64)
    children = np.full((count, 2), count, np.int64)
    boxes = np.empty((count, 2, 3))
    _grow_tree(axes, order, np.full(len(points), np.inf), block, spans, children, boxes)
    members = np.zeros((count, neighbours + block), np.int32)
    blocks = Blocks(members, np.zeros(count, np.int32), np.zeros(count, np.int32))
    _find_predecessors(axes, order, block, spans, children, boxes, *blocks)
    return blocks


@part
def _swap(axes: np.ndarray, order: np.ndarray, gap: np.ndarray, first: int, second: int) -> None:
    i, j = np.uint64(first), np.uint64(second)
    for axis in range(3):
        axes[axis, i], axes[axis, j] = axes[axis, j], axes[axis, i]
    order[i], order[j] = order[j], order[i]
    gap[i], gap[j] = gap[j], gap[i]


@kernel
def _grow_tree(
    axes: np.ndarray,
    order: np.ndarray,
    gap: np.ndarray,
    block: int,
    spans: np.ndarray,
    children: np.ndarray,
    boxes: np.ndarray,
) -> None:
    """Permute the sites so that each node's region is a span, which starts with its own sites."""
    spans[0, 1] = len(order)
    nodes = 1
    for node in range(len(spans)):
        start, stop = spans[node, 0], spans[node, 1]
        widest, extent = 0, -1.0
        for axis in range(3):
            low = high = axes[axis, start]
            for value in axes[axis, start:stop]:
                low, high = min(low, value), max(high, value)
            boxes[node, 0, axis], boxes[node, 1, axis] = low, high
            if high - low > extent:
                widest, extent = axis, high - low
        if stop - start <= block:
            continue
        for kept in range(start, start + block):
            farthest, largest = kept, -1.0
            for site in range(kept, stop):
                if gap[np.uint64(site)] > largest:
                    farthest, largest = site, gap[np.uint64(site)]
            _swap(axes, order, gap, kept, farthest)
            x, y, z = axes[0, kept], axes[1, kept], axes[2, kept]
            xs, ys, zs = axes[0, kept:stop], axes[1, kept:stop], axes[2, kept:stop]
            gaps = gap[kept:stop]
            for i in range(len(gaps)):
                gaps[i] = min(gaps[i], (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2)
        start += block
        middle = start + (stop - start + block - 1) // block // 2 * block
        _partition(axes, order, gap, widest, start, stop, middle)
        for side in range(2):
            first, last = (start, middle) if side == 0 else (middle, stop)
            if last > first:
                spans[nodes, 0], spans[nodes, 1], children[node, side] = first, last, nodes
                nodes += 1


@part
def _partition(
    axes: np.ndarray,
    order: np.ndarray,
    gap: np.ndarray,
    axis: int,
    start: int,
    stop: int,
    middle: int,
) -> None:
    """Quickselect: afterwards no site before `middle` lies beyond any site after it."""
    keys = axes[axis]
    low, high = start, stop - 1
    while low < high and middle > start:
        pivot, i, j = keys[middle], low, high
        while i <= j:
            while keys[i] < pivot:
                i += 1
            while keys[j] > pivot:
                j -= 1
            if i <= j:
                _swap(axes, order, gap, i, j)
                i, j = i + 1, j - 1
        if j < middle:
            low = i
        if middle < i:
            high = j


@part
def _box_gap(boxes: np.ndarray, first: int, second: int) -> float:
    i, j, total = np.uint64(first), np.uint64(second), 0.0
    for axis in range(3):
        apart = max(boxes[i, 0, axis] - boxes[j, 1, axis], boxes[j, 0, axis] - boxes[i, 1, axis])
        total += max(apart, 0.0) ** 2
    return total


@kernel
def _find_predecessors(
    axes: np.ndarray,
    order: np.ndarray,
    block: int,
    spans: np.ndarray,
    children: np.ndarray,
    boxes: np.ndarray,
    members: np.ndarray,
    given: np.ndarray,
    size: np.ndarray,
) -> None:
    """For each node, the sites of earlier nodes that are nearest to any of its own."""
    wanted = members.shape[1] - block
    best, nearest = np.empty(wanted), np.empty(wanted, np.int32)
    own, stack = np.empty((block, 3)), np.zeros(128, np.int64)
    for node in range(len(spans)):
        first = spans[node, 0]
        last = min(first + block, spans[node, 1])
        found, worst, depth, stack[0] = 0, np.inf, min(node, 1), 0
        for k in range(last - first):
            for axis in range(3):
                own[k, axis] = axes[axis, first + k]
        while depth:
            depth -= 1
            other = stack[depth]
            if _box_gap(boxes, other, node) >= worst:
                continue
            for site in range(spans[other, 0], min(spans[other, 0] + block, spans[other, 1])):
                i, gap = np.uint64(site), np.inf
                x, y, z = axes[0, i], axes[1, i], axes[2, i]
                for k in range(last - first):
                    dx, dy, dz = own[k, 0] - x, own[k, 1] - y, own[k, 2] - z
                    gap = min(gap, dx * dx + dy * dy + dz * dz)
                if gap < worst:
                    found = min(found + 1, wanted)
                    place = np.uint64(found - 1)
                    while place and best[place - ONE] > gap:
                        best[place], nearest[place] = best[place - ONE], nearest[place - ONE]
                        place -= ONE
                    best[place], nearest[place] = gap, order[i]
                    worst = best[wanted - 1] if found == wanted else np.inf
            near, far = children[other, 0], children[other, 1]
            if far < node and first >= spans[far, 0]:
                near, far = far, near
            for child in (far, near):
                if child < node:
                    stack[depth] = child
                    depth += 1
        given[node], size[node] = found, found + last - first
        for k in range(found + last - first):
            members[node, k] = nearest[k] if k < found else order[first + k - found]
