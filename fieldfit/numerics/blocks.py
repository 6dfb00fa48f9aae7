"""Order sites from coarse to fine in small blocks, each with its nearest predecessors.

This is the conditioning structure of Vecchia's (1988) approximation, grouped as by Guinness
(2018), in O(n log n): the sites of a block share one factorisation. The blocks are a tree's nodes.
The search has almost no branch that depends on the data, since mispredicted ones would dominate.
"""

from typing import NamedTuple

import numpy as np

from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.tree import ONE, ZERO, Index, approach, extent_of, grow_tree

BATCH = 256  # candidates that are measured together
WIDENINGS = (0.7, 1.4, 5.0, 30.0, np.inf)  # of the squared reach that the parent needed
TINY = 1e-300

# The rows of the search's scratch. The first four of its `reals` are a batch, laid out as the
# tree's `axes`. An entry in `lists` of a node or a site has its index in the low half, and in the
# high half its turn in a depth-first walk that takes the searching node's side first.
GAPS, BEST = 3, 4
QUEUE, SITES, CLOSE, BIN, STARTS, SORTED, NEAREST = range(7)
INDEX, TURN = np.uint64(2**32 - 1), np.uint64(2**32)


class Blocks(NamedTuple):
    """Row b of `members` lists `given[b]` predecessors, then its own sites, up to `size[b]`."""

    members: np.ndarray
    given: np.ndarray
    size: np.ndarray


def make_blocks(points: np.ndarray, block: int, neighbours: int) -> Blocks:
    """Split `points`, (sites, 3), into blocks of `block` sites with up to `neighbours` each."""
    tree = grow_tree(points, block)
    count, room = len(tree.spans), BATCH + block + 3 * neighbours + 8
    members = np.zeros((count, neighbours + block), np.int32)
    blocks = Blocks(members, np.empty(count, np.int32), np.empty(count, np.int32))
    reals, lists = np.zeros((5, room)), np.empty((7, room + count), np.uint64)
    _find_predecessors(*tree, reals, lists, np.empty(count + 1), *blocks)
    return blocks


@kernel
def _find_predecessors(
    axes: np.ndarray,
    order: np.ndarray,
    block: int,
    spans: np.ndarray,
    children: np.ndarray,
    boxes: np.ndarray,
    reals: np.ndarray,
    lists: np.ndarray,
    guesses: np.ndarray,
    members: np.ndarray,
    given: np.ndarray,
    size: np.ndarray,
) -> None:
    """For each node, the sites of earlier nodes that are nearest to any of its own.

    Ties go to the earlier turn. The search is widened until it finds enough.
    """
    wanted, guesses[0] = np.uint64(members.shape[1] - block), np.inf
    for node in range(np.uint64(len(spans))):
        first, last = _own(spans, node, block)
        found, reach = ZERO, np.inf
        for widening in WIDENINGS:
            found, reach, latest = ZERO, (guesses[node] + TINY) * widening, ~ZERO
            head, tail, lists[QUEUE, 0] = ZERO, np.uint64(node > ZERO), ZERO
            while head < tail:
                walk = node, head, tail, reach, latest
                head, tail, count = _gather(axes, block, spans, children, boxes, reals, lists, walk)
                whole = (count + np.uint64(3)) & ~np.uint64(3)  # vectors
                for i in range(first, last):
                    approach(reals, ZERO, whole, axes[0, i], axes[1, i], axes[2, i])
                found = _insert(
                    reals, lists, _sort(reals, lists, count, wanted, reach), found, wanted
                )
                if found == wanted:
                    reach, latest = reals[BEST, found - ONE], lists[NEAREST, found - ONE]
            if found == wanted or reach == np.inf:
                break
        guesses[children[node, 0]] = guesses[children[node, 1]] = reach
        given[node], size[node] = found, found + last - first
        for k in range(found + last - first):
            members[node, k] = order[lists[NEAREST, k] & INDEX if k < found else first + k - found]


@part
def _own(spans: np.ndarray, node: Index, block: int) -> tuple[Index, Index]:
    start, stop = spans[node, 0], spans[node, 1]
    return np.uint64(start), np.uint64(start + block if start + block < stop else stop)


