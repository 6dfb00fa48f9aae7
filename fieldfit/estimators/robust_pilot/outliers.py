"""Which values to set aside: a first screen that needs no model, and a judgement by kriging."""

import math
from typing import NamedTuple

import numpy as np

from fieldfit.estimators.robust_pilot.kriging import Covariances
from fieldfit.estimators.robust_pilot.left_out import krige_left_out
from fieldfit.estimators.robust_pilot.readings import Readings
from fieldfit.numerics.compiled import kernel

# An outlier is SURPRISE local standard deviations from its prediction, and also LARGE field ones:
# smaller errors are the noise's own tail, unless they are ABSURD.
SURPRISE, LARGE, ABSURD = 4.0, 1.3, 12.0
LARGEST_PATCH = 0.07  # as a share of the values
LINKS, SWEEPS = 6, 24


def spread(values: np.ndarray) -> float:
    """A resistant estimate of the standard deviation about zero, which ties do not make zero."""
    sizes = np.abs(values).ravel()
    place = int(0.75 * len(sizes))
    sizes.partition(place)
    return float(sizes[place] / 1.15 or sizes.mean() or 1.0)


class Screen(NamedTuple):
    """The rows that pass, those that lie in small patches behind a jump, and the jumps' share
    among the links between the other rows."""

    kept: np.ndarray
    patches: np.ndarray
    jumps: float


def screen(data: Readings, values: np.ndarray) -> Screen:
    """For centred `values` of unit spread. It errs towards setting aside."""
    near, count = data.neighbours, len(values)
    around = values.take(near[:, :9])
    steps = np.abs(around[:, :LINKS] - values[:, None])
    around.sort(axis=1)
    away, far = values - around[:, 4], np.abs(values) > 4
    kept = np.abs(away) <= max(3.5 * spread(away), 0.5)
    if np.count_nonzero(far) <= LARGEST_PATCH * count + 2:
        kept &= ~far
    linked, labels = steps < max(4 * spread(steps), LARGE), np.arange(count)
    link_components(near, linked, labels)
    patches = np.zeros(count, bool)
    return Screen(kept, patches, _find_patches(near, linked, labels, kept, patches))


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


@kernel
def _find_patches(
    near: np.ndarray, linked: np.ndarray, labels: np.ndarray, kept: np.ndarray, patches: np.ndarray
) -> float:
    """Set aside the small components that lie behind a jump from a larger one, and finish the
    parts of a `Screen`."""
    sizes, behind = np.zeros(len(near), np.int64), np.zeros(len(near), np.bool_)
    for row in range(len(near)):
        sizes[labels[row]] += 1
    for row in range(len(near)):
        for k in range(LINKS):
            if not linked[row, k] and sizes[labels[near[row, k]]] > sizes[labels[row]]:
                behind[labels[row]] = True
    for row in range(len(near)):
        if behind[labels[row]] and sizes[labels[row]] <= LARGEST_PATCH * len(near):
            kept[row], patches[row] = False, sizes[labels[row]] > 2
    clear = jumps = 0
    for row in range(len(near)):
        for k in range(LINKS):
            both = kept[row] and kept[near[row, k]]
            clear, jumps = clear + both, jumps + (both and not linked[row, k])
    return jumps / max(clear, 1)


def leave_out(
    data: Readings,
    values: np.ndarray,
    kept: np.ndarray,
    rows: np.ndarray,
    under: Covariances,
    found: np.ndarray,
) -> None:
    """Put in `found`, (2, all rows), the standardised errors of kriging `rows` from their kept
    neighbours, and the kriging sds. The error is NaN where too few neighbours are kept."""
    model = under.stretch, under.table, float(under.lanes[0, 0])
    krige_left_out(data.points, data.compass, data.neighbours, *model, values, kept, rows, found)


def judge(
    data: Readings,
    values: np.ndarray,
    kept: np.ndarray,
    fixed: np.ndarray,
    under: Covariances,
    scale: np.ndarray,
    found: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The rows to keep, and each row's error in units of its local `scale`. `found` is from
    `leave_out` of every row, and is kept up to date.

    An outlier makes its neighbours look wrong too, so each sweep sets aside only the worst among
    neighbours. It also takes back whatever the kept rows predict, unless that is `fixed`.
    """
    kept, rows = kept.copy(), np.arange(len(values))
    changes, large = np.zeros(len(values), np.int8), (own := values[kept]) @ own / len(own)
    large = LARGE * math.sqrt(large / (1 + under.lanes[0, 0]))
    for left in reversed(range(SWEEPS)):
        count = _sweep(data.neighbours, found, scale, large, fixed, kept, changes, rows)
        if not (count and left):
            break
        leave_out(data, values, kept, rows[:count], under, found)
    return kept, found[0] / scale


@kernel
def _sweep(
    near: np.ndarray,
    found: np.ndarray,
    scale: np.ndarray,
    large: float,
    fixed: np.ndarray,
    kept: np.ndarray,
    changes: np.ndarray,
    rows: np.ndarray,
) -> int:
    """Change `kept`. It returns how many `rows` it lists, which had a neighbour changed."""
    excess, changed, count = np.empty(len(near)), np.zeros(len(near), np.bool_), 0
    for row in range(len(near)):
        limit = min(max(large / (found[1, row] * scale[row]), SURPRISE), ABSURD)
        excess[row] = abs(found[0, row]) / (scale[row] * limit)
    for row in range(len(near)):
        if not kept[row]:
            changed[row] = not fixed[row] and excess[row] <= 1 and changes[row] < 2
        elif excess[row] > 1:
            changed[row] = True
            for k in range(near.shape[1]):
                changed[row] &= not (kept[near[row, k]] and excess[near[row, k]] > excess[row])
    for row in range(len(near)):
        kept[row] ^= changed[row]
        changes[row] += changed[row]
        touched = False
        for k in range(near.shape[1]):
            touched |= changed[near[row, k]]
        rows[count] = row
        count += touched
    return count
