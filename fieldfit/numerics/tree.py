"""A k-d tree whose nodes, read level by level, order the sites from coarse to fine.

A node keeps the sites of its region that lie farthest from those kept above it, as a maxmin
ordering would, and halves the rest between its children.
"""

from typing import Any, NamedTuple

import numpy as np

from fieldfit.numerics.compiled import kernel, part

# With an unsigned index, Numba does not test for a negative one.
Index = Any
ZERO: Index = np.uint64(0)
ONE: Index = np.uint64(1)


class Tree(NamedTuple):
    """A node's region is a span of the sites in `order`, and starts with its own `block` of them.

    The rows of `axes` are their x, y and z, and a squared gap. `boxes`, (nodes, 2, 3), bound the
    regions. Absent `children` are given as the number of nodes.
    """

    axes: np.ndarray
    order: np.ndarray
    block: int
    spans: np.ndarray
    children: np.ndarray
    boxes: np.ndarray


def grow_tree(points: np.ndarray, block: int) -> Tree:
    """Over `points`, (sites, 3)."""
    sites, nodes = len(points), -(-len(points) // block)
    axes, order = np.empty((4, sites)), np.arange(sites, dtype=np.int32)
    axes[:3], axes[3] = points.T, np.inf
    spans, children = np.zeros((nodes, 2), np.int64), np.empty((nodes, 2), np.uint64)
    tree = Tree(axes, order, block, spans, children, np.empty((nodes, 2, 3)))
    _grow(*tree, axes.view(np.int64), np.empty((2, sites + 1), np.uint64))
    return tree


@part
def _swap(axes: np.ndarray, order: np.ndarray, i: Index, j: Index) -> None:
    for axis in range(4):
        axes[axis, i], axes[axis, j] = axes[axis, j], axes[axis, i]
    order[i], order[j] = order[j], order[i]


@part
def approach(axes: np.ndarray, start: Index, stop: Index, x: float, y: float, z: float) -> None:
    """Lower the gaps of a span of sites to their squared distances from a point."""
    for i in range(start, stop):
        dx, dy, dz = axes[0, i] - x, axes[1, i] - y, axes[2, i] - z
        gap = dx * dx + dy * dy + dz * dz
        # Without `abs` this becomes a masked store, which is very slow on some CPUs.
        axes[3, i] = abs(gap if gap < axes[3, i] else axes[3, i])


@kernel
def _grow(
    axes: np.ndarray,
    order: np.ndarray,
    block: int,
    spans: np.ndarray,
    children: np.ndarray,
    boxes: np.ndarray,
    bits: np.ndarray,
    stops: np.ndarray,
) -> None:
    """`bits` is `axes` read as integers. They rank gaps alike, and their maximum is vectorised."""
    spans[0, 1] = len(order)
    nodes = 1
    for node in range(len(spans)):
        start, stop = spans[node, 0], spans[node, 1]
        end, widest, extent = np.uint64(stop), 0, -1.0
        for axis in range(3):
            low, high = extent_of(axes, axis, np.uint64(start), end)
            boxes[node, 0, axis], boxes[node, 1, axis] = low, high
            if high - low > extent:
                widest, extent = axis, high - low
        children[node, 0] = children[node, 1] = len(spans)
        if stop - start <= block:
            continue
        for kept in range(np.uint64(start), np.uint64(start + block)):
            farthest, largest = kept, bits[3, kept]
            for i in range(kept, end):
                largest = bits[3, i] if bits[3, i] > largest else largest
            while bits[3, farthest] != largest:
                farthest += ONE
            _swap(axes, order, kept, farthest)
            approach(axes, kept, end, axes[0, kept], axes[1, kept], axes[2, kept])
        start += block
        middle = start + (stop - start + block - 1) // block // 2 * block
        if middle > start:
            _partition(axes, order, stops, widest, start, stop - 1, middle)
        for side in range(2):
            first, last = (start, middle) if side == 0 else (middle, stop)
            if last > first:
                spans[nodes, 0], spans[nodes, 1], children[node, side] = first, last, nodes
                nodes += 1


@part
def _partition(
    axes: np.ndarray,
    order: np.ndarray,
    stops: np.ndarray,
    axis: int,
    low: Index,
    high: Index,
    middle: int,
) -> None:
    """Hoare's quickselect: afterwards no site before `middle` lies beyond any site after it.

    Where its two scans would stop is listed first, without branches (Edelkamp and Weiss, 2016).
    """
    while low < high:
        pivot, ups, downs = axes[axis, middle], ZERO, ONE
        for site in range(np.uint64(low), np.uint64(high + 1)):
            key = axes[axis, site]
            stops[0, ups] = stops[1, downs] = site
            ups += np.uint64(not key < pivot)
            downs += np.uint64(not key > pivot)
        i, j, up, down = low - 1, high + 1, ZERO, downs - ONE
        while up < ups and down and stops[0, up] <= stops[1, down]:
            _swap(axes, order, stops[0, up], stops[1, down])
            i, j, up, down = np.int64(stops[0, up]), np.int64(stops[1, down]), up + ONE, down - ONE
        if i == j:
            i, j = i + 1, j - 1
        else:
            above = np.int64(stops[0, up]) if up < ups else j
            below = np.int64(stops[1, down]) if down else i
            i, j = above if above < j else j, below if below > i else i
        low, high = i if j < middle else low, j if middle < i else high


@part
def extent_of(axes: np.ndarray, axis: Index, start: Index, stop: Index) -> tuple[float, float]:
    """The least and the greatest coordinate of a span of sites."""
    low = high = axes[axis, start]
    for i in range(start, stop):
        value = axes[axis, i]
        low, high = value if value < low else low, value if value > high else high
    return float(low), float(high)