@part
def _apart(low: float, high: float, extent: tuple[float, float]) -> float:
    """The squared gap between two intervals."""
    above, below = low - extent[1], extent[0] - high
    gap = above if above > below else below
    gap = gap if gap > 0.0 else 0.0
    return gap * gap


@part
def _gather(
    axes: np.ndarray,
    block: int,
    spans: np.ndarray,
    children: np.ndarray,
    boxes: np.ndarray,
    reals: np.ndarray,
    lists: np.ndarray,
    walk: tuple[Index, Index, Index, float, Index],
) -> tuple[Index, Index, Index]:
    """Go on through the earlier nodes, breadth first, until the sites within reach fill a batch."""
    node, head, tail, reach, latest = walk
    first, last = _own(spans, node, block)
    xs, ys = extent_of(axes, np.int64(0), first, last), extent_of(axes, np.int64(1), first, last)
    zs, count = extent_of(axes, np.int64(2), first, last), ZERO
    # Rounding must lose no tie. Among repeated sites, only earlier turns are worth a visit.
    loose, latest = reach * (1 + 1e-9) + TINY, ~ZERO if reach else latest
    while head < tail and count < BATCH:
        other, turn = lists[QUEUE, head] & INDEX, lists[QUEUE, head] & ~INDEX
        head += ONE
        start, stop = _own(spans, other, block)
        for side in range(2):
            child = children[other, side] if children[other, side] < node else node
            gap = _apart(boxes[child, 0, 0], boxes[child, 1, 0], xs)
            gap += _apart(boxes[child, 0, 1], boxes[child, 1, 1], ys)
            gap += _apart(boxes[child, 0, 2], boxes[child, 1, 2], zs)
            # The child that comes second waits for as many turns as the other has sites.
            if side:
                waits = (spans[child, 0] - np.int64(stop)) * (np.int64(first) < spans[child, 0])
            else:
                waits = (spans[other, 1] - spans[child, 1]) * (np.int64(first) >= spans[child, 1])
            lists[QUEUE, tail] = entry = turn + TURN * np.uint64(1 + waits) + child
            tail += np.uint64((child < node) & (gap < loose) & (entry < latest))
        for i in range(start, stop):
            x, y, z = axes[0, i], axes[1, i], axes[2, i]
            reals[0, count], reals[1, count], reals[2, count] = x, y, z
            reals[GAPS, count], lists[SITES, count] = np.inf, turn + i
            count += np.uint64(_apart(x, x, xs) + _apart(y, y, ys) + _apart(z, z, zs) < loose)
    return head, tail, count


@part
def _sort(reals: np.ndarray, lists: np.ndarray, count: Index, wanted: Index, reach: float) -> Index:
    """List the batch's sites that are within reach, roughly by their gaps, and count them."""
    close, total, top = ZERO, ZERO, wanted + wanted + wanted
    for i in range(count):
        lists[CLOSE, close] = i
        close += np.uint64(reals[GAPS, i] <= reach)
    for k in range(top + ONE):
        lists[STARTS, k] = ZERO
    for k in range(close):
        place = reals[GAPS, lists[CLOSE, k]] * (top / reach)
        lists[BIN, k] = np.uint64(np.int64(place if place < top else top))
        lists[STARTS, lists[BIN, k]] += ONE
    for k in range(top + ONE):
        lists[STARTS, k], total = total, total + lists[STARTS, k]
    for k in range(close):
        at = lists[STARTS, lists[BIN, k]]
        lists[SORTED, at], lists[STARTS, lists[BIN, k]] = lists[CLOSE, k], at + ONE
    return close


@part
def _insert(
    reals: np.ndarray, lists: np.ndarray, count: Index, found: Index, wanted: Index
) -> Index:
    """Put the listed sites in their places among the nearest so far, and count those."""
    for k in range(count):
        gap, entry, at = reals[GAPS, lists[SORTED, k]], lists[SITES, lists[SORTED, k]], found
        while at and reals[BEST, at - ONE] >= gap:
            before, its = reals[BEST, at - ONE], lists[NEAREST, at - ONE]
            if before == gap and its < entry:
                break
            reals[BEST, at], lists[NEAREST, at] = before, its
            at -= ONE
        reals[BEST, at], lists[NEAREST, at] = gap, entry
        found += np.uint64(found < wanted)
    return found
